"""The index of calls: a row for each, worked out from the journal. It finds calls, and says which are one incident."""

import re
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from psap.incidents.call import UNDER_WAY, CallRecord, Link
from psap.incidents.caller import real_number
from psap.incidents.joining import INCIDENT_S, MAX_CALLS, Clues, clues_of, grouped
from psap.incidents.search import FEWEST_NATIONAL_DIGITS, Filter
from psap.incidents.urgency import standing_of

# A number that came with two VINs among its last so many calls is a trunk's, and stands for no vehicle.
CALLS_TO_JUDGE_A_NUMBER = 50
# A rare VIN or number is found by its key. For a common part it is quicker to walk the newest calls.
COMMON_CALLS = 2000
# A number's keys are its last 4, 6, 8 ... digits. So any 5 digits of it, or all but the first of those, begin a key.
SHORTEST_CALLER_KEY = 4
LONGEST_CALLER_KEY = 20
# Of the calls with the same VIN or number, so many either side are looked at. Tests may lie between two real calls.
NEIGHBOURS = 8
NEAR_S = 24 * 3600.0
_BACKWARDS = "<"


class Row(NamedTuple):
    """It begins with the call's Clues."""

    id: str
    started: float
    ended: float | None
    vins: str
    number: str
    kind: int
    is_from_a_file: bool
    link: int
    linked_to: str
    caller: str
    standing: int
    is_waiting: bool
    is_handled: bool
    """For its part: a call-back never keeps an incident open."""
    is_open: bool
    """The call or an order is under way."""
    recording: str | None
    filed: float
    incident: str
    urgency: int
    """The incident's kind."""
    shown_vins: str
    """Its own, or else the one that it borrows."""

    @property
    def clues(self) -> Clues:
        return Clues._make(self[: len(Clues._fields)])

    @property
    def place_in_queue(self) -> tuple[int, int, float, str]:
        return self.standing, self.urgency, self.started, self.id


class Index:
    """Its methods raise sqlite3.Error."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def row(self, call_id: str) -> Row | None:
        return next(iter(self._select("id = ?", [call_id])), None)

    def of_incidents(self, incident_ids: Sequence[str]) -> list[Row]:
        return self._select(f"incident IN ({', '.join('?' * len(incident_ids))})", incident_ids)

    def newest(self, wanted: Filter, after: Row | None, limit: int) -> list[Row]:
        """`after` is the row of `wanted.before`."""
        conditions = ["started >= ? AND started < ?"]
        values: list[object] = [wanted.since, wanted.until]
        if after:
            conditions = ["started >= ? AND +started < ? AND (started, id) < (?, ?)"]
            values += [after.started, after.id]
        if wanted.vin_part:
            self._add_vin_condition(wanted.vin_part, conditions, values)
        if wanted.caller:
            self._add_caller_keys(wanted.digits, conditions, values)
            conditions.append(
                "instr(caller, ?) AND (instr(caller, ?) OR caller LIKE '0%'"
                " AND length(ltrim(caller, '0')) >= ? AND substr(?, -length(ltrim(caller, '0'))) = ltrim(caller, '0'))"
            )
            values += [wanted.digits[-FEWEST_NATIONAL_DIGITS:], wanted.digits, FEWEST_NATIONAL_DIGITS, wanted.digits]
        return self._select(f"{' AND '.join(conditions)} ORDER BY started DESC, id DESC LIMIT ?", [*values, limit])

    def waiting(self, limit: int) -> list[Row]:
        return self._select("is_waiting ORDER BY standing, urgency, started, id LIMIT ?", [limit])

    def count_waiting(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM calls WHERE is_waiting").fetchone()[0])

    def open(self) -> list[Row]:
        return self._select("is_open", [])

    def changes_for(self, calls: Iterable[CallRecord], filed: Mapping[str, float], now: float) -> dict[str, Row]:
        """The rows of these calls as they now are, and of any other whose incident changes with them."""
        changes: dict[str, Row] = {}
        for call in sorted(calls, key=lambda each: each.started):
            old = changes.get(call.id) or self.row(call.id)
            new = self._row_of(call, old, filed.get(call.id, now), changes)
            twin = None if old else self._twin_of(new, changes)
            if twin:
                changes[call.id] = new._replace(incident=twin.incident, urgency=twin.urgency)
                continue
            changes[call.id] = new
            if old is None or self._may_change_incidents(old, new, changes):
                self._regroup(new, changes)
            if new.vins and (old is None or (old.vins, old.caller) != (new.vins, new.caller)):
                self._judge_later_calls_again(new, changes)
        return changes

    def write(self, rows: Iterable[Row]) -> None:
        for row in rows:
            old = self.row(row.id)
            if old is None:
                self._database.execute(f"INSERT INTO calls VALUES ({', '.join('?' * len(row))})", row)
            elif old != row:
                # Only what has changed, so that SQLite leaves the other indexes alone.
                changed = {name: new for name, new, was in zip(Row._fields, row, old, strict=True) if new != was}
                assignments = ", ".join(f"{name} = ?" for name in changed)
                self._database.execute(f"UPDATE calls SET {assignments} WHERE id = ?", [*changed.values(), row.id])
            if old is None or old.shown_vins != row.shown_vins:
                if old:
                    self._remove_vin_keys(old)
                self._database.executemany("INSERT OR IGNORE INTO vin_keys VALUES (?, ?)", _vin_keys(row))
            if old is None or old.caller != row.caller:
                if old:
                    self._remove_caller_keys(old)
                self._database.executemany("INSERT OR IGNORE INTO caller_keys VALUES (?, ?)", _caller_keys(row))

    def remove(self, row: Row) -> None:
        self._remove_vin_keys(row)
        self._remove_caller_keys(row)
        self._database.execute("DELETE FROM calls WHERE id = ?", [row.id])

    def _remove_vin_keys(self, row: Row) -> None:
        self._database.executemany("DELETE FROM vin_keys WHERE key = ? AND call = ?", _vin_keys(row))

    def _remove_caller_keys(self, row: Row) -> None:
        self._database.executemany("DELETE FROM caller_keys WHERE key = ? AND call = ?", _caller_keys(row))

    def _narrow_to(self, found: str, keys: list[str], conditions: list[str], values: list[object]) -> None:
        """To the calls that this query finds, if they are few."""
        if not self._database.execute(f"{found} LIMIT 1 OFFSET {COMMON_CALLS}", keys).fetchone():
            conditions.append(f"id IN ({found})")
            values += keys

    def _add_caller_keys(self, digits: str, conditions: list[str], values: list[object]) -> None:
        if not re.fullmatch(rf"[0-9]{{{SHORTEST_CALLER_KEY + 1},{LONGEST_CALLER_KEY}}}", digits):
            return
        ends = [digits[-length:] for length in range(FEWEST_NATIONAL_DIGITS - 1, len(digits))]
        by_beginning = "SELECT call FROM caller_keys WHERE key >= ? AND key < ?"
        as_national = f"SELECT call FROM caller_keys WHERE key IN ({', '.join('?' * len(ends))})"
        found = f"{by_beginning} UNION ALL {by_beginning} UNION ALL {as_national}"
        self._narrow_to(found, [digits, digits + "~", digits[1:], digits[1:] + "~", *ends], conditions, values)

    def _add_vin_condition(self, part: str, conditions: list[str], values: list[object]) -> None:
        backwards = _BACKWARDS + part[::-1]
        ranges = [part, part + "~", backwards, backwards + "~"]
        by_key = "SELECT call FROM vin_keys WHERE key >= ? AND key < ?"
        self._narrow_to(f"{by_key} UNION ALL {by_key}", ranges, conditions, values)
        conditions.append("(instr(' ' || shown_vins, ?) OR instr(shown_vins || ' ', ?))")
        values += [f" {part}", f"{part} "]

    def _row_of(self, call: CallRecord, old: Row | None, filed: float, changes: Mapping[str, Row]) -> Row:
        if old and old.caller == call.caller:
            number_is_shared = not old.number
        else:
            number_is_shared = self._has_served_two_vehicles(call.caller, call.started, changes)
        clues = clues_of(call, number_is_shared)
        return Row(
            *clues,
            caller=call.caller,
            standing=int(standing_of(call)),
            is_waiting=call.is_waiting,
            is_handled=call.handled or (call.source == "call-back" and not call.msds),
            is_open=call.ended is None or any(order.state == UNDER_WAY for order in call.orders),
            recording=call.recording,
            filed=old.filed if old else filed,
            incident=old.incident if old else call.id,
            urgency=old.urgency if old else clues.kind,
            shown_vins=old.shown_vins if old else clues.vins,
        )

    def _has_served_two_vehicles(self, caller: str, before: float, changes: Mapping[str, Row]) -> bool:
        if not caller:
            return False
        earlier = "SELECT vins FROM calls WHERE caller = ? AND caller != '' AND started < ? AND vins != ''"
        stored = self._database.execute(
            f"SELECT DISTINCT vins FROM ({earlier} ORDER BY started DESC LIMIT ?)",
            [caller, before, CALLS_TO_JUDGE_A_NUMBER],
        )
        texts = [vins for (vins,) in stored]
        texts += [row.vins for row in changes.values() if row.caller == caller and row.started < before]
        return len({vin for text in texts for vin in text.split()}) > 1

    def _judge_later_calls_again(self, row: Row, changes: dict[str, Row]) -> None:
        """A VIN may come after calls that began later, from a slow modem or from another node."""
        number = real_number(row.caller)
        if not number:
            return
        later = "number = ? AND number != '' AND NOT is_from_a_file AND started > ? ORDER BY started LIMIT ?"
        ids = [each.id for each in self._select(later, [number, row.started, CALLS_TO_JUDGE_A_NUMBER])]
        ids += [each.id for each in changes.values() if each.number == number and each.started > row.started]
        for call_id in ids:
            each = changes.get(call_id) or self.row(call_id)
            if each and each.number and self._has_served_two_vehicles(each.caller, each.started, changes):
                changes[call_id] = each._replace(number="")
                self._regroup(changes[call_id], changes, also=self._neighbours(each, changes))

    def _twin_of(self, row: Row, changes: Mapping[str, Row]) -> Row | None:
        """The vehicle's last call, if the rules must put this new one beside it. That saves working them out."""
        if not row.vins or " " in row.vins or row.is_from_a_file or row.link != Link.NONE:
            return None
        if self._has_a_call_from(row.started, changes):
            return None
        alike = self._select("vins = ? AND vins != '' AND NOT is_from_a_file ORDER BY started DESC LIMIT 1", [row.vins])
        alike = [each for each in (*alike, *changes.values()) if each.vins == row.vins and not each.is_from_a_file]
        last = max(alike, key=lambda each: (each.started, each.id), default=None)
        if last is None:
            return None
        last = changes.get(last.id, last)
        is_twin = (last.number, last.kind, last.link) == (row.number, row.kind, Link.NONE)
        if not is_twin or (last.ended is not None and row.started >= last.ended + INCIDENT_S):
            return None
        (stored,) = self._database.execute("SELECT count(*) FROM calls WHERE incident = ?", [last.incident]).fetchone()
        return last if stored + len(changes) < MAX_CALLS else None

    def _may_change_incidents(self, old: Row, new: Row, changes: Mapping[str, Row]) -> bool:
        if old.clues == new.clues:
            return False
        if new.ended is not None and old.clues == new.clues._replace(ended=None):
            return self._has_a_call_from(new.ended + INCIDENT_S, changes)  # an end matters only to much later calls
        return True

    def _has_a_call_from(self, started: float, changes: Mapping[str, Row]) -> bool:
        stored = self._database.execute("SELECT 1 FROM calls WHERE started >= ? LIMIT 1", [started]).fetchone()
        return bool(stored) or any(row.started >= started for row in changes.values())

    def _regroup(self, changed: Row, changes: dict[str, Row], also: Sequence[Row] = ()) -> None:
        """Gives what the rules would give on all calls, in whatever order those came. Every node must find the same.

        An incident that gains or loses a call may then fit calls that the changed one has nothing to do with.
        """
        pending = [changed]
        seen: set[str] = set()
        incident_ids = {changes.get(each.id, each).incident for each in also}
        while pending:
            seen.update(row.id for row in pending)
            near = list(pending)
            # Of an incident's calls that are alike, the latest stands for all.
            by_time = sorted(pending, key=lambda row: row.started)
            for row in {(row.incident, row.vins, row.number, row.linked_to): row for row in by_time}.values():
                near += self._neighbours(row, changes)
            near += self._linked_to([row.id for row in pending], changes)
            incident_ids.update(changes.get(each.id, each).incident for each in near)
            rows = {row.id: row for row in self.of_incidents(list(incident_ids)) if row.id not in changes}
            rows |= {row.id: row for row in changes.values() if row.incident in incident_ids}
            regrouped = _regrouped(rows)
            pending = [row for row in _touched(changed, rows, regrouped) if row.id not in seen]
        changes.update((row.id, row) for row in regrouped)

    def _linked_to(self, call_ids: list[str], changes: Mapping[str, Row]) -> list[Row]:
        stored = self._select(f"linked_to != '' AND linked_to IN ({', '.join('?' * len(call_ids))})", call_ids)
        return stored + [row for row in changes.values() if row.linked_to in call_ids]

    def _neighbours(self, row: Row, changes: Mapping[str, Row]) -> list[Row]:
        """The call that it is linked to, and the nearest ones with its VIN or its number."""
        linked = (changes.get(row.linked_to) or self.row(row.linked_to)) if row.linked_to else None
        neighbours = [linked] if linked else []
        if row.is_from_a_file:
            return neighbours
        for column in ("vins", "number"):
            value = getattr(row, column)
            if not value:
                continue
            unwritten = [each for each in changes.values() if getattr(each, column) == value and each.id != row.id]
            alike = f"{column} = ? AND {column} != '' AND NOT is_from_a_file AND id != ?"
            values = [value, row.id, row.started, NEIGHBOURS]
            neighbours += self._select(f"{alike} AND started <= ? ORDER BY started DESC LIMIT ?", values)
            neighbours += self._select(f"{alike} AND started > ? ORDER BY started LIMIT ?", values)
            neighbours += sorted(unwritten, key=lambda each: abs(each.started - row.started))[:NEIGHBOURS]
        return [each for each in neighbours if each is linked or _are_near(row, each)]

    def _select(self, condition: str, values: Sequence[Any]) -> list[Row]:
        return list(map(Row._make, self._database.execute(f"SELECT * FROM calls WHERE {condition}", values)))


def _regrouped(rows: Mapping[str, Row]) -> list[Row]:
    """Those that the rules change."""
    changed = []
    for group in grouped(row.clues for row in rows.values()):
        incident_id = group.calls[0].id
        borrowed_vin = next(iter(group.vins)) if len(group.vins) == 1 else ""
        for call in group.calls:
            row = rows[call.id]
            shown_vins = row.vins or borrowed_vin
            if (row.incident, row.urgency, row.shown_vins) != (incident_id, group.kind, shown_vins):
                changed.append(row._replace(incident=incident_id, urgency=int(group.kind), shown_vins=shown_vins))
    return changed


def _touched(changed: Row, rows: Mapping[str, Row], regrouped: Sequence[Row]) -> list[Row]:
    """The calls of each incident that the changed call or a moved one has left or joined."""
    after = {**rows, **{row.id: row for row in regrouped}}
    causes = [changed.id, *(row.id for row in regrouped if row.incident != rows[row.id].incident)]
    incident_ids = {each[call_id].incident for call_id in causes for each in (rows, after)}
    return [row for row in rows.values() if row.incident in incident_ids or after[row.id].incident in incident_ids]


def _are_near(one: Row, other: Row) -> bool:
    """An incident may be kept going by calls that have neither this VIN nor this number, so this is generous."""
    earlier, later = sorted((one, other), key=lambda row: row.started)
    return earlier.ended is None or later.started - earlier.ended < NEAR_S


def _caller_keys(row: Row) -> list[tuple[str, str]]:
    runs = re.findall(r"[0-9]+", row.caller)
    ends = (run[-length:] for run in runs for length in range(SHORTEST_CALLER_KEY, len(run) + 1, 2))
    return [(end[:LONGEST_CALLER_KEY], row.id) for end in ends]


def _vin_keys(row: Row) -> list[tuple[str, str]]:
    """Each VIN forwards and backwards, so that both its beginning and its end can be looked up."""
    return [(key, row.id) for vin in row.shown_vins.split() for key in (vin, _BACKWARDS + vin[::-1])]
