"""The call store: one SQLite file beside a folder of recordings. Each thread opens its own Store."""

import contextlib
import json
import os
import shutil
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from modem.errors import EcallError
from modem.host.files import private_folder
from psap.store.records import CallRecord, StoredMsd, call_object, iso_time

DATABASE_NAME = "calls.sqlite"
RECORDINGS = "recordings"
BUSY_TIMEOUT_S = 5.0
PAGE_CALLS = 500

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
    "ALTER TABLE calls ADD COLUMN return_address TEXT NOT NULL DEFAULT ''",
)
_CALL_COLUMNS = "id, started, source, line, tables, caller, recording, ended, end_reason"


class StoreError(EcallError):
    """The store cannot be read or written."""


@dataclass(frozen=True)
class Filter:
    since: float = float("-inf")
    until: float = float("inf")
    vin: str = ""
    """A whole VIN, or its beginning."""
    before: str | None = None
    """Only calls that are listed after the one with this id."""

    def admits(self, call: CallRecord) -> bool:
        vins = (msd.vin or "" for msd in call.msds)
        has_vin = not self.vin or any(vin.startswith(self.vin.strip().upper()) for vin in vins)
        return self.before is None and self.since <= call.started < self.until and has_vin


class Store:
    def __init__(self, folder: Path, create: bool = True) -> None:
        self.folder, self.recordings, path = folder, folder / RECORDINGS, folder / DATABASE_NAME
        if not os.path.exists(path):
            if not create:
                raise StoreError(f"{folder} holds no call store; name the folder that `ecall psap run` uses")
            private_folder(folder)
            path.touch(0o600)  # SQLite gives its other files the same mode
        private_folder(self.recordings)
        with self._explained():
            self._db = sqlite3.connect(path, BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)
            self._migrate()
            for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "secure_delete = ON"):
                self._db.execute(f"PRAGMA {pragma}")

    def close(self) -> None:
        self._db.close()

    def query(self, statement: str, *values: object) -> list[Any]:
        with self._explained():
            return self._db.execute(statement, values).fetchall()

    def save(self, calls: Iterable[CallRecord], webhook_urls: Sequence[str] = ()) -> None:
        """On disk when this returns, each new MSD together with its webhook messages. Saving twice changes nothing."""
        with self._transaction():
            for call in calls:
                self._db.execute(
                    f"INSERT INTO calls ({_CALL_COLUMNS}, return_address, filed) VALUES ({', '.join(11 * '?')}) "
                    "ON CONFLICT (id) DO "
                    "UPDATE SET (caller, ended, end_reason) = (excluded.caller, excluded.ended, excluded.end_reason)",
                    (*(getattr(call, name) for name in _CALL_COLUMNS.split(", ")), call.return_address, time.time()),
                )
                for number in range(self._count("msds", call), len(call.msds)):
                    row = (call.id, number, *astuple(call.msds[number]))
                    self._db.execute("INSERT INTO msds VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
                    self._post(replace(call, msds=call.msds[: number + 1]), webhook_urls)
                rows = ((call.id, n, *call.events[n]) for n in range(self._count("events", call), len(call.events)))
                self._db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)

    def calls(self, wanted: Filter, limit: int) -> list[CallRecord]:
        """Newest first, without their events."""
        values: list[object] = [wanted.since, wanted.until]
        conditions = "started >= ? AND started < ?"
        if prefix := wanted.vin.strip().upper():
            in_range = "FROM msds WHERE vin >= ? AND vin < ?"
            # A rare VIN is found by its index; for a common beginning it is quicker to walk the newest calls.
            many = self.query(f"SELECT 1 {in_range} LIMIT 1 OFFSET 2000", prefix, prefix + "~")
            walk = "EXISTS (SELECT 1 FROM msds WHERE call = id AND +vin >= ? AND +vin < ?)"
            conditions += f" AND {walk}" if many else f" AND id IN (SELECT call {in_range})"
            values += [prefix, prefix + "~"]
        if wanted.before:
            last = self.query("SELECT started, id FROM calls WHERE id = ?", wanted.before) or [(wanted.since, "")]
            conditions += " AND (started, id) < (?, ?)"
            values = [wanted.since, min(wanted.until, last[0][0] + 1), *values[2:], *last[0]]
        return self._records(f"{conditions} ORDER BY started DESC, id DESC LIMIT ?", *values, limit)

    def every_call(self, wanted: Filter) -> Iterator[CallRecord]:
        while page := self.calls(wanted, PAGE_CALLS):
            yield from page
            wanted = replace(wanted, before=page[-1].id)

    def call(self, call_id: str) -> CallRecord | None:
        events = self.query("SELECT at_s, name, text FROM events WHERE call = ? ORDER BY number", call_id)
        return next((replace(call, events=tuple(events)) for call in self._records("id = ?", call_id)), None)

    def annotations(self, call_id: str) -> dict[str, Any]:
        """What people have added to the call."""
        notes = self.query("SELECT time, text FROM notes WHERE call = ? ORDER BY rowid", call_id)
        estimates = self.query("SELECT estimate FROM estimates WHERE call = ?", call_id)
        return {
            "notes": [{"time": iso_time(when), "text": text} for when, text in notes],
            "estimate": json.loads(estimates[0][0]) if estimates else None,
        }

    def add_note(self, call_id: str, text: str) -> None:
        self.query("INSERT INTO notes VALUES (?, ?, ?)", call_id, time.time(), text)

    def set_handled(self, call_id: str, handled: bool) -> None:
        self.query("UPDATE calls SET handled = ? WHERE id = ?", handled, call_id)

    def set_estimate(self, call_id: str, estimate: dict[str, Any], measurements: str) -> None:
        self.query("INSERT OR REPLACE INTO estimates VALUES (?, ?, ?)", call_id, json.dumps(estimate), measurements)

    def close_interrupted(self) -> None:
        """Ends the calls that a killed service left open."""
        last_event = "coalesce((SELECT max(at_s) FROM events WHERE call = id), 0)"
        self.query(f"UPDATE calls SET ended = started + {last_event}, end_reason = 'interrupted' WHERE ended IS NULL")

    def purge(self, filed_before: float) -> int:
        """Removes old calls, recordings first, so that an interruption leaves none without its call."""
        removed = 0
        old = "SELECT id, recording FROM calls WHERE filed < ? AND ended IS NOT NULL LIMIT 200"
        while rows := self.query(old, filed_before):
            for _, recording in rows:
                if recording:
                    self.recording_path(recording).unlink(missing_ok=True)
            with self._transaction():
                self._db.executemany("DELETE FROM calls WHERE id = ?", ((call_id,) for call_id, _ in rows))
            removed += len(rows)
        return removed

    def recording_path(self, name: str) -> Path:
        return self.recordings / Path(name).name

    def backup(self, target: Path) -> int:
        """A consistent copy, which is itself a data folder. Returns the number of calls."""
        if os.path.exists(target) and (not target.is_dir() or any(target.iterdir())):
            raise StoreError(f"{target} is in the way; name a new or empty folder")
        with contextlib.closing(Store(target)) as copy, self._explained():
            self._db.backup(copy._db)
            for (name,) in copy.query("SELECT DISTINCT recording FROM calls WHERE recording IS NOT NULL"):
                with contextlib.suppress(FileNotFoundError):
                    shutil.copy2(self.recording_path(name), copy.recording_path(name))
            return int(copy.query("SELECT count(*) FROM calls")[0][0])

    def _records(self, condition: str, *values: object) -> list[CallRecord]:
        records = []
        wanted = f"SELECT {_CALL_COLUMNS}, handled, return_address FROM calls WHERE {condition}"
        for *columns, handled, return_address in self.query(wanted, *values):
            rows = self.query("SELECT * FROM msds WHERE call = ? ORDER BY number", columns[0])
            call = CallRecord(*columns)
            if not rows:
                names = {name for (name,) in self.query("SELECT DISTINCT name FROM events WHERE call = ?", call.id)}
                heard = replace(call, events=tuple((0.0, name, "") for name in names)).sync_without_crc
                call = replace(call, heard_sync=heard)
            records.append(
                replace(
                    call,
                    msds=tuple(StoredMsd(*row[2:]) for row in rows),
                    handled=bool(handled),
                    return_address=return_address,
                )
            )
        return records

    def _count(self, table: str, call: CallRecord) -> int:
        return int(self.query(f"SELECT coalesce(max(number) + 1, 0) FROM {table} WHERE call = ?", call.id)[0][0])

    def _post(self, call: CallRecord, urls: Sequence[str]) -> None:
        key = f"{call.id}/{len(call.msds)}"
        for url in urls:
            body = json.dumps({"type": "msd", "key": key, "call": call_object(call)}).encode()
            self._db.execute("INSERT OR IGNORE INTO outbox (url, key, body) VALUES (?, ?, ?)", (url, key, body))

    def _migrate(self) -> None:
        if self._version() < len(MIGRATIONS):
            with self._transaction():
                for script in MIGRATIONS[self._version() :]:
                    for statement in script.split(";"):
                        self._db.execute(statement)
                self._db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _version(self) -> int:
        version = int(self.query("PRAGMA user_version")[0][0])
        if version > len(MIGRATIONS):
            raise StoreError(f"the call store in {self.folder} has version {version} and needs a newer ecall-modem")
        return version

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise StoreError(f"the call store in {self.folder} cannot be used: {error}") from None
