"""Reads what is left of a damaged database, of any version, into the store."""

import contextlib
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from psap.incidents import events
from psap.incidents.call import call_from
from psap.incidents.events import Entry
from psap.store.connection import connect, copy_files, migrated
from psap.store.database import CALLS_PER_TURN, Store, interruption_of
from psap.store.migration import OLD_TABLES
from psap.store.schema import OLD_SCHEMAS, SCHEMA, VERSION, create_tables
from psap.store.tables import Tables
from psap.store.turns import in_turns

# Rows to step over, one at a time, before the rest of a table is given up.
MOST_LOST_ROWS = 20_000
_UNREADABLE = (sqlite3.Error, UnicodeDecodeError, MemoryError)


def salvage(aside: Path, store: Store) -> int:
    """From a folder that was set aside, which is left as it is. Gives the number of calls that the store gains."""
    with store.explained(), contextlib.closing(_readable_part(aside, store.node)) as sound:
        filed = dict(sound.execute("SELECT id, filed FROM calls WHERE typeof(filed) = 'real'"))
        call_ids = [call_id for (call_id,) in sound.execute("SELECT call FROM journal GROUP BY 1 ORDER BY min(time)")]
        gained = 0
        for turn in in_turns(call_ids, CALLS_PER_TURN):
            entries = []
            for call_id, own_entries in Tables(sound).entries(turn, with_steps=True).items():
                readable = [entry for entry in own_entries if not isinstance(entry.event, events.Unreadable)]
                if readable:
                    entries += _made_whole(readable, store)
                    if store.call(call_id) is None:
                        gained += 1
            store.restore(entries, filed)
        for message in sound.execute("SELECT * FROM outbox").fetchall():
            store.database.execute("INSERT OR IGNORE INTO outbox VALUES (?, ?, ?, ?, ?, ?)", message)
    return gained


def _made_whole(entries: list[Entry], store: Store) -> list[Entry]:
    """The call gets a beginning and an end, if it has lost them."""
    first = entries[0]
    call = call_from(entries)
    if call is None:
        recording = f"{first.call}.wav" if store.recording_path(f"{first.call}.wav").exists() else None
        began = events.CallBegan("line", "recovered", "unknown", recording=recording, is_stand_in=True)
        entries = [Entry(first.call, first.time, first.node, began), *entries]
        call = call_from(entries)
    assert call
    return [*entries, *interruption_of(call, store.node), Entry(call.id, call.started, store.node, events.Recovered())]


def _readable_part(aside: Path, node: str) -> sqlite3.Connection:
    """A sound database of today's version, with each row that can still be read."""
    sound = connect("")
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.closing(connect(copy_files(aside, Path(scratch)))) as copy,
    ):
        has_journal = True
        with contextlib.suppress(*_UNREADABLE):
            copy.execute("PRAGMA writable_schema = ON")  # so it reads a file that is cut short
            has_journal = copy.execute("SELECT 1 FROM sqlite_master WHERE name = 'msds'").fetchone() is None
        sound.execute("BEGIN")
        for script in [SCHEMA] if has_journal else OLD_SCHEMAS:
            create_tables(sound, script)
        sound.execute(f"PRAGMA user_version = {VERSION if has_journal else len(OLD_SCHEMAS)}")
        if has_journal:
            _copy_tables(copy, sound, ["journal", "calls", "outbox"])
        else:
            _copy_old_tables(copy, sound)
        sound.execute("COMMIT")
    return migrated(sound, aside, node)


def _copy_old_tables(copy: sqlite3.Connection, sound: sqlite3.Connection) -> None:
    _copy_tables(copy, sound, [table for table in OLD_TABLES if table != "events"])
    # A call whose own row is lost still has its MSDs and notes.
    lost = "SELECT call FROM msds UNION SELECT call FROM notes EXCEPT SELECT id FROM calls"
    columns = "id, started, source, line, tables, caller, recording, ended, end_reason, filed"
    started = (
        "coalesce(strftime('%s', substr(call, 1, 4) || '-' || substr(call, 5, 2) || '-' || substr(call, 7, 2)), 0)"
    )
    seconds = "substr(call, 10, 2) * 3600 + substr(call, 12, 2) * 60 + substr(call, 14, 2)"
    sound.execute(
        f"INSERT INTO calls ({columns}) SELECT call, {started} + {seconds}, 'line', 'recovered', 'unknown', '',"
        f" call || '.wav', NULL, '', strftime('%s') FROM ({lost}) WHERE typeof(call) = 'text'"
    )
    for (call_id,) in sound.execute("SELECT id FROM calls").fetchall():  # their table has no rowid to step by
        with contextlib.suppress(*_UNREADABLE):
            for step in copy.execute("SELECT * FROM events WHERE call = ?", [call_id]):
                sound.execute("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?)", step)


def _copy_tables(copy: sqlite3.Connection, sound: sqlite3.Connection, tables: list[str]) -> None:
    for table in tables:
        for row in _rows(copy, table):
            names = ", ".join(name for name in row if name.isidentifier())
            insert = f"INSERT OR IGNORE INTO {table} ({names}) VALUES ({', '.join('?' * len(row))})"
            with contextlib.suppress(sqlite3.Error):  # a garbled row
                sound.execute(insert, list(row.values()))


def _rows(copy: sqlite3.Connection, table: str) -> Iterator[dict[str, Any]]:
    last_rowid = 0
    lost = 0
    while lost < MOST_LOST_ROWS:
        try:
            cursor = copy.execute(f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT 1", [last_rowid])
            row = cursor.fetchone()
        except _UNREADABLE:
            last_rowid += 1
            lost += 1
            continue
        if row is None or row[0] <= last_rowid:
            return
        last_rowid = row[0]
        lost = 0
        names = [column[0] for column in cursor.description[1:]]
        yield dict(zip(names, row[1:], strict=True))
