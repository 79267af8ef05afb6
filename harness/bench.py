"""The bench as a library: recordings and captures as events, the simulated line, and whole calls over it.

`__all__` is the whole public interface (docs/library.md).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from harness.channel import line as lines
from harness.channel.call import PAYLOADS, CallSettings
from harness.channel.choices import LineChoices
from harness.channel.codecs import CODECS
from harness.channel.foreign_call import End
from harness.channel.rows import CallRow, Series
from modem.arrays import Pcm, to_pcm
from modem.audio.files.guess import likeliest_form
from modem.audio.files.recordings import Headerless, read_recording
from modem.audio.files.replay import replay
from modem.capture.pcap import is_capture
from modem.capture.reader import Capture
from modem.capture.replay import replay_call
from modem.errors import MsdError, note
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.host.tablefiles import load_tables
from modem.link.events import Event, MsdReceived
from modem.link.scale import ScaleWatch
from modem.link.stream import as_samples
from modem.msd.codec import decode_msd
from modem.msd.model import Msd
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

__all__ = ["CODECS", "CallRow", "End", "FileEvent", "Line", "read_events", "simulate"]

# Two codecs and a jitter buffer hold back no more than this.
_LINE_TAIL_SAMPLES = 10 * FRAME_SAMPLES


@dataclass(frozen=True)
class FileEvent:
    """Something that was heard in a recording or a capture."""

    at_s: float
    """From the recording's start, or the capture's first packet."""
    name: str
    """The modem event's, or "sip" for a SIP message."""
    text: str
    channel: int | None = None
    call: int | None = None
    """Counts a capture's calls from 1."""
    payload: bytes | None = None
    """An MSD's bytes, however they came."""
    event: Event | None = None

    @property
    def msd(self) -> Msd | None:
        """None unless the payload is a valid MSD."""
        if self.payload is None:
            return None
        try:
            return decode_msd(self.payload)
        except MsdError:
            return None


def read_events(path: str | PathLike[str], tables: CodeTables | None = None) -> Iterator[FileEvent]:
    """Replays any file that `ecall decode` reads. A capture comes call by call, and each call in order of time."""
    file = Path(path)
    tables = tables or load_tables()
    if is_capture(file):
        yield from _captured_events(Capture(file), tables)
        return
    blocks = read_recording(file, likeliest_form(file, Headerless(), tables))
    for channel, event in replay(blocks, tables):
        yield _modem_event(event, event.at_s, channel, None)


def _modem_event(event: Event, at_s: float, channel: int, call: int | None) -> FileEvent:
    payload = event.payload if isinstance(event, MsdReceived) else None
    return FileEvent(at_s, event.name, event.describe(), channel, call, payload, event)


def _captured_events(capture: Capture, tables: CodeTables) -> Iterator[FileEvent]:
    for call in capture.calls():
        events = []
        for seen in call.signalling:
            at_s = seen.time - capture.began
            payloads: list[bytes | None] = [part.payload for part in seen.contents.msds]
            for payload in payloads or [None]:
                events.append(FileEvent(at_s, "sip", seen.message.summary, None, call.number, payload))
        for heard in replay_call(call, tables).heard:
            events.append(_modem_event(heard.event, heard.time - capture.began, heard.flow.channel, call.number))
        yield from sorted(events, key=lambda event: event.at_s)
    for text in capture.notes:
        note(f"{capture.path}: {text}")


class Line(LineChoices):
    """A simulated line. Its arguments are the keys of a trial plan's [line] table; a bad one raises EcallError."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.settings(Path())  # refuses an unknown fading now

    def carry(self, samples: ArrayLike, seed: int = 1) -> Pcm:
        """What comes out at the far end. It is longer than what went in, by the delay and a little more."""
        given = np.asarray(samples)
        signal = to_pcm(as_samples(given))
        ScaleWatch().look_at(given)
        tail_samples = round(self.delay_ms * SAMPLE_RATE_HZ / 1000) + _LINE_TAIL_SAMPLES
        line = lines.Line(self.settings(Path()), np.random.default_rng(seed))
        return line.carry_all(np.pad(signal, (0, tail_samples)))


def simulate(
    line: Line,
    calls: int = 1,
    *,
    seed: int = 1,
    msd: bytes | Literal["real", "random"] = "real",
    ivs: Callable[[bytes], End] | None = None,
    psap: Callable[[], End] | None = None,
    pull: bool = False,
    pace: Literal["standard", "quick"] = "standard",
    tables: CodeTables | None = None,
) -> list[CallRow]:
    """Closed-loop calls, the same as `ecall simulate` makes. `ivs` and `psap` make an end of your own for each."""
    if isinstance(msd, bytes):
        padded(msd)  # refuses a bad length
    elif msd not in PAYLOADS:
        raise ValueError(f"msd must be bytes, 'real' or 'random', not {msd!r}")
    for name, maker in (("ivs", ivs), ("psap", psap)):
        if maker is not None and not callable(maker):
            raise ValueError(f"{name} must be a class or a function, so that each call gets a fresh modem")
    settings = CallSettings(line.settings(Path()), pull, until_acknowledged=True, ivs_pace=pace, psap_pace=pace)
    series = Series(tables or load_tables(), settings, seed, msd, ivs, psap)
    return [series.row(number) for number in range(calls)]
