"""A node's own store, as a copy of the centre's journal with the node's unshared entries after it."""

import contextlib
import math
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from psap.store.database import Store
from psap.store.encoding import STEP, JournalRow
from psap.store.purge import remove_recordings
from psap.store.schema import SHARING_SCHEMA
from psap.store.shared.journal import PURGED, SharedRow
from psap.store.tables import COLUMNS, Tables


class Membership(NamedTuple):
    """The centre, and the last of its journal's rows that was read."""

    centre: str
    position: int
    call: str
    id: int


class _Stored(NamedTuple):
    position: int
    id: int
    is_unshared: bool


class Replica:
    """Its methods raise StoreError."""

    def __init__(self, store: Store, writing: "threading.Lock | None" = None) -> None:
        self.store = store
        self._database = store.database
        self._writing = writing or threading.Lock()

    @property
    def membership(self) -> Membership | None:
        if not self.store.is_shared:
            return None
        with self.store.explained():
            return Membership._make(self._database.execute("SELECT * FROM membership").fetchone())

    @property
    def position(self) -> int:
        membership = self.membership
        return membership.position if membership else 0

    def join(self, centre_id: str) -> None:
        """Everything in the store is then to be shared, and the centre's journal is read from its start."""
        with self._transaction():
            if not self.store.is_shared:
                for statement in SHARING_SCHEMA:
                    self._database.execute(statement)
            self._database.execute("DELETE FROM membership")
            self._database.execute("INSERT INTO membership VALUES (?, 0, '', 0)", [centre_id])
            self._database.execute("INSERT OR REPLACE INTO unshared SELECT position, NULL FROM journal")

    def send_unshared_again(self) -> None:
        """For a new connection. The server that took them may not be the one that we now have."""
        with self._transaction():
            self._database.execute("UPDATE unshared SET sent_by = NULL WHERE sent_by IS NOT NULL")

    def unsent(self, limit: int, clock_offset_s: float) -> list[SharedRow]:
        """In the order in which they were written, with their positions in this store."""
        with self.store.explained():
            rows = self._database.execute(
                f"SELECT position, {COLUMNS}, iif(kind = 'began', (SELECT filed FROM calls WHERE id = call), NULL)"
                " FROM unshared JOIN journal USING (position) WHERE sent_by IS NULL ORDER BY unshared.position LIMIT ?",
                [limit],
            ).fetchall()
        return [SharedRow(row[0], _cleaned(row[1:-1]), row[-1] and _number(row[-1]) + clock_offset_s) for row in rows]

    def has_unshared(self, call_id: str) -> bool:
        with self.store.explained():
            return any(each.is_unshared for each in self._stored(call_id, of_steps=False))

    def take(self, sent: Sequence[SharedRow], head: int, purged: Sequence[str], read: Sequence[SharedRow]) -> bool:
        """What came of sending, and the rows that were read next. True if any call looks different now."""
        with self._transaction() as tables:
            self._mark_as_sent(sent, head)
            gone = {*purged, *(each.row.call for each in read if each.row.kind == PURGED)}
            self._remove(tables, gone)
            by_call: dict[tuple[str, bool], list[JournalRow]] = defaultdict(list)
            for each in read:
                if each.row.call not in gone:
                    by_call[each.row.call, each.row.kind == STEP].append(each.row)
            changed = []
            for (call_id, are_steps), rows in by_call.items():
                if self._merge(call_id, are_steps, rows) and not are_steps:
                    changed.append(call_id)
            filed = {each.row.call: each.filed for each in read if each.filed is not None}
            tables.reindex(changed, filed)
            self._database.executemany("UPDATE calls SET filed = ?2 WHERE id = ?1 AND filed != ?2", filed.items())
            if read:
                last = read[-1]
                values = [last.position, last.row.call, last.row.id]
                self._database.execute("UPDATE membership SET position = ?, call = ?, id = ?", values)
            # These were passed over as being there already, so they will not come back to us.
            self._database.execute("DELETE FROM unshared WHERE sent_by <= (SELECT position FROM membership)")
        return bool(changed or gone)

    def unsent_recordings(self, limit: int) -> list[tuple[str, str | None, bool]]:
        """Each as its call, its name, and whether the call has ended. The newest come first."""
        with self.store.explained():
            return self._database.execute(
                "SELECT call, recording, ended IS NOT NULL FROM unsent_recordings LEFT JOIN calls ON id = call"
                " ORDER BY unsent_recordings.rowid DESC LIMIT ?",
                [limit],
            ).fetchall()

    def note_sent_recordings(self, call_ids: Sequence[str]) -> None:
        with self._transaction():
            self._database.executemany("DELETE FROM unsent_recordings WHERE call = ?", [[each] for each in call_ids])

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[Tables]:
        with self.store.explained():
            # What a power cut loses of these writes is read from the centre again.
            self._database.execute("PRAGMA synchronous = NORMAL")
        with self._writing, self.store.transaction() as tables:
            yield tables

    def _mark_as_sent(self, sent: Sequence[SharedRow], head: int) -> None:
        marks = [(head, each.position) for each in sent]
        self._database.executemany("UPDATE unshared SET sent_by = ? WHERE position = ?", marks)
        begun = [[each.row.call] for each in sent if each.row.kind == "began"]
        self._database.executemany("INSERT OR IGNORE INTO unsent_recordings VALUES (?)", begun)

    def _remove(self, tables: Tables, call_ids: set[str]) -> None:
        rows = [row for call_id in call_ids if (row := tables.index.row(call_id))]
        remove_recordings(self.store, rows)
        tables.remove(rows)
        for call_id in call_ids - {row.id for row in rows}:
            tables.remove_entries(call_id)

    def _merge(self, call_id: str, are_steps: bool, read: list[JournalRow]) -> bool:
        """Puts rows of the centre's after those that were read before, and ahead of the unshared. True on a change."""
        stored = self._stored(call_id, are_steps)
        shared_ids = {each.id for each in stored if not each.is_unshared}
        unshared = [each for each in stored if each.is_unshared]
        new = [row for row in read if row.id not in shared_ids]
        while new and unshared and new[0].id == unshared[0].id:  # our own, come back in the same order
            self._database.execute("DELETE FROM unshared WHERE position = ?", [unshared.pop(0).position])
            del new[0]
        if not new:
            return False
        for row in new:
            self._database.execute(f"INSERT INTO journal ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            self._database.execute("DELETE FROM unshared WHERE position = last_insert_rowid()")
        new_ids = {row.id for row in new}
        for each in unshared:
            if each.id not in new_ids:  # it moves to the end, and is sent again
                copy = f"INSERT INTO journal ({COLUMNS}) SELECT {COLUMNS} FROM journal WHERE position = ?"
                self._database.execute(copy, [each.position])
            self._database.execute("DELETE FROM journal WHERE position = ?", [each.position])
        return True

    def _stored(self, call_id: str, of_steps: bool) -> list[_Stored]:
        rows = self._database.execute(
            "SELECT position, id, EXISTS (SELECT 1 FROM unshared WHERE unshared.position = journal.position)"
            f" FROM journal WHERE call = ? AND kind {'=' if of_steps else '!='} 'step' ORDER BY position",
            [call_id],
        )
        return list(map(_Stored._make, rows))


def _cleaned(row: tuple[Any, ...]) -> JournalRow:
    """SQLite keeps anything in any column. A row that PostgreSQL refused would hold up all that follow it."""
    call, entry_id, time, node, operator, kind, data = row
    entry_id = entry_id if isinstance(entry_id, int) else 0
    return JournalRow(_text(call), entry_id, _number(time), _text(node), _text(operator), _text(kind), _text(data))


def _text(value: object) -> str:
    return str(value).replace("\0", "\ufffd")


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else 0.0
