"""The calls of a capture as traces: each pair of flows with its SIP messages, on one clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from harness.conform.bearers import DOWNLINK, HANG_UP, SIP
from harness.conform.ear import Ear
from harness.conform.recorded import LONGEST_S, shows_downlink, traced
from harness.conform.trace import Signal, Trace
from modem.audio.card import FRAME_S
from modem.audio.packets import Endpoint
from modem.fec.tables import CodeTables
from modem.link.stream import QUIET
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.capture.flows import Flow
from modem.telephone.capture.reader import Capture, FlowEnded, Sound
from modem.telephone.capture.signalling import SipSeen, remember
from modem.telephone.sip.message.syntax import readable

MOST_CALLS = 50
MOST_DIALOGS = 2000
MOST_SIGNALS = 200


@dataclass
class _Leg:
    began: float
    call_id: str | None
    ears: dict[Flow, Ear] = field(default_factory=dict)
    ended: set[Flow] = field(default_factory=set)

    @property
    def has_modem(self) -> bool:
        return any(ear.messages or ear.sendings for ear in self.ears.values())


def traces_of_capture(path: Path, tables: CodeTables, warn: Callable[[str], None]) -> tuple[list[Trace], set[str]]:
    """Only calls with a modem signal or an MSD. With what they can show."""
    capture = Capture(path)
    dialogs: dict[str, list[SipSeen]] = {}
    with_msd: dict[str, list[SipSeen]] = {}
    legs: dict[frozenset[Endpoint], _Leg] = {}
    kept: list[tuple[_Leg, list[SipSeen]]] = []
    left_out = 0
    for item in capture.read():
        if isinstance(item, SipSeen):
            call_id = item.message.get("call-id")
            seen = dialogs.get(call_id) or with_msd.get(call_id) or remember(dialogs, call_id, [], MOST_DIALOGS)
            seen += [item] * (not item.repeat and len(seen) < MOST_SIGNALS)
            if item.contents.msds and call_id not in with_msd:
                left_out += len(with_msd) == MOST_CALLS and not item.repeat
                with_msd |= {call_id: seen} if len(with_msd) < MOST_CALLS else {}
        elif isinstance(item, Sound):
            _hear(legs.setdefault(frozenset(item.flow.ends), _Leg(item.flow.began, item.flow.call_id)), item, tables)
        elif (leg := _ended(legs, item)) and (leg.has_modem or leg.call_id in with_msd):
            left_out += len(kept) == MOST_CALLS
            kept += [(leg, dialogs.get(leg.call_id or "", []))] * (len(kept) < MOST_CALLS)
    heard = {leg.call_id for leg, _ in kept}
    kept += [(_Leg(seen[0].time, call_id), seen) for call_id, seen in with_msd.items() if call_id not in heard]
    for note in (*capture.notes, *[f"{left_out} calls past the first {MOST_CALLS} are left out"] * bool(left_out)):
        warn(f"{path}: {note}")
    kept.sort(key=lambda pair: pair[0].began)
    traces = [_trace(number, leg, seen, capture.began, tables) for number, (leg, seen) in enumerate(kept, 1)]
    shows = {DOWNLINK} if any(map(shows_downlink, traces)) else set()
    return traces, shows | ({SIP, HANG_UP} if any(trace.signals for trace in traces) else set())


def _hear(leg: _Leg, sound: Sound, tables: CodeTables) -> None:
    if sound.flow not in leg.ears:
        ear = leg.ears[sound.flow] = Ear(tables)
        # The later flow is padded, and an earlier one that was slower to fill its first block is as good as on time.
        for _ in range(min(round((sound.flow.began - leg.began) / FRAME_S), round(LONGEST_S / FRAME_S))):
            ear.push(QUIET)
    ear = leg.ears[sound.flow]
    for frame in sound.samples.reshape(-1, FRAME_SAMPLES) if ear.now_s < LONGEST_S else ():
        ear.push(frame)


def _ended(legs: dict[frozenset[Endpoint], _Leg], item: FlowEnded) -> _Leg | None:
    leg = legs.get(key := frozenset(item.flow.ends))
    if not leg or item.flow not in leg.ears:
        return None
    leg.ended.add(item.flow)
    return legs.pop(key) if len(leg.ended) == len(leg.ears) else None


def _trace(number: int, leg: _Leg, seen: list[SipSeen], origin: float, tables: CodeTables) -> Trace:
    ears = list(leg.ears.values())
    for ear in ears:
        for _ in range(max(len(each.frames) for each in ears) - len(ear.frames)):
            ear.push(QUIET)
        ear.finish()
    name = f", {readable(leg.call_id, 40)}" if leg.call_id else ""
    trace = traced(f"call {number}, at {leg.began - origin:.1f} s{name}", ears, tables)
    # The vehicle is whoever sends an MSD, or else the caller.
    requests = [each for each in seen if each.message.method]
    vehicle = next((each.message.from_tag for each in sorted(requests, key=lambda each: not each.contents.msds)), "")
    trace.signals = [
        Signal(each.time - leg.began, (each.message.from_tag == vehicle) == bool(each.message.method), each.message)
        for each in seen
    ]
    trace.connected = bool(ears) or bool(trace.final and trace.final.message.status < 300)
    bye = next((each for each in trace.signals if each.message.method == "BYE"), None)
    if bye and bye.from_vehicle and trace.cleared_down_s is not None:  # any other hanging up may be a person's
        trace.hung_up_s = bye.at_s
    return trace
