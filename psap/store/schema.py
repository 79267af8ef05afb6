"""The store's tables, and opening its file."""

import contextlib
import shutil
import sqlite3
import tempfile
from pathlib import Path

from modem.errors import EcallError

DATABASE_NAME = "calls.sqlite"
RECORDINGS = "recordings"
LOG_NAME = "psap.log"
SET_ASIDE = "damaged-"
BUSY_TIMEOUT_S = 5.0

# The schema's version is the number of these that have run. A later release appends one; none is ever edited.
MIGRATIONS = (
    """
    CREATE TABLE calls (
        id TEXT PRIMARY KEY, started REAL NOT NULL, source TEXT NOT NULL, line TEXT NOT NULL, tables TEXT NOT NULL,
        caller TEXT NOT NULL, recording TEXT, ended REAL, end_reason TEXT NOT NULL,
        handled INTEGER NOT NULL DEFAULT 0, filed REAL NOT NULL);
    CREATE INDEX calls_by_time ON calls (started, id);
    CREATE INDEX calls_by_filing ON calls (filed);
    CREATE TABLE msds (
        call TEXT NOT NULL REFERENCES calls ON DELETE CASCADE, number INTEGER NOT NULL, at_s REAL NOT NULL,
        payload BLOB NOT NULL, vin TEXT, mode TEXT NOT NULL, rv INTEGER NOT NULL, bits_heard INTEGER NOT NULL,
        raw_bit_errors INTEGER NOT NULL, PRIMARY KEY (call, number));
    CREATE INDEX msds_by_vin ON msds (vin, call);
    CREATE TABLE events (
        call TEXT NOT NULL REFERENCES calls ON DELETE CASCADE, number INTEGER NOT NULL, at_s REAL NOT NULL,
        name TEXT NOT NULL, text TEXT NOT NULL, PRIMARY KEY (call, number)) WITHOUT ROWID;
    CREATE TABLE notes (call TEXT NOT NULL REFERENCES calls ON DELETE CASCADE, time REAL NOT NULL, text TEXT NOT NULL);
    CREATE INDEX notes_by_call ON notes (call);
    CREATE TABLE estimates (
        call TEXT PRIMARY KEY REFERENCES calls ON DELETE CASCADE, estimate TEXT NOT NULL, measurements TEXT NOT NULL);
    CREATE TABLE outbox (
        url TEXT NOT NULL, key TEXT NOT NULL, body BLOB NOT NULL, attempts INTEGER NOT NULL DEFAULT 0,
        due REAL NOT NULL DEFAULT 0, PRIMARY KEY (url, key));
    """,
    """
    ALTER TABLE calls ADD COLUMN return_address TEXT NOT NULL DEFAULT '';
    ALTER TABLE calls ADD COLUMN incident TEXT NOT NULL DEFAULT '';
    ALTER TABLE calls ADD COLUMN urgency INTEGER NOT NULL DEFAULT 2;
    ALTER TABLE calls ADD COLUMN taken INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE notes ADD COLUMN corrects INTEGER;
    CREATE INDEX calls_by_caller ON calls (caller, started);
    CREATE INDEX calls_by_incident ON calls (incident) WHERE incident != '';
    CREATE INDEX calls_waiting ON calls (urgency, started) WHERE taken = 0;
    CREATE TABLE orders (
        call TEXT NOT NULL REFERENCES calls ON DELETE CASCADE, time REAL NOT NULL, name TEXT NOT NULL,
        state TEXT NOT NULL, result TEXT NOT NULL, id TEXT PRIMARY KEY);
    CREATE INDEX orders_by_call ON orders (call);
    """,
    """
    CREATE TABLE network_data (call TEXT PRIMARY KEY REFERENCES calls ON DELETE CASCADE, data TEXT NOT NULL);
    CREATE TABLE attachments (
        call TEXT NOT NULL REFERENCES calls ON DELETE CASCADE, number INTEGER NOT NULL, type TEXT NOT NULL,
        name TEXT NOT NULL, content BLOB NOT NULL, PRIMARY KEY (call, number));
    """,
)


class StoreError(EcallError):
    """The store cannot be read or written."""


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def owner_of(path: Path) -> Path | None:
    """The store that this file is, or would be, a part of."""
    own_names = (DATABASE_NAME, RECORDINGS, LOG_NAME, SET_ASIDE, "lock", "reserve", "pin-tries")
    for part in (path, *path.parents):
        name = part.name.lower()
        owned = name in own_names or name.startswith((DATABASE_NAME, LOG_NAME, SET_ASIDE, "pin-tries"))
        if owned and (part.parent / DATABASE_NAME).exists():
            return part.parent
    return None


def _connect(target: str | Path, uri: bool = False) -> sqlite3.Connection:
    return sqlite3.connect(target, BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False, uri=uri)


def open_to_write(path: Path) -> sqlite3.Connection:
    database = _migrated(_connect(path), path)
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "secure_delete = ON"):
        database.execute(f"PRAGMA {pragma}")
    return database


def open_as_it_is(path: Path) -> sqlite3.Connection:
    """Only to read. SQLite needs files beside a database in WAL mode, so one in a read-only folder is copied."""
    database = _connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
    try:
        database.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.OperationalError:
        database.close()
        with tempfile.TemporaryDirectory() as scratch:
            for file in path.parent.glob(f"{DATABASE_NAME}*"):
                shutil.copyfile(file, Path(scratch, file.name))
            return _private_copy(_connect(Path(scratch, DATABASE_NAME)))
    except sqlite3.Error:
        database.close()
        raise
    return database


def open_to_read(path: Path) -> sqlite3.Connection:
    """Changes nothing. An older store is migrated in a copy, so the release that wrote it can go on with it."""
    database = open_as_it_is(path)
    return database if _version(database, path) == len(MIGRATIONS) else _migrated(_private_copy(database), path)


def _private_copy(database: sqlite3.Connection) -> sqlite3.Connection:
    with contextlib.closing(database):
        database.backup(copy := _connect(""))  # a temporary file, which is gone however we end
    return copy


def _migrated(database: sqlite3.Connection, path: Path) -> sqlite3.Connection:
    if _version(database, path) < len(MIGRATIONS):
        with database:
            database.execute("BEGIN IMMEDIATE")
            for script in MIGRATIONS[_version(database, path) :]:
                for statement in script.split(";"):
                    database.execute(statement)
            database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
    return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    version = int(database.execute("PRAGMA user_version").fetchone()[0])
    if version > len(MIGRATIONS):
        raise StoreError(f"the call store in {path.parent} has version {version} and needs a newer ecall-modem")
    return version
