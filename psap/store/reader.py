"""Reads calls within their incidents. Entries that are not on disk yet count as if they were, by the same rules."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from psap.incidents import events
from psap.incidents.call import CallRecord, call_from
from psap.incidents.events import Entry
from psap.incidents.incident import CallView, Incident
from psap.incidents.search import Filter
from psap.store.index import Row
from psap.store.tables import Tables

_CALLS_AT_ONCE = 50


class Reader:
    """It sees the store as of one moment. `Store.reading` makes these."""

    def __init__(self, tables: Tables, unsaved: Sequence[Entry] = ()) -> None:
        self._tables = tables
        self._index = tables.index
        self._unsaved: dict[str, list[Entry]] = defaultdict(list)
        for entry in unsaved:
            self._unsaved[entry.call].append(entry)
        changed_ids = list({entry.call for entry in unsaved if not isinstance(entry.event, events.Step)})
        changed = self._records(changed_ids, with_steps=False).values()
        self._changed_rows = self._index.changes_for(changed, {}, math.inf)

    def view(self, call_id: str) -> CallView | None:
        """With the call's timeline."""
        row = self._row(call_id)
        if row is None:
            return None
        return self._views([row], self._records([call_id], with_steps=True))[0]

    def newest(self, wanted: Filter, limit: int) -> list[CallView]:
        after = self._row(wanted.before) if wanted.before else None
        if wanted.before and after is None:
            return []
        rows = self._unchanged(self._index.newest(wanted, after, limit + len(self._changed_rows)))
        for row in self._changed_rows.values():
            is_later = after is None or (row.started, row.id) < (after.started, after.id)
            if is_later and wanted.admits(row.started, row.shown_vins, row.caller):
                rows.append(row)
        rows.sort(key=lambda row: (row.started, row.id), reverse=True)
        return self._views(rows[:limit])

    def newest_incidents(self, wanted: Filter) -> Iterator[CallView]:
        """Each incident that has a matching call, once: by the newest such call."""
        while views := self.newest(wanted, _CALLS_AT_ONCE):
            for view in views:
                later = view.incident.calls[view.incident.calls.index(view.call) + 1 :]
                rows = filter(None, (self._row(call.id) for call in later))
                if not any(wanted.admits(row.started, row.shown_vins, row.caller) for row in rows):
                    yield view
            wanted = replace(wanted, before=views[-1].call.id)

    def waiting(self, limit: int, offset: int = 0) -> tuple[list[CallView], int]:
        """The calls that wait for an operator, the most urgent first; and how many there are."""
        count = self._index.count_waiting()
        rows = self._unchanged(self._index.waiting(offset + limit + len(self._changed_rows)))
        for row in self._changed_rows.values():
            stored = self._index.row(row.id)
            if stored and stored.is_waiting:
                count -= 1
            if row.is_waiting:
                count += 1
                rows.append(row)
        rows.sort(key=lambda row: row.place_in_queue)
        return self._views(rows[offset : offset + limit]), count

    def _row(self, call_id: str) -> Row | None:
        return self._changed_rows.get(call_id) or self._index.row(call_id)

    def _unchanged(self, rows: list[Row]) -> list[Row]:
        return [row for row in rows if row.id not in self._changed_rows]

    def _views(self, rows: list[Row], known: dict[str, CallRecord] | None = None) -> list[CallView]:
        incident_ids = {row.incident for row in rows}
        members = self._unchanged(self._index.of_incidents(list(incident_ids)))
        members += [row for row in self._changed_rows.values() if row.incident in incident_ids]
        records = self._records([row.id for row in members], with_steps=False) | (known or {})
        calls_by_incident = defaultdict(list)
        for row in members:
            if row.id not in records:
                records[row.id] = self._without_its_beginning(row)
            calls_by_incident[row.incident].append(records[row.id])
        incidents = {incident_id: Incident(calls) for incident_id, calls in calls_by_incident.items()}
        return [CallView(records[row.id], incidents[row.incident]) for row in rows]

    def _records(self, call_ids: list[str], with_steps: bool) -> dict[str, CallRecord]:
        stored = self._tables.entries(call_ids, with_steps)
        records = {}
        for call_id in call_ids:
            call = call_from([*stored[call_id], *self._unsaved.get(call_id, ())])
            if call:
                records[call_id] = call
        return records

    def _without_its_beginning(self, row: Row) -> CallRecord:
        """That entry cannot be read, so the index's row stands in for it."""
        began = events.CallBegan("line", "unknown", "unknown", row.caller, recording=row.recording)
        call = call_from([Entry(row.id, row.started, "", began), *self._tables.entries([row.id])[row.id]])
        assert call
        return call
