"""The centre's journal: every node's entries, in one order."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from psap.store.encoding import JournalRow
from psap.store.index import Row
from psap.store.shared.connection import Connection

PURGED = "purged"
NEWS_CHANNEL = "ecall_journal"


class SharedRow(NamedTuple):
    position: int
    row: JournalRow
    filed: float | None
    """With a call's beginning: when it was first stored, by the centre's clock."""


class SharedJournal:
    """Its methods raise DatabaseDownError."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def append(self, rows: Sequence[SharedRow]) -> tuple[int, list[str]]:
        """An entry that is there already is passed over. Gives the last position, and the calls that were purged."""
        entries = json.dumps([[*each.row, each.filed] for each in rows])
        ((head, purged),) = self._connection.execute("SELECT * FROM ecall_append(%s::json)", [entries])
        self._announce()
        return head, purged

    def after(self, position: int, limit: int) -> list[SharedRow]:
        rows = self._connection.execute(
            "SELECT * FROM ecall_journal WHERE position > %s ORDER BY position LIMIT %s", [position, limit]
        )
        return [SharedRow(row[0], JournalRow._make(row[1:-1]), row[-1]) for row in rows]

    def has_had(self, position: int, call_id: str, entry_id: int) -> bool:
        """False if the database has gone back to an earlier state since that entry was read."""
        there = "SELECT 1 FROM ecall_journal WHERE call = %s AND id = %s AND position = %s"
        gone = "SELECT 1 FROM ecall_journal WHERE call = %s AND id = 0 AND kind = 'purged' AND position >= %s"
        values = [call_id, entry_id, position, call_id, position]
        return bool(self._connection.execute(f"{there} UNION ALL {gone}", values))

    def purge(self, rows: Sequence[Row], seen_position: int) -> list[str]:
        """An incident with news after that position stays. Gives the calls that went."""
        values = [[row.id for row in rows], [row.incident for row in rows], seen_position]
        ((gone,),) = self._connection.execute("SELECT ecall_purge(%s::text[], %s::text[], %s::bigint)", values)
        self._announce()
        return list(gone)

    def _announce(self) -> None:
        """Apart from the write, since all notifications wait for a commit that has one. Voices go that way too."""
        self._connection.execute(f"NOTIFY {NEWS_CHANNEL}")
