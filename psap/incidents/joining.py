"""Which calls are one incident.

Calls are taken in the order of their start. Each joins an earlier incident by the first of these that fits:

1. An operator joined it, or split it off.
2. It is a call-back, and brings no other VIN.
3. It has the incident's VIN.
4. It has the incident's real telephone number, and no VIN contradicts that.

A test call and a real call are never in one incident. A call without data may be real, so it joins no test either.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from psap.incidents.call import CallRecord, Link
from psap.incidents.caller import real_number, real_vin
from psap.incidents.urgency import Kind, kind_of_call

# EN 16062's T9: for this long a vehicle stays reachable, and what it does belongs to one incident.
INCIDENT_S = 3600.0
# A unit on a test bench may call for days. Its next call then begins a new incident.
MAX_CALLS = 50


class Clues(NamedTuple):
    """All that the rules need to know of a call."""

    id: str
    started: float
    ended: float | None
    vins: str
    """With spaces between. Only a faulty unit, or a line with no signalling, gives several."""
    number: str
    """Empty unless it stands for one vehicle."""
    kind: int
    is_from_a_file: bool
    """Its time is only a guess, so no rule joins it."""
    link: int
    linked_to: str


def clues_of(call: CallRecord, number_is_shared: bool = False) -> Clues:
    vins = sorted({real_vin(msd.vin) for msd in call.msds} - {""})
    number = "" if number_is_shared or call.number_is_shared else real_number(call.caller)
    return Clues(
        id=call.id,
        started=call.started,
        ended=call.ended,
        vins=" ".join(vins),
        number=number,
        kind=int(kind_of_call(call)),
        is_from_a_file=call.source == "file",
        link=int(call.link),
        linked_to=call.linked_to,
    )


@dataclass
class Group:
    """The calls of one incident, oldest first."""

    calls: list[Clues] = field(default_factory=list)
    vins: set[str] = field(default_factory=set)
    numbers: set[str] = field(default_factory=set)
    kind: int = Kind.NO_DATA
    active_until: float = -math.inf

    def add(self, call: Clues) -> None:
        self.calls.append(call)
        self.vins.update(call.vins.split())
        if call.kind != Kind.NO_DATA and (self.kind == Kind.NO_DATA or call.kind < self.kind):
            self.kind = call.kind
        if not call.is_from_a_file:
            self.numbers.add(call.number)
            self.active_until = max(self.active_until, math.inf if call.ended is None else call.ended)


def grouped(calls: Iterable[Clues]) -> list[Group]:
    groups: list[Group] = []
    group_of: dict[str, Group] = {}
    for call in sorted(calls, key=lambda each: (each.started, each.id)):
        group = _by_link(call, group_of.get(call.linked_to)) if call.linked_to else None
        if group is None and call.link != Link.SPLIT and not call.is_from_a_file:
            group = _by_identity(call, groups)
        if group is None:
            group = Group()
            groups.append(group)
        group.add(call)
        group_of[call.id] = group
    return groups


def mixes_test_and_real(one: int, other: int) -> bool:
    return Kind.NO_DATA not in (one, other) and (one == Kind.TEST) != (other == Kind.TEST)


def _by_link(call: Clues, group: Group | None) -> Group | None:
    if group is None or mixes_test_and_real(call.kind, group.kind):
        return None
    brings_another_vin = bool(group.vins) and not group.vins.issuperset(call.vins.split())
    if call.link == Link.CALL_BACK and brings_another_vin:
        return None
    return group


def _by_identity(call: Clues, groups: list[Group]) -> Group | None:
    by_number = None
    for group in reversed(groups):
        if (call.kind == Kind.TEST) != (group.kind == Kind.TEST):
            continue
        if call.started >= group.active_until + INCIDENT_S or len(group.calls) >= MAX_CALLS:
            continue
        if call.vins in group.vins:
            return group
        if by_number is None and call.number and call.number in group.numbers:
            vins = group.vins.union(call.vins.split())
            if len(vins) <= 1:
                by_number = group
    return by_number
