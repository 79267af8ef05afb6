"""Finds a damaged database and sets it aside untouched, so that the PSAP can go on answering calls."""

import contextlib
import sqlite3
import tempfile
import time
from pathlib import Path

from psap.store.connection import open_as_it_is
from psap.store.schema import DATABASE_NAME, RECORDINGS, SET_ASIDE, is_damage

RECOVERED = "recovered"


def damage_in(folder: Path) -> str | None:
    path = folder / DATABASE_NAME
    if not path.is_file():
        return None
    if not path.stat().st_size:  # SQLite would take it for a new one
        return "the file is empty" if any((folder / RECORDINGS).glob("*.wav")) else None
    try:
        with contextlib.closing(open_as_it_is(path)) as database:
            verdict = str(database.execute("PRAGMA quick_check(1)").fetchone()[0])
    except sqlite3.Error as error:
        return str(error) if is_damage(error) else None
    except UnicodeDecodeError:
        return "its list of tables is garbled"
    return None if verdict == "ok" else verdict.splitlines()[-1]


def set_aside_if_damaged(folder: Path) -> None:
    if damage_in(folder):
        prefix = time.strftime(f"{SET_ASIDE}%Y%m%d-%H%M%S-", time.gmtime())
        aside = Path(tempfile.mkdtemp(prefix=prefix, dir=folder))
        for file in sorted(folder.glob(f"{DATABASE_NAME}*"), reverse=True):  # the database itself last
            file.replace(aside / file.name)


def unrecovered(folder: Path) -> list[Path]:
    return sorted(aside for aside in folder.glob(f"{SET_ASIDE}*") if not (aside / RECOVERED).exists())


def alarm(folder: Path) -> str | None:
    waiting = unrecovered(folder)
    if not waiting:
        return None
    advice = f"earlier calls are missing until you run: ecall psap recover --data {folder}"
    return f"the call store was damaged and is set aside in {waiting[-1].name}; {advice}"
