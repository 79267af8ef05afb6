"""Removes old incidents. One goes whole or not at all, so that no redial is left without its crash."""

from dataclasses import dataclass

from psap.store.database import Store
from psap.store.index import Row
from psap.store.turns import in_turns

INCIDENTS_PER_TURN = 200


@dataclass
class Purged:
    """Counts of calls."""

    removed: int = 0
    unhandled: int = 0
    """Old ones that nobody had marked as handled, whether they were removed or kept."""


def purge(store: Store, filed_before: float, keep_unhandled: bool) -> Purged:
    """Recordings go first, so that an interruption leaves none without its call."""
    purged = Purged()
    with store.explained():
        old = "SELECT incident, min(is_handled), count(*) FROM calls WHERE filed < ? GROUP BY +incident"
        candidates = store.database.execute(old, [filed_before]).fetchall()
    if keep_unhandled:
        purged.unhandled = sum(count for _, is_handled, count in candidates if not is_handled)
        candidates = [each for each in candidates if each[1]]
    for turn in in_turns(candidates, INCIDENTS_PER_TURN):
        with store.transaction() as tables:
            for incident_id, _, _ in turn:
                rows = tables.index.of_incidents([incident_id])
                is_handled = all(row.is_handled and not row.is_waiting for row in rows)
                if any(row.is_open or row.filed >= filed_before for row in rows):
                    continue
                if not is_handled:
                    purged.unhandled += len(rows)
                if is_handled or not keep_unhandled:
                    _remove_recordings(store, rows)
                    tables.remove(rows)
                    purged.removed += len(rows)
    return purged


def _remove_recordings(store: Store, rows: list[Row]) -> None:
    for row in rows:
        if row.recording:
            store.recording_path(row.recording).unlink(missing_ok=True)
