"""Finds flows that carry the same packets a moment apart: one direction of one call, seen at two hops.

A test tool may play the same file into many calls at once, so equal packets are not enough. The addresses must also
be such that one flow could follow from the other.
"""

from dataclasses import dataclass, field

from modem.capture.flows import Flow
from modem.capture.packets import Ends
from modem.telephone.sip.media.rtp import Packet

LONGEST_HOP_S = 0.3
# Where the addresses prove little, or the relay has written new headers, only a quick copy is believed.
SHORT_HOP_S = 0.05
LEAST_IDENTICAL_SHARE = 0.75
# Higher, since any two calls have the same control messages.
LEAST_ALIKE_SHARE = 0.9
LEAST_ALIKE_PACKETS = 10
MOST_SIGHTINGS = 12

_Sighting = tuple["_Tally", float, Packet]


@dataclass(eq=False)
class Match:
    """What two flows have in common."""

    flows: tuple[Flow, Flow]
    longest_lag_s: float
    identical: int = 0
    """Packets that are the same in header and payload."""
    alike: int = 0
    """Packets with the same payload, not counting a silence."""
    identical_lags_s: float = 0.0
    """Summed, of the second flow behind the first."""
    alike_lags_s: float = 0.0

    @property
    def lag_s(self) -> float:
        """Identical packets tell it best, since a payload alone may recur."""
        if self.identical:
            return self.identical_lags_s / self.identical
        return self.alike_lags_s / max(self.alike, 1)

    @property
    def earlier(self) -> Flow:
        return self.flows[0] if self.lag_s >= 0 else self.flows[1]

    @property
    def later(self) -> Flow:
        return self.flows[1] if self.lag_s >= 0 else self.flows[0]

    @property
    def is_exact(self) -> bool:
        return self.identical >= LEAST_IDENTICAL_SHARE * min(flow.packets for flow in self.flows)


@dataclass(eq=False)
class _Tally:
    flow: Flow
    payload: bytes = b""
    changes: int = 0
    """Packets whose payload differs from the one before."""
    matches: dict["_Tally", Match | None] = field(default_factory=dict)
    """None for a flow that the addresses rule out."""


class CopyFinder:
    def __init__(self) -> None:
        self._tallies: dict[Flow, _Tally] = {}
        self._recent: dict[bytes | Packet, list[_Sighting]] = {}
        self._older: dict[bytes | Packet, list[_Sighting]] = {}
        self._turned_at = 0.0

    def add(self, flow: Flow, time: float, packet: Packet) -> None:
        if abs(time - self._turned_at) > LONGEST_HOP_S:
            self._older = self._recent
            self._recent = {}
            self._turned_at = time
        tally = self._tallies.get(flow)
        if tally is None:
            tally = self._tallies[flow] = _Tally(flow)
        has_changed = packet.payload != tally.payload
        tally.payload = packet.payload
        tally.changes += has_changed
        # Silence is the same in every call, so there the header must match too.
        key = packet.payload if has_changed else packet
        sightings = self._recent.get(key) or self._older.get(key) or []
        if sightings:
            self._compare(tally, time, packet, sightings, has_changed)
        self._recent[key] = [*sightings[-MOST_SIGHTINGS:], (tally, time, packet)]

    def sources(self, flow: Flow) -> list[Match]:
        """The flows that this one may be a copy of, the likeliest first."""
        tally = self._tallies.get(flow)
        if tally is None:
            return []
        found = []
        for other, match in tally.matches.items():
            if match and match.later is flow:
                enough_alike = max(LEAST_ALIKE_PACKETS, LEAST_ALIKE_SHARE * min(tally.changes, other.changes))
                if match.is_exact or match.alike >= enough_alike:
                    found.append(match)
        return sorted(found, key=lambda match: (not match.is_exact, abs(match.lag_s), -match.earlier.channel))

    def followers(self, flow: Flow) -> list[Flow]:
        tally = self._tallies.get(flow)
        matches = tally.matches.values() if tally else []
        return [match.later for match in matches if match and match.earlier is flow]

    def forget(self, flow: Flow) -> None:
        tally = self._tallies.pop(flow, None)
        if tally:
            for other in tally.matches:
                del other.matches[tally]
            tally.matches.clear()

    def _compare(self, tally: _Tally, time: float, packet: Packet, sightings: list[_Sighting], changed: bool) -> None:
        counted = {tally}
        for other, other_time, other_packet in reversed(sightings):
            if other in counted or other.flow not in self._tallies:
                continue
            if other not in tally.matches:
                tally.matches[other] = other.matches[tally] = _possible_match(other.flow, tally.flow)
            match = tally.matches[other]
            if match is None:
                continue
            is_identical = packet == other_packet
            lag_s = time - other_time
            if abs(lag_s) > (match.longest_lag_s if is_identical else SHORT_HOP_S):
                continue
            counted.add(other)
            if match.flows[0] is tally.flow:
                lag_s = -lag_s
            if is_identical:
                match.identical += 1
                match.identical_lags_s += lag_s
            if changed:
                match.alike += 1
                match.alike_lags_s += lag_s


def on_one_host(first: Ends, second: Ends) -> bool:
    return len({host for host, _ in (*first, *second)}) == 1


def _possible_match(first: Flow, second: Flow) -> Match | None:
    if first.ends in (second.ends, second.ends[::-1]):  # a later call, or an echo
        return None
    if on_one_host(first.ends, second.ends):
        shares_an_end = first.ends[0] == second.ends[0] or first.ends[1] == second.ends[1]
        return None if shares_an_end else Match((first, second), SHORT_HOP_S)
    if _could_follow(first.ends, second.ends) or _could_follow(second.ends, first.ends):
        return Match((first, second), LONGEST_HOP_S)
    return None


def _could_follow(first: Ends, second: Ends) -> bool:
    (first_source, first_destination), (source, destination) = first, second
    same_sender = source[0] == first_source[0]
    same_receiver = destination[0] == first_destination[0]
    if source[0] == first_destination[0]:  # a relay
        return True
    if same_sender and same_receiver:  # calls side by side
        return False
    if same_sender or same_receiver:  # NAT changes one end, and leaves the other its port
        return source == first_source or destination == first_destination
    return True  # the hops between were not captured
