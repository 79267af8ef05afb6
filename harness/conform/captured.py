"""The calls of a capture as traces: both directions at one hop, with the SIP messages, on one clock."""

from collections.abc import Callable
from pathlib import Path

from harness.conform.bearers.interface import DOWNLINK, HANG_UP, SIP
from harness.conform.recorded import LONGEST_S, listened, shows_downlink, traced
from harness.conform.trace import Signal, Trace
from modem.audio.files.replay import within
from modem.capture.reader import Capture
from modem.capture.replay import ReplayedCall, replay_call
from modem.capture.signalling import SipSeen
from modem.fec.tables import CodeTables
from modem.phy.waveforms import SAMPLE_RATE_HZ
from modem.telephone.sip.message.syntax import readable

MOST_CALLS = 50


def traces_of_capture(path: Path, tables: CodeTables, warn: Callable[[str], None]) -> tuple[list[Trace], set[str]]:
    """Only calls with a modem signal or an MSD. With what they can show."""
    capture = Capture(path)
    traces: list[Trace] = []
    left_out = 0
    for call in capture.calls():
        replayed = replay_call(call, tables)
        if not (replayed.heard or replayed.has_sip_msd):
            continue
        if len(traces) == MOST_CALLS:
            left_out += 1
            continue
        trace = trace_of(replayed, capture.began, tables)
        has_modem = any(monitor.messages or monitor.sendings for monitor in (trace.uplink, trace.downlink))
        if has_modem or replayed.has_sip_msd:
            traces.append(trace)
    for note in capture.notes:
        warn(f"{path}: {note}")
    if left_out:
        warn(f"{path}: {left_out} calls past the first {MOST_CALLS} are left out")
    shows = set()
    if any(map(shows_downlink, traces)):
        shows.add(DOWNLINK)
    if any(trace.signals for trace in traces):
        shows |= {SIP, HANG_UP}
    return traces, shows


def connected_at(replayed: ReplayedCall) -> float:
    """A trace's seconds count from here: the first sound at the hop that is listened to."""
    flow = replayed.listened_at
    if flow is None:
        return replayed.call.began
    return min(hop.flow.began for hop in replayed.call.hops if set(hop.flow.ends) == set(flow.ends))


def trace_of(replayed: ReplayedCall, capture_began: float, tables: CodeTables, longest_s: float = LONGEST_S) -> Trace:
    call = replayed.call
    origin = connected_at(replayed)
    title = f"call {call.number}, at {origin - capture_began:.1f} s"
    if call.call_ids:
        title += f", {readable(call.call_ids[0], 40)}"
    monitors = listened(within(replayed.sound(origin), 0, int(longest_s * SAMPLE_RATE_HZ)), tables, title)
    trace = traced(title, monitors, tables)
    # A message from beyond a back-to-back user agent has other tags, and is there only for its MSD.
    own = [seen for seen in call.signalling if seen.message.call_id == call.call_ids[0]]
    vehicle_tag = _vehicle_tag(own)
    for seen in call.signalling:
        is_vehicles_transaction = seen.message.from_tag == vehicle_tag or seen.message.call_id != call.call_ids[0]
        from_vehicle = is_vehicles_transaction if seen.message.method else not is_vehicles_transaction
        trace.signals.append(Signal(seen.time - origin, from_vehicle, seen.message))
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
