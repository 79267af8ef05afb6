"""Somebody else's call as a trace: from a recording, whose channels are told apart by what is on them."""

from collections.abc import Iterable
from pathlib import Path

from harness.conform.bearers.interface import DOWNLINK
from harness.conform.monitor import ACK, HIGHER_ACK, NACK, SEND, START, Monitor
from harness.conform.trace import Trace
from modem.arrays import Floats
from modem.audio.files.recordings import Headerless, read_recording
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.stream import QUIET, Framer, as_samples

LONGEST_S = 900.0
MOST_CHANNELS = 8


def listened(blocks: Iterable[Floats], tables: CodeTables, name: str) -> list[Monitor]:
    """A monitor for each column."""
    monitors: list[Monitor] = []
    framers: list[Framer] = []
    for block in blocks:
        if block.shape[1] > MOST_CHANNELS or (monitors and monitors[0].now_s > LONGEST_S):
            raise AudioError(f"{name} has over {LONGEST_S:g} s or {MOST_CHANNELS} channels; cut the call out of it")
        if not monitors:
            monitors = [Monitor(tables) for _ in block.T]
            framers = [Framer() for _ in block.T]
        for monitor, framer, audio in zip(monitors, framers, block.T, strict=True):
            for frame in framer.frames(as_samples(audio)):
                monitor.push(frame)
    for monitor in monitors:
        monitor.finish()
    return monitors


def traced(title: str, monitors: list[Monitor], tables: CodeTables) -> Trace:
    """Finds which of the monitors has heard the uplink, and which the downlink."""
    nothing = Monitor(tables, uplink=False)
    for _ in monitors[0].frames if monitors else ():
        nothing.push(QUIET)
    with_uplink = [each for each in monitors if each.sendings or each.said(SEND)]
    uplink = max(with_uplink, key=_likeness_to_uplink, default=nothing)
    with_downlink = [each for each in monitors if _psap_messages(each)]
    downlink = max(with_downlink, key=lambda each: (each is not uplink, _psap_messages(each)), default=nothing)
    return Trace(title, uplink, downlink, channels=monitors)


def _psap_messages(monitor: Monitor) -> int:
    return len(monitor.said(START, NACK, ACK, HIGHER_ACK))


def _likeness_to_uplink(monitor: Monitor) -> tuple[int, float]:
    """With echo, both channels may hold both directions. The louder copy of the uplink is then the uplink."""
    msds = sum(bool(each.msd) for each in monitor.sendings)
    loudness = float((10 ** (monitor.levels_dbfs() / 10)).sum())
    return msds, loudness / (1 + _psap_messages(monitor))


def shows_downlink(trace: Trace) -> bool:
    return bool(_psap_messages(trace.downlink))


def traces_of_recording(path: Path, tables: CodeTables, headerless: Headerless) -> tuple[list[Trace], set[str]]:
    """With what they can show."""
    trace = traced(printable(path.name), listened(read_recording(path, headerless), tables, str(path)), tables)
    return [trace], {DOWNLINK} if shows_downlink(trace) else set()
