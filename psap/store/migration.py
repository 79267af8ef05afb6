"""Turns the tables of store versions 1 and 2 into the journal of version 3.

Everything is kept. Only the incidents are worked out again, since version 2 also joined callers who had no number.
"""

import json
import sqlite3
import time
from dataclasses import replace
from typing import Any

from psap.incidents import events
from psap.incidents.call import DONE, UNDER_WAY, CallRecord
from psap.incidents.events import UNNAMED_OPERATOR, Entry, Event
from psap.incidents.filing import entries_for
from psap.incidents.msd import StoredMsd
from psap.store.schema import OLD_SCHEMAS, SCHEMA, create_tables
from psap.store.tables import Tables

OLD_TABLES = ("calls", "msds", "events", "notes", "estimates", "orders", "outbox")
_CALLS_AT_ONCE = 500
_ANSWERED = "answered, as call "


def migrate(database: sqlite3.Connection, version: int, node: str) -> None:
    """Within the caller's transaction. Version 0 is an empty file."""
    if version == 0:
        create_tables(database, SCHEMA)
        return
    for script in OLD_SCHEMAS[version:]:
        create_tables(database, script)
    for index in ("calls_by_time", "calls_by_filing", "calls_by_caller", "calls_by_incident", "calls_waiting"):
        database.execute(f"DROP INDEX {index}")
    for table in OLD_TABLES:
        database.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    create_tables(database, SCHEMA)
    _copy_calls(database, node)
    _copy_steps(database, node)
    database.execute("INSERT INTO outbox SELECT url, key, body, attempts, due, ? FROM old_outbox", [time.time()])
    for table in reversed(OLD_TABLES):
        database.execute(f"DROP TABLE old_{table}")


def _copy_calls(database: sqlite3.Connection, node: str) -> None:
    tables = Tables(database)
    answers = database.execute("SELECT result, call FROM old_orders WHERE name = 'call-back'")
    called_back = {str(result).removeprefix(_ANSWERED): call_id for result, call_id in answers}
    cursor = database.cursor()
    cursor.row_factory = sqlite3.Row
    cursor.execute("SELECT * FROM old_calls ORDER BY started, id")
    while rows := cursor.fetchmany(_CALLS_AT_ONCE):
        entries = [entry for row in rows for entry in _entries_of(database, row, called_back, node)]
        tables.append(entries, filed={row["id"]: _number(row["filed"]) for row in rows})


def _copy_steps(database: sqlite3.Connection, node: str) -> None:
    """There are millions, so SQLite does it."""
    database.execute(
        """
        INSERT INTO journal (call, id, time, node, operator, kind, data)
        SELECT step.call, -1 - step.number, calls.started + step.at_s, ?, '', 'step', json_object(
            'at_s', CAST(step.at_s AS REAL), 'name', CAST(step.name AS TEXT), 'text', CAST(step.text AS TEXT))
        FROM old_events AS step JOIN calls ON calls.id = step.call ORDER BY step.call, step.number
        """,
        [node],
    )


def _entries_of(database: sqlite3.Connection, row: sqlite3.Row, called_back: dict[str, str], node: str) -> list[Entry]:
    call = _call_of(database, row, called_back)
    entries = entries_for(call, None, node)

    def add(when: object, event: Event, operator: str = "") -> None:
        entries.append(Entry(call.id, _number(when), node, event, operator))

    def rows_of(table: str, columns: str, order: str) -> list[Any]:
        return database.execute(
            f"SELECT {columns} FROM old_{table} WHERE call = ? ORDER BY {order}", [call.id]
        ).fetchall()

    if call.line == "recovered":
        add(call.started, events.Recovered())
    if row["taken"]:
        add(call.started, events.Taken(), UNNAMED_OPERATOR)
    if row["handled"]:
        add(call.started, events.HandledSet(True), UNNAMED_OPERATOR)
    for when, text, corrects in rows_of("notes", "time, text, corrects", "rowid"):
        add(when, events.NoteAdded(str(text), corrects if isinstance(corrects, int) else None), UNNAMED_OPERATOR)
    for order_id, when, name, state, result in rows_of("orders", "id, time, name, state, result", "time"):
        add(when, events.OrderGiven(str(order_id), str(name)), UNNAMED_OPERATOR)
        if state != UNDER_WAY:
            add(when, events.OrderEnded(str(order_id), state == DONE, str(result)))
    for estimate, measurements in rows_of("estimates", "estimate, measurements", "rowid"):
        try:
            add(call.ended or call.started, events.EstimateAdded(json.loads(estimate), str(measurements)))
        except (ValueError, TypeError):
            add(call.started, events.Step(0.0, "unreadable_estimate", str(estimate)))
    # The same ids each time, so that a damaged store can be recovered twice.
    return [replace(entry, id=number) for number, entry in enumerate(entries)]


def _call_of(database: sqlite3.Connection, row: sqlite3.Row, called_back: dict[str, str]) -> CallRecord:
    call_id = row["id"]
    call = CallRecord(call_id, _number(row["started"]), str(row["source"]), str(row["line"]), str(row["tables"]))
    call.caller = str(row["caller"])
    call.return_address = str(row["return_address"])
    call.recording = None if row["recording"] is None else str(row["recording"])
    call.ended = None if row["ended"] is None else _number(row["ended"])
    call.end_reason = str(row["end_reason"])
    if call.source == "call-back":
        call.linked_to = str(called_back.get(call_id) or row["incident"])
    msds = database.execute(
        "SELECT at_s, CAST(payload AS BLOB), vin, mode, rv, bits_heard, raw_bit_errors"
        " FROM old_msds WHERE call = ? ORDER BY number",
        [call_id],
    )
    call.msds = tuple(StoredMsd(_number(at_s), *rest) for at_s, *rest in msds)
    if not call.msds:
        syncs = database.execute("SELECT 1 FROM old_events WHERE call = ? AND name = 'sync_heard'", [call_id])
        call.heard_sync = syncs.fetchone() is not None
    return call


def _number(value: object) -> float:
    """SQLite keeps whatever it was given, in any column."""
    return float(value) if isinstance(value, int | float) else 0.0
