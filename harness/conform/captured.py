"""The calls of a capture as traces: each pair of flows with its SIP messages, on one clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from harness.conform.bearers.interface import DOWNLINK, HANG_UP, SIP
from harness.conform.monitor import Monitor
from harness.conform.recorded import LONGEST_S, shows_downlink, traced
from harness.conform.trace import Signal, Trace
from modem.audio.card import FRAME_S
from modem.capture.flows import Flow
from modem.capture.packets import Endpoint
from modem.capture.reader import Capture, Sound
from modem.capture.signalling import SipSeen, remember
from modem.fec.tables import CodeTables
from modem.link.stream import QUIET
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.sip.message.syntax import readable

MOST_CALLS = 50
MOST_DIALOGS = 2000
MOST_SIGNALS = 200


@dataclass
class _Leg:
    """The flows between two ports."""

    began: float
    call_id: str | None
    monitors: dict[Flow, Monitor] = field(default_factory=dict)
    ended: set[Flow] = field(default_factory=set)
    messages: list[SipSeen] = field(default_factory=list)

    @property
    def has_modem(self) -> bool:
        return any(monitor.messages or monitor.sendings for monitor in self.monitors.values())


class _Calls:
    """Gathers the calls that have a modem signal or an MSD."""

    def __init__(self, tables: CodeTables) -> None:
        self.left_out = 0
        self._tables = tables
        self._dialogs: dict[str, list[SipSeen]] = {}
        self._with_msd: dict[str, list[SipSeen]] = {}
        self._open_legs: dict[frozenset[Endpoint], _Leg] = {}
        self._kept: list[_Leg] = []

    def take_message(self, seen: SipSeen) -> None:
        call_id = seen.message.get("call-id")
        messages = self._dialogs.get(call_id) or self._with_msd.get(call_id)
        if not messages:
            messages = remember(self._dialogs, call_id, [], MOST_DIALOGS)
        if not seen.repeat and len(messages) < MOST_SIGNALS:
            messages.append(seen)
        if seen.contents.msds and call_id not in self._with_msd:
            if len(self._with_msd) < MOST_CALLS:
                self._with_msd[call_id] = messages
            elif not seen.repeat:
                self.left_out += 1

    def take_sound(self, sound: Sound) -> None:
        flow = sound.flow
        leg = self._open_legs.setdefault(frozenset(flow.ends), _Leg(flow.began, flow.call_id))
        if flow not in leg.monitors:
            leg.monitors[flow] = Monitor(self._tables)
            # The later flow is padded. An earlier one that was slower to fill its first block is as good as on time.
            for _ in range(round(min(flow.began - leg.began, LONGEST_S) / FRAME_S)):
                leg.monitors[flow].push(QUIET)
        monitor = leg.monitors[flow]
        if monitor.now_s < LONGEST_S:
            for frame in sound.samples.reshape(-1, FRAME_SAMPLES):
                monitor.push(frame)

    def take_end(self, flow: Flow) -> None:
        leg = self._open_legs.get(frozenset(flow.ends))
        if not leg or flow not in leg.monitors:
            return
        leg.ended.add(flow)
        if len(leg.ended) < len(leg.monitors):
            return
        del self._open_legs[frozenset(flow.ends)]
        if not (leg.has_modem or leg.call_id in self._with_msd):
            return
        if len(self._kept) < MOST_CALLS:
            leg.messages = self._dialogs.get(leg.call_id or "", [])
            self._kept.append(leg)
        else:
            self.left_out += 1

    def in_order(self) -> list[_Leg]:
        """With the NG-eCalls that had no sound."""
        legs = list(self._kept)
        heard = {leg.call_id for leg in legs}
        for call_id, messages in self._with_msd.items():
            if call_id not in heard:
                legs.append(_Leg(messages[0].time, call_id, messages=messages))
        return sorted(legs, key=lambda leg: leg.began)


def traces_of_capture(path: Path, tables: CodeTables, warn: Callable[[str], None]) -> tuple[list[Trace], set[str]]:
    """Only calls with a modem signal or an MSD. With what they can show."""
    capture = Capture(path)
    calls = _Calls(tables)
    for item in capture.read():
        if isinstance(item, SipSeen):
            calls.take_message(item)
        elif isinstance(item, Sound):
            calls.take_sound(item)
        else:
            calls.take_end(item.flow)
    for note in capture.notes:
        warn(f"{path}: {note}")
    if calls.left_out:
        warn(f"{path}: {calls.left_out} calls past the first {MOST_CALLS} are left out")
    traces = [_trace(number, leg, capture.began, tables) for number, leg in enumerate(calls.in_order(), 1)]
    shows = set()
    if any(map(shows_downlink, traces)):
        shows.add(DOWNLINK)
    if any(trace.signals for trace in traces):
        shows |= {SIP, HANG_UP}
    return traces, shows


def _trace(number: int, leg: _Leg, origin: float, tables: CodeTables) -> Trace:
    monitors = list(leg.monitors.values())
    longest = max((len(each.frames) for each in monitors), default=0)
    for monitor in monitors:
        for _ in range(longest - len(monitor.frames)):
            monitor.push(QUIET)
        monitor.finish()
    name = f", {readable(leg.call_id, 40)}" if leg.call_id else ""
    trace = traced(f"call {number}, at {leg.began - origin:.1f} s{name}", monitors, tables)
    vehicle_tag = _vehicle_tag(leg.messages)
    for seen in leg.messages:
        is_vehicles_transaction = seen.message.from_tag == vehicle_tag
        from_vehicle = is_vehicles_transaction if seen.message.method else not is_vehicles_transaction
        trace.signals.append(Signal(seen.time - leg.began, from_vehicle, seen.message))
    trace.connected = bool(monitors) or bool(trace.final and trace.final.message.status < 300)
    bye = next((each for each in trace.signals if each.message.method == "BYE"), None)
    if bye and bye.from_vehicle and trace.cleared_down_s is not None:  # any other hanging up may be a person's
        trace.hung_up_s = bye.at_s
    return trace


def _vehicle_tag(messages: list[SipSeen]) -> str:
    """The vehicle is whoever sends an MSD, or else the caller."""
    requests = [each for each in messages if each.message.method]
    senders = [each for each in requests if each.contents.msds] or requests
    return senders[0].message.from_tag if senders else ""
