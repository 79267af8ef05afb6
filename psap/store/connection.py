"""Opens the store's file, and brings an older one up to date."""

import contextlib
import shutil
import sqlite3
import tempfile
from pathlib import Path

from psap.store.migration import migrate
from psap.store.schema import DATABASE_NAME, VERSION, StoreError

BUSY_TIMEOUT_S = 5.0


def connect(target: str | Path, uri: bool = False) -> sqlite3.Connection:
    """An empty target is a temporary file, which is gone however we end."""
    database = sqlite3.connect(target, BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False, uri=uri)
    database.text_factory = lambda data: data.decode(errors="replace")  # one garbled row must not stop a query
    return database


def open_to_write(path: Path, node: str) -> sqlite3.Connection:
    database = connect(path)
    database.execute("PRAGMA secure_delete = ON")
    migrated(database, path, node)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")
    return database


def open_to_read(path: Path, node: str) -> sqlite3.Connection:
    """Changes nothing. An older store is migrated in a copy, so the release that wrote it can go on with it."""
    database = open_as_it_is(path)
    if _version(database, path) == VERSION:
        return database
    return migrated(_private_copy(database), path, node)


def open_as_it_is(path: Path) -> sqlite3.Connection:
    """Only to read. SQLite needs files beside a database in WAL mode, so one in a read-only folder is copied."""
    database = connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
    try:
        database.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.OperationalError:
        database.close()
        with tempfile.TemporaryDirectory() as scratch:
            return _private_copy(connect(copy_files(path.parent, Path(scratch))))
    except sqlite3.Error:
        database.close()
        raise
    return database


def copy_files(folder: Path, to: Path) -> Path:
    """The database, and the files that SQLite keeps beside it. Gives the copy's path."""
    for file in folder.glob(f"{DATABASE_NAME}*"):
        shutil.copyfile(file, to / file.name)
    return to / DATABASE_NAME


def migrated(database: sqlite3.Connection, path: Path, node: str) -> sqlite3.Connection:
    """All of it or none: an interruption leaves the older version as it was."""
    if _version(database, path) < VERSION:
        with database:
            database.execute("BEGIN IMMEDIATE")
            version = _version(database, path)  # another program may have been quicker
            if version < VERSION:
                migrate(database, version, node)
                database.execute(f"PRAGMA user_version = {VERSION}")
    return database


def _private_copy(database: sqlite3.Connection) -> sqlite3.Connection:
    copy = connect("")
    with contextlib.closing(database):
        database.backup(copy)
    return copy


def _version(database: sqlite3.Connection, path: Path) -> int:
    version = int(database.execute("PRAGMA user_version").fetchone()[0])
    if version > VERSION:
        raise StoreError(f"the call store in {path.parent} has version {version} and needs a newer ecall-modem")
    return version
