"""Keeps a node's store and the centre's journal in step."""

import time
from typing import NamedTuple

from psap.store.database import Store
from psap.store.purge import INCIDENTS_PER_TURN, Purged, may_go, old_incidents
from psap.store.shared import schema
from psap.store.shared.connection import Connection
from psap.store.shared.journal import SharedJournal
from psap.store.shared.replica import Replica
from psap.store.shared.schema import WrongDatabaseError
from psap.store.turns import in_turns

# Few enough that an MSD does not wait long for the store. More is read than sent, since ours come back too.
ROWS_SENT_AT_ONCE = 200
ROWS_READ_AT_ONCE = 400


class Round(NamedTuple):
    has_news: bool
    is_caught_up: bool


def centre_of(replica: Replica, connection: Connection) -> str:
    """Makes or migrates the tables. Raises WrongDatabaseError if the store is another centre's."""
    membership = replica.membership
    centre_id = schema.migrate(connection, membership.centre if membership else None)
    if membership and membership.centre != centre_id:
        raise WrongDatabaseError(
            f"the calls in {replica.store.folder} are of another centre than those in {connection.address};"
            " check the URL, or add them to that centre with: ecall psap share"
        )
    return centre_id


def join(replica: Replica, connection: Connection, centre_id: str) -> bool:
    """True if the database has lost entries, as after a fail-over or a restore. All are then sent again."""
    membership = replica.membership
    if membership is None or membership.centre != centre_id:
        replica.join(centre_id)
        return False
    if membership.position and not SharedJournal(connection).has_had(*membership[1:]):
        replica.join(centre_id)
        return True
    replica.send_unshared_again()
    return False


def exchange(replica: Replica, journal: SharedJournal, clock_offset_s: float = 0.0, sends: bool = True) -> Round:
    """One batch each way. It may be cut off anywhere, since an entry that is sent twice counts once."""
    sent = replica.unsent(ROWS_SENT_AT_ONCE, clock_offset_s) if sends else []
    head, purged = journal.append(sent) if sent else (0, [])
    read = journal.after(replica.position, ROWS_READ_AT_ONCE)
    has_news = bool(sent or read) and replica.take(sent, head, purged, read)
    return Round(has_news, len(sent) < ROWS_SENT_AT_ONCE and len(read) < ROWS_READ_AT_ONCE)


def catch_up(replica: Replica, connection: Connection, sends: bool = True) -> None:
    journal = SharedJournal(connection)
    offset_s = clock_offset_s(connection)
    while not exchange(replica, journal, offset_s, sends).is_caught_up:
        pass


def clock_offset_s(connection: Connection) -> float:
    """What to add to this machine's time to get the database's, which is the centre's."""
    before = time.time()
    ((theirs,),) = connection.execute("SELECT extract(epoch FROM clock_timestamp())::float8")
    return float(theirs) - (before + time.time()) / 2


def purge(connection: Connection, store: Store, filed_before: float, keep_unhandled: bool) -> Purged:
    """Chooses by this node's store, and removes from the centre's. Each node then reads that, and does the same."""
    purged = Purged()
    replica = Replica(store)
    for turn in in_turns(old_incidents(store, filed_before, keep_unhandled, purged), INCIDENTS_PER_TURN):
        going = []
        with store.looking() as tables:
            seen_position = replica.position
            for incident_id in turn:
                rows = tables.index.of_incidents([incident_id])
                is_all_shared = not any(replica.has_unshared(row.id) for row in rows)
                if is_all_shared and may_go(rows, filed_before, keep_unhandled, purged):
                    going += rows
        purged.removed += len(SharedJournal(connection).purge(going, seen_position))
    return purged
