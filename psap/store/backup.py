"""Copies a store while it is in use. The copy is whole or absent: it gets its name only once all of it is on disk."""

import contextlib
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from modem.host.files import private_folder
from modem.host.process import sole_owner
from psap.store.connection import connect
from psap.store.database import Store
from psap.store.schema import DATABASE_NAME, RECORDINGS, StoreError, drop_sharing

_UNFINISHED = ".unfinished-backup"

Fetch = Callable[[str, Path], bool]
"""Given a call's id, writes its recording to that path. False if there is none."""


@dataclass(frozen=True)
class Copied:
    calls: int
    missing_recordings: int
    """Those that the store itself lacks."""


def back_up(store: Store, target: Path, fetch: Fetch | None = None) -> Copied:
    """What an interrupted try has left is cleared away by the next. `fetch` is for recordings kept elsewhere."""
    target = target.resolve()
    # A folder that is there may be a disk's mount point, which cannot be replaced.
    stage = target / _UNFINISHED if target.is_dir() else target.with_name(f".{target.name}{_UNFINISHED}")
    _check_target(target, stage)
    with sole_owner(stage, "backup"):
        try:
            copied = _copy(store, stage, fetch)
            _publish(stage, target)
        except OSError as error:
            raise StoreError(f"the backup to {target} failed, and nothing is left of it: {error.strerror}") from None
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    return copied


def _check_target(target: Path, stage: Path) -> None:
    if not os.path.exists(target):
        return
    leftovers = {_UNFINISHED, RECORDINGS} if stage.exists() else set()
    if not target.is_dir() or {path.name for path in target.iterdir()} - leftovers - {"lost+found"}:
        raise StoreError(f"{target} is in the way; name a new or empty folder")
    if RECORDINGS in leftovers:
        shutil.rmtree(target / RECORDINGS, ignore_errors=True)


def _copy(store: Store, stage: Path, fetch: Fetch | None) -> Copied:
    for folder in (RECORDINGS, "whole"):
        shutil.rmtree(stage / folder, ignore_errors=True)
    for leftover in stage.glob("database*"):
        leftover.unlink()
    recordings = private_folder(stage / RECORDINGS)
    try:
        with store.explained(), contextlib.closing(connect(stage / "database")) as copy:
            store.database.backup(copy)
            drop_sharing(copy)
            calls = copy.execute("SELECT id, recording FROM calls").fetchall()
    except StoreError as error:
        raise StoreError(f"the backup failed, and nothing is left of it: {str(error).rpartition(': ')[2]}") from None
    _sync(stage / "database")
    missing = 0
    for call_id, name in calls:
        if not name:
            continue
        source = store.recording_path(name)
        target = recordings / source.name
        if _copy_recording(source, target) or (fetch and fetch(call_id, target)):
            _sync(target)
        else:
            missing += 1
    return Copied(len(calls), missing)


def _copy_recording(source: Path, target: Path) -> bool:
    try:
        shutil.copy2(source, target)
    except FileNotFoundError:
        if source.exists():
            raise
        return False
    return True


def _publish(stage: Path, target: Path) -> None:
    """Until the database has its name, the folder is no store."""
    if stage.parent == target:
        (stage / RECORDINGS).replace(target / RECORDINGS)
        (stage / "database").replace(target / DATABASE_NAME)
        return
    whole = private_folder(stage / "whole")
    (stage / RECORDINGS).replace(whole / RECORDINGS)
    (stage / "database").replace(whole / DATABASE_NAME)
    whole.replace(target)


def _sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
