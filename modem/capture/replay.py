"""Runs a receiver over a captured call. What was heard at several hops, or came back as an echo, is told once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from modem.arrays import Floats
from modem.audio.files.replay import replay
from modem.capture.calls import CapturedCall
from modem.capture.flows import Flow
from modem.capture.sound import both_directions
from modem.fec.tables import CodeTables
from modem.link.events import Event, MsdReceived, SyncHeard, UplinkLost

SAME_EVENT_S = 1.0
# A worse hop may need every RV that is sent.
SAME_MSD_S = 20.0


@dataclass(frozen=True)
class Heard:
    flow: Flow
    event: Event
    """Its time counts from the flow's beginning."""

    @property
    def time(self) -> float:
        return self.flow.began + self.event.at_s


@dataclass(frozen=True)
class ReplayedCall:
    call: CapturedCall
    heard: list[Heard]
    """In order of time."""

    @property
    def in_band_msds(self) -> list[tuple[Flow, MsdReceived]]:
        return [(each.flow, each.event) for each in self.heard if isinstance(each.event, MsdReceived)]

    @property
    def has_sip_msd(self) -> bool:
        return any(seen.contents.msds for seen in self.call.signalling)

    @cached_property
    def uplink(self) -> Flow | None:
        """Where the vehicle's transmission was heard best, if there was one."""
        if self.in_band_msds:
            return self.in_band_msds[0][0]
        lost = (each for each in self.heard if isinstance(each.event, UplinkLost) and each.event.bits_heard)
        return next((each.flow for each in lost), None)

    @property
    def heard_sync(self) -> bool:
        return any(isinstance(each.event, SyncHeard) for each in self.heard)

    @property
    def listened_at(self) -> Flow | None:
        """The uplink, or else a flow with any modem signal, or with any sound."""
        flows = [each.flow for each in self.heard] + [hop.flow for hop in self.call.hops if hop.flow.has_sound]
        return self.uplink or next(iter(flows), None)

    def sound(self, origin: float) -> Iterator[Floats]:
        """Both directions at one hop. The uplink is the first, if it is known."""
        return both_directions(self.call, origin, self.listened_at)


def replay_call(call: CapturedCall, tables: CodeTables, receiver: str = "learned") -> ReplayedCall:
    flows = [hop.flow for hop in call.hops if hop.flow.has_sound and not hop.is_copy]
    heard: list[Heard] = []
    for flow in flows:
        blocks = (block.reshape(-1, 1) for block in flow.sound())
        own = [Heard(flow, event) for _, event in replay(blocks, tables, receiver)]
        heard = _merged(heard, own)
    return ReplayedCall(call, sorted(heard, key=lambda each: each.time))


def _merged(known: list[Heard], own: list[Heard]) -> list[Heard]:
    """Each known event stands for at most one of another flow's, so that an MSD that is sent twice counts twice."""
    unmatched: dict[object, list[Heard]] = {}
    for each in known:
        unmatched.setdefault(_meaning(each.event), []).append(each)
    merged = list(known)
    for each in own:
        candidates = unmatched.get(_meaning(each.event), [])
        same = next((other for other in candidates if _are_one(other, each)), None)
        if same:
            candidates.remove(same)
        else:
            merged.append(each)
    return merged


def _meaning(event: Event) -> object:
    """An event without what differs from hop to hop."""
    if isinstance(event, MsdReceived):
        return event.payload
    if isinstance(event, SyncHeard | UplinkLost):
        return event.name
    return replace(event, at_sample=0)


def _are_one(first: Heard, second: Heard) -> bool:
    were_up_together = max(first.flow.began, second.flow.began) < min(first.flow.heard_at, second.flow.heard_at)
    limit_s = SAME_MSD_S if isinstance(first.event, MsdReceived) else SAME_EVENT_S
    return were_up_together and abs(first.time - second.time) < limit_s
