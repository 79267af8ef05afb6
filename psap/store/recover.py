"""Brings back what it can: from a damaged database, then from the log, and then from the recordings."""

import contextlib
import json
import shutil
import sqlite3
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from modem.errors import AudioError
from modem.fec.tables import CodeTables
from psap.store import damage
from psap.store.database import Filter, Store
from psap.store.records import CallRecord, StoredMsd
from psap.store.redecode import redecode
from psap.store.schema import DATABASE_NAME, LOG_NAME, StoreError
from psap.store.turns import in_turns

_TABLES = ("calls", "msds", "notes", "estimates", "orders", "outbox", "network_data", "attachments")
# Rows to step over, one at a time, before the rest of a table is given up.
MOST_LOST_ROWS = 20_000
ROWS_PER_TURN = 2000
CALLS_PER_TURN = 100
_UNREADABLE = (sqlite3.Error, UnicodeDecodeError, MemoryError)
_EVENT_COLUMNS = ("call", "number", "at_s", "name", "text")


def recover(store: Store, tables: CodeTables) -> Counter[str]:
    """Counts of calls by where they came from, and of recordings that are unreadable. Twice does no harm."""
    counts = Counter(dict.fromkeys(("from_database", "from_log", "from_recordings", "unreadable_recordings"), 0))
    waiting = damage.unrecovered(store.folder)
    with contextlib.ExitStack() as stack:
        copies = [stack.enter_context(_copy_of(aside)) for aside in waiting]
        counts["from_database"] = sum(_salvage(copy, store, ("calls",))["calls"] for copy in copies)
        orphans = _orphans(store, tables)
        for calls in in_turns(orphans, CALLS_PER_TURN):
            store.save(calls)
        for copy in copies:
            _salvage(copy, store, _TABLES[1:])
    logged, new = _logged(store.folder), {call.id for call in orphans}
    lacking = (
        call
        for call in store.every_call(Filter())
        if call.id in new or (not call.msds and call.ended is not None)  # the others are whole, or still up
    )
    for listed in in_turns(lacking, CALLS_PER_TURN):
        calls = [_with_log(call, logged.get(call.id, [])) for each in listed if (call := store.call(each.id))]
        store.save(call for call in calls if call.id in logged)
        for call in calls:
            counts["from_log" if call.id in logged else "from_recordings"] += call.id in new
            try:
                if call.recording and not call.msds:
                    redecode(store, call.id, tables)
            except AudioError:
                counts["unreadable_recordings"] += 1
    for aside in waiting:
        (aside / damage.RECOVERED).touch()
    return counts


@contextlib.contextmanager
def _copy_of(aside: Path) -> Iterator[sqlite3.Connection]:
    with tempfile.TemporaryDirectory() as scratch:
        for file in aside.glob(f"{DATABASE_NAME}*"):
            shutil.copyfile(file, Path(scratch, file.name))
        with contextlib.closing(sqlite3.connect(Path(scratch, DATABASE_NAME))) as copy:
            with contextlib.suppress(*_UNREADABLE):
                copy.execute("PRAGMA writable_schema = ON")  # so it reads a file that is cut short
            yield copy


def _rows(copy: sqlite3.Connection, table: str) -> Iterator[dict[str, Any]]:
    last, lost = 0, 0
    while lost < MOST_LOST_ROWS:
        try:
            cursor = copy.execute(f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT 1", (last,))
            row = cursor.fetchone()
        except _UNREADABLE:
            last, lost = last + 1, lost + 1
            continue
        if row is None or row[0] <= last:
            return
        last, lost = row[0], 0
        yield dict(zip((column[0] for column in cursor.description[1:]), row[1:], strict=True))


def _readable(copy: sqlite3.Connection, tables: tuple[str, ...]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row with the name of its table. A call's events follow it."""
    for table in tables:
        for row in _rows(copy, table):
            yield table, row
            if table == "calls":
                with contextlib.suppress(*_UNREADABLE):
                    for event in copy.execute("SELECT * FROM events WHERE call = ?", (row["id"],)):
                        yield "events", dict(zip(_EVENT_COLUMNS, event, strict=True))


def _salvage(copy: sqlite3.Connection, store: Store, tables: tuple[str, ...]) -> Counter[str]:
    """How many rows each table has gained."""
    gained = Counter[str]()
    same_note = "SELECT 1 FROM notes WHERE call = ? AND time = ?"  # notes have no key
    for turn in in_turns(_readable(copy, tables), ROWS_PER_TURN):
        store.query("BEGIN IMMEDIATE")
        for table, row in turn:
            if table != "notes" or not store.query(same_note, row["call"], row["time"]):
                gained[table] += _insert(store, table, row)
        store.query("COMMIT")
    return gained


def _insert(store: Store, table: str, row: dict[str, Any]) -> bool:
    with contextlib.suppress(StoreError):  # a garbled row, or one whose call is lost
        names = ", ".join(name for name in row if name.isidentifier())
        store.query(f"INSERT OR IGNORE INTO {table} ({names}) VALUES ({', '.join('?' * len(row))})", *row.values())
        return bool(store.query("SELECT changes()")[0][0])
    return False


def _orphans(store: Store, tables: CodeTables) -> list[CallRecord]:
    """A call for each recording that has none. What retention has removed has no recording, and stays removed."""
    known, calls = {name for (name,) in store.query("SELECT recording FROM calls")}, []
    for path in sorted(store.recordings.glob("[!.]*.wav")):
        if path.name not in known:
            started = ended = path.stat().st_mtime
            source = "file"
            with contextlib.suppress(ValueError):
                started = datetime.strptime(path.stem[:15], "%Y%m%d-%H%M%S").replace(tzinfo=UTC).timestamp()
                source = "line"
            facts = (path.stem, started, source, "recovered", tables.label, "", path.name, max(started, ended))
            calls.append(CallRecord(*facts, "recovered after damage to the store"))
    return calls


def _logged(folder: Path) -> dict[str, list[dict[str, Any]]]:
    entries = defaultdict(list)
    for path in sorted(folder.glob(f"{LOG_NAME}*"), reverse=True):
        for line in path.read_bytes().splitlines():
            with contextlib.suppress(ValueError):
                match entry := json.loads(line):
                    case {"call": str(call_id), "time": float() | int(), "event": str(), "text": str()}:
                        entries[call_id].append(entry)
    return entries


def _with_log(call: CallRecord, entries: list[dict[str, Any]]) -> CallRecord:
    def at_s(entry: dict[str, Any]) -> float:
        return float(max(0, entry["time"] - entries[0]["time"]))

    msds = (
        replace(StoredMsd.beside(bytes.fromhex(entry["hex"]), at_s(entry)), mode="logged")
        for entry in entries
        if entry["event"] == "msd_received" and "hex" in entry
    )
    events = tuple((at_s(entry), entry["event"], entry["text"]) for entry in entries)
    caller = call.caller or next((entry["caller"] for entry in entries if entry.get("caller")), "")
    return replace(call, caller=caller, msds=call.msds or tuple(msds), events=call.events or events)
