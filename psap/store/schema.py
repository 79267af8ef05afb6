"""The store's files and tables."""

import sqlite3
from pathlib import Path

from modem.errors import EcallError

DATABASE_NAME = "calls.sqlite"
RECORDINGS = "recordings"
LOG_NAME = "psap.log"
SET_ASIDE = "damaged-"
UNSAVED = "unsaved-"
VERSION = 3

# The journal is the record. `calls`, `vin_keys` and `caller_keys` are an index, which is worked out from it.
SCHEMA = """
    CREATE TABLE journal (
        position INTEGER PRIMARY KEY, call TEXT NOT NULL, id INTEGER NOT NULL, time REAL NOT NULL, node TEXT NOT NULL,
        operator TEXT NOT NULL, kind TEXT NOT NULL, data TEXT NOT NULL);
    CREATE INDEX facts_by_call ON journal (call) WHERE kind != 'step';
    CREATE INDEX steps_by_call ON journal (call) WHERE kind = 'step';
    CREATE TABLE calls (
        id TEXT PRIMARY KEY, started REAL NOT NULL, ended REAL, vins TEXT NOT NULL, number TEXT NOT NULL,
        kind INTEGER NOT NULL, is_from_a_file INTEGER NOT NULL, link INTEGER NOT NULL, linked_to TEXT NOT NULL,
        caller TEXT NOT NULL, standing INTEGER NOT NULL, is_waiting INTEGER NOT NULL, is_handled INTEGER NOT NULL,
        is_open INTEGER NOT NULL, recording TEXT, filed REAL NOT NULL,
        incident TEXT NOT NULL, urgency INTEGER NOT NULL, shown_vins TEXT NOT NULL);
    CREATE INDEX calls_by_time ON calls (started, id);
    CREATE INDEX calls_by_filing ON calls (filed);
    CREATE INDEX calls_by_incident ON calls (incident);
    CREATE INDEX calls_by_vin ON calls (vins, started) WHERE vins != '' AND NOT is_from_a_file;
    CREATE INDEX calls_by_caller ON calls (caller, started, vins) WHERE caller != '';
    CREATE INDEX calls_by_number ON calls (number, started) WHERE number != '' AND NOT is_from_a_file;
    CREATE INDEX calls_by_link ON calls (linked_to) WHERE linked_to != '';
    CREATE INDEX calls_waiting ON calls (standing, urgency, started, id) WHERE is_waiting;
    CREATE INDEX calls_open ON calls (id) WHERE is_open;
    CREATE TABLE vin_keys (key TEXT NOT NULL, call TEXT NOT NULL, PRIMARY KEY (key, call)) WITHOUT ROWID;
    CREATE TABLE caller_keys (key TEXT NOT NULL, call TEXT NOT NULL, PRIMARY KEY (key, call)) WITHOUT ROWID;
    CREATE TABLE outbox (
        url TEXT NOT NULL, key TEXT NOT NULL, body BLOB NOT NULL, attempts INTEGER NOT NULL DEFAULT 0,
        due REAL NOT NULL DEFAULT 0, queued REAL NOT NULL, PRIMARY KEY (url, key));
    CREATE TABLE marks (name TEXT PRIMARY KEY, time REAL NOT NULL)
"""

# Only in the store of a node of a centre. `unshared` has the entries that the centre's journal is not yet seen to have,
# whichever program wrote them. `sent_by` is where that journal ended once they had been sent.
SHARING_TABLES = ("membership", "unshared", "unsent_recordings")
SHARING_SCHEMA = (
    "CREATE TABLE membership (centre TEXT, position INTEGER, call TEXT, id INTEGER)",
    "CREATE TABLE unshared (position INTEGER PRIMARY KEY, sent_by INTEGER)",
    "CREATE INDEX unshared_by_sending ON unshared (sent_by)",
    "CREATE TABLE unsent_recordings (call TEXT PRIMARY KEY)",
    "CREATE TRIGGER to_share AFTER INSERT ON journal BEGIN INSERT INTO unshared VALUES (new.position, NULL); END",
    "CREATE TRIGGER not_to_share AFTER DELETE ON journal BEGIN DELETE FROM unshared WHERE position = old.position; END",
)

# Version 1, and what made version 2 of it.
OLD_SCHEMAS = (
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
)


class StoreError(EcallError):
    """The store cannot be read or written."""


def create_tables(database: sqlite3.Connection, script: str) -> None:
    """`executescript` would commit the transaction that this is part of."""
    for statement in script.split(";"):
        database.execute(statement)


def drop_sharing(database: sqlite3.Connection) -> None:
    """Makes a copy of a node's store stand alone."""
    for trigger in ("to_share", "not_to_share"):
        database.execute(f"DROP TRIGGER IF EXISTS {trigger}")
    for table in SHARING_TABLES:
        database.execute(f"DROP TABLE IF EXISTS {table}")


def is_damage(error: sqlite3.Error) -> bool:
    primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def owner_of(path: Path) -> Path | None:
    """The store that this file is, or would be, a part of."""
    for part in (path, *path.parents):
        name = part.name.lower()
        is_ours = name in (RECORDINGS, "lock", "reserve")
        begins_as_ours = name.startswith((DATABASE_NAME, LOG_NAME, SET_ASIDE, UNSAVED, "pin-tries"))
        if (is_ours or begins_as_ours) and (part.parent / DATABASE_NAME).exists():
            return part.parent
    return None
