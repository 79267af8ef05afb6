"""The journal's table and its index, kept in step."""

import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from psap.incidents import events
from psap.incidents.call import call_from
from psap.incidents.events import Entry
from psap.store.encoding import decode, encode
from psap.store.index import Index, Row

COLUMNS = "call, id, time, node, operator, kind, data"
_IDS_AT_ONCE = 500


class Tables:
    """Its methods raise sqlite3.Error, and leave transactions to their caller."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.index = Index(database)
        self._database = database

    def entries(self, call_ids: Sequence[str], with_steps: bool = False) -> dict[str, list[Entry]]:
        """In the order in which they were written."""
        found = defaultdict(list)
        for first in range(0, len(call_ids), _IDS_AT_ONCE):
            ids = list(call_ids[first : first + _IDS_AT_ONCE])
            select = f"SELECT position, {COLUMNS} FROM journal WHERE call IN ({', '.join('?' * len(ids))})"
            rows = self._database.execute(f"{select} AND kind != 'step'", ids).fetchall()
            if with_steps:
                rows += self._database.execute(f"{select} AND kind = 'step'", ids).fetchall()
            for row in sorted(rows):
                found[row[1]].append(decode(row[1:]))
        return found

    def append(self, entries: Sequence[Entry], filed: Mapping[str, float] | None = None) -> None:
        """`filed` says when calls were first filed, if that was not now."""
        facts = defaultdict(list)
        for entry in entries:
            if not isinstance(entry.event, events.Step):
                facts[entry.call].append(entry)
        earlier = self.entries(list(facts))
        calls = {}
        for call_id, new in facts.items():
            call = call_from([*earlier[call_id], *new])
            if call:
                calls[call_id] = call
        # A call may have been purged while somebody wrote a note on it.
        kept = [entry for entry in entries if entry.call in calls or entry.call not in facts]
        self._database.executemany(f"INSERT INTO journal ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)", map(encode, kept))
        self.index.write(self.index.changes_for(calls.values(), filed or {}, time.time()).values())

    def reindex(self, call_ids: Sequence[str], filed: Mapping[str, float]) -> None:
        """After rows were put into the journal in another way."""
        calls = filter(None, map(call_from, self.entries(call_ids).values()))
        self.index.write(self.index.changes_for(calls, filed, time.time()).values())

    def remove(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self.index.remove(row)
            self.remove_entries(row.id)

    def remove_entries(self, call_id: str) -> None:
        self._database.execute("DELETE FROM journal WHERE call = ? AND kind != 'step'", [call_id])
        self._database.execute("DELETE FROM journal WHERE call = ? AND kind = 'step'", [call_id])
