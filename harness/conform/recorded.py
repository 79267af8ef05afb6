"""Somebody else's call as a trace: from a recording, whose channels are told apart by what is on them."""

from collections.abc import Iterable
from pathlib import Path

from harness.conform.bearers import DOWNLINK
from harness.conform.ear import ACK, HIGHER_ACK, NACK, SEND, START, Ear
from harness.conform.trace import Trace
from modem.arrays import Floats
from modem.audio.recordings import Headerless, read_recording
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.stream import QUIET, Framer, as_samples

LONGEST_S = 900.0
MOST_CHANNELS = 8


def listened(blocks: Iterable[Floats], tables: CodeTables, name: str) -> list[Ear]:
    """An ear for each column."""
    ears: list[tuple[Ear, Framer]] = []
    for block in blocks:
        if block.shape[1] > MOST_CHANNELS or (ears and ears[0][0].now_s > LONGEST_S):
            raise AudioError(f"{name} has over {LONGEST_S:g} s or {MOST_CHANNELS} channels; cut the call out of it")
        ears = ears or [(Ear(tables), Framer()) for _ in block.T]
        for (ear, framer), audio in zip(ears, block.T, strict=True):
            for frame in framer.frames(as_samples(audio)):
                ear.push(frame)
    for ear, _ in ears:
        ear.finish()
    return [ear for ear, _ in ears]


def traced(title: str, ears: list[Ear], tables: CodeTables) -> Trace:
    def upward(ear: Ear) -> tuple[int, int]:
        sendings = ear.sendings
        return sum(bool(each.msd) for each in sendings), sum(len(each.fragments) for each in sendings) + len(
            ear.said(SEND)
        )

    def downward(ear: Ear) -> int:
        return len(ear.said(START, NACK, ACK, HIGHER_ACK))

    def loudness(ear: Ear) -> float:
        return float((10 ** (ear.levels_dbfs() / 10)).sum())

    nothing = Ear(tables, uplink=False)
    for _ in ears[0].frames if ears else ():
        nothing.push(QUIET)
    # With echo, both channels may hold both; the louder copy of the uplink is then the uplink.
    uplink = max(
        (ear for ear in ears if any(upward(ear))),
        key=lambda ear: (upward(ear)[0], loudness(ear) / (1 + downward(ear))),
        default=nothing,
    )
    downlink = max(
        (ear for ear in ears if downward(ear)), key=lambda ear: (ear is not uplink, downward(ear)), default=nothing
    )
    return Trace(title, uplink, downlink)


def shows_downlink(trace: Trace) -> bool:
    return bool(trace.downlink.said(START, NACK, ACK, HIGHER_ACK))


def traces_of_recording(path: Path, tables: CodeTables, headerless: Headerless) -> tuple[list[Trace], set[str]]:
    """With what they can show."""
    trace = traced(printable(path.name), listened(read_recording(path, headerless), tables, str(path)), tables)
    return [trace], {DOWNLINK} if shows_downlink(trace) else set()
