"""Pairs the vehicle's calls with the PSAP's, although their clocks differ.

An MSD that both ends logged shows the clocks' difference at that moment. Every other call is paired by time, with
the difference at the nearest such MSD, so that a clock that drifts or is set in mid-trial does no harm.
"""

import bisect
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

TOLERANCE_S = 4.0
# Further than this from the vehicle's calls, a call in the PSAP's store belongs to something else.
SAME_TRIAL_S = 600.0
VOTING_CALLS = 200


@dataclass(frozen=True, slots=True)
class Sighting:
    time: float
    payload: int | None
    """A hash of the first MSD."""
    connected: bool = True


@dataclass(frozen=True)
class Joined:
    partners: dict[int, int]
    """The PSAP's index, by the vehicle's."""
    psap_only: dict[int, int]
    """The index of the vehicle's nearest call, by the PSAP's."""
    offset_s: float | None
    """How far the PSAP's clock is ahead, as a median."""


def join(vehicle: Sequence[Sighting], psap: Sequence[Sighting]) -> Joined:
    partners = _paired_by_msd(vehicle, psap)
    anchors = [(ours, psap[theirs].time - vehicle[ours].time) for ours, theirs in partners.items()]
    anchors = anchors or _voted_anchor(vehicle, psap)
    if not anchors:
        return Joined({}, {}, None)
    taken = set(partners.values())
    free = sorted((call.time, index) for index, call in enumerate(psap) if index not in taken)
    expected = []
    for index, call in enumerate(vehicle):
        after = bisect.bisect_left(anchors, (index,))
        for _, offset_s in anchors[max(after - 1, 0) : after + 1]:
            time = call.time + offset_s
            expected.append((time, index))
            if not call.connected or index in partners:
                continue
            place = _nearest(free, time)
            if place is not None and abs(free[place][0] - time) <= TOLERANCE_S:
                partners[index] = free.pop(place)[1]
    expected.sort()
    psap_only = {}
    for time, theirs in free:
        when, ours = expected[_nearest(expected, time) or 0]
        if abs(when - time) <= SAME_TRIAL_S:
            psap_only[theirs] = ours
    return Joined(partners, psap_only, statistics.median(offset_s for _, offset_s in anchors))


def _paired_by_msd(vehicle: Sequence[Sighting], psap: Sequence[Sighting]) -> dict[int, int]:
    """Only an MSD that each end has once says which call it was."""
    at_vehicle = Counter(call.payload for call in vehicle)
    at_psap = Counter(call.payload for call in psap)
    theirs = {call.payload: index for index, call in enumerate(psap) if call.payload is not None}
    return {
        index: theirs[call.payload]
        for index, call in enumerate(vehicle)
        if call.payload in theirs and at_vehicle[call.payload] == at_psap[call.payload] == 1
    }


def _nearest(timed: list[tuple[float, int]], time: float) -> int | None:
    after = bisect.bisect_left(timed, (time,))
    neighbours = range(max(after - 1, 0), min(after + 1, len(timed)))
    return min(neighbours, key=lambda place: abs(timed[place][0] - time), default=None)


def _voted_anchor(vehicle: Sequence[Sighting], psap: Sequence[Sighting]) -> list[tuple[int, float]]:
    """With no MSD in common: the difference under which the most calls coincide, and the smallest of those."""
    ours = [call for call in vehicle if call.connected][-VOTING_CALLS:] or vehicle[-VOTING_CALLS:]
    offsets = sorted(theirs.time - call.time for call in ours for theirs in psap[-VOTING_CALLS:])

    def support(offset: float) -> tuple[int, float]:
        return bisect.bisect(offsets, offset + 1) - bisect.bisect_left(offsets, offset - 1), -abs(offset)

    return [(0, max(offsets, key=support))] if offsets else []
