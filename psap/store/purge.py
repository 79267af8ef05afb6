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
    for turn in in_turns(old_incidents(store, filed_before, keep_unhandled, purged), INCIDENTS_PER_TURN):
        with store.transaction() as tables:
            for incident_id in turn:
                rows = tables.index.of_incidents([incident_id])
                if may_go(rows, filed_before, keep_unhandled, purged):
                    remove_recordings(store, rows)
                    tables.remove(rows)
                    purged.removed += len(rows)
    return purged


def old_incidents(store: Store, filed_before: float, keep_unhandled: bool, purged: Purged) -> list[str]:
    """A first choice, which counts the unhandled calls that it leaves out."""
    with store.explained():
        old = "SELECT incident, min(is_handled), count(*) FROM calls WHERE filed < ? GROUP BY +incident"
        candidates = store.database.execute(old, [filed_before]).fetchall()
    chosen = []
    for incident_id, is_handled, count in candidates:
        if is_handled or not keep_unhandled:
            chosen.append(incident_id)
        else:
            purged.unhandled += count
    return chosen


def may_go(rows: list[Row], filed_before: float, keep_unhandled: bool, purged: Purged) -> bool:
    """For one incident's rows. It counts them if they are old and unhandled."""
    if any(row.is_open or row.filed >= filed_before for row in rows):
        return False
    if all(row.is_handled and not row.is_waiting for row in rows):
        return True
    purged.unhandled += len(rows)
    return not keep_unhandled


def remove_recordings(store: Store, rows: list[Row]) -> None:
    for row in rows:
        if row.recording:
            store.recording_path(row.recording).unlink(missing_ok=True)
