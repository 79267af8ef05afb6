"""What a check is, what it may find in a trace, and the measurements that checks of both ends share."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from harness.conform.monitor import ACK, DATA, HIGHER_ACK, NACK, SEND, START, Monitor, Said
from harness.conform.settings import Expected, Limits
from harness.conform.trace import Trace
from modem.audio.cards.card import FRAME_S
from modem.fec.tables import CodeTables
from modem.phy.waveforms import MESSAGE_SAMPLES

# Voice is sound that is not the modem's and stands clear of the line's own noise.
VOICE_DBFS = -50.0
VOICE_OVER_FLOOR_DB = 10.0
NEVER_QUIET_DBFS = -30.0
VOICE_WINDOW_FRAMES = 75
# So much of a window shows that the unit has a sound to send; far less, that it is sending it now.
STEADY_SHARE = 0.7
SOME_SHARE = 0.25
SPEECH_PAUSE_S = 0.4

NG = "ng"
IN_BAND = "in-band"
BOTH = "both"
PROFILES = (NG, IN_BAND, BOTH)
WITH_A_MODEM = (IN_BAND, BOTH)
WITH_NG = (NG, BOTH)

_UNREAD = "we have not read that document"
REGULATION = "Regulation (EU) 2017/79, annex II"
RFC = "RFC 8147"
OURS = "our own limit"
MODEM = "TS 26.267, from recalled use of the counts in TS 26.268 (unconfirmed)"
WAVEFORM = "TS 26.267, with recalled waveforms (unconfirmed)"
SECOND_HAND = f"EN 16062 as Legato's documents give it; {_UNREAD}"
RECALLED = f"recalled from EN 16062 (unconfirmed); {_UNREAD}"


@dataclass(frozen=True)
class Finding:
    """A pass or a failure."""

    passed: bool
    measured: str
    certain: bool = False
    """No fade or lost packet could have caused this failure."""


@dataclass(frozen=True)
class Unseen:
    """The trace cannot answer the check."""

    reason: str
    owed_by: tuple[str, ...] = ()
    """For a unit of these profiles it is a failure: what did not happen was its to do."""


Outcome = Finding | Unseen


def hung_up_words(trace: Trace) -> str:
    """To add to a measurement."""
    if trace.hung_up_s is None:
        return ""
    return f"; it hung up after {trace.hung_up_s:.2f} s"


def failed(measured: str, certain: bool = False) -> Finding:
    return Finding(False, measured, certain)


@dataclass
class Evidence:
    """What a judge may know beyond its one trace."""

    tables: CodeTables
    limits: Limits
    expected: Expected
    traces: Sequence[Trace]
    of_vehicle: bool
    profile: str | None = None

    def monitor(self, trace: Trace) -> Monitor:
        return trace.uplink if self.of_vehicle else trace.downlink

    def voice_from(self, trace: Trace, after_s: float) -> float | None:
        """When the unit's people are first heard after this."""
        loud = self._loud(trace)
        loud[: max(0, round(after_s / FRAME_S))] = False
        begins = loud & (_share(loud, 5) > 0.5) & (_share(loud, VOICE_WINDOW_FRAMES) >= SOME_SHARE)
        return float(begins.argmax() * FRAME_S) if begins.any() else None

    @cached_property
    def silence(self) -> Unseen | None:
        """Set if no call of the run had any voice, so that its absence proves nothing."""
        for trace in self.traces:
            has_own_channel = trace.uplink is not trace.downlink
            if has_own_channel and _share(self._loud(trace), VOICE_WINDOW_FRAMES).max(initial=0) >= STEADY_SHARE:
                return None
        if self._threshold_dbfs > NEVER_QUIET_DBFS:
            level = f"{self._threshold_dbfs - VOICE_OVER_FLOOR_DB:.0f} dBFS"
            return Unseen(f"its sound never falls below {level}: it never mutes, or the line is too noisy")
        whose = "microphone" if self.of_vehicle else "operator's microphone"
        return Unseen(f"no voice was heard in any call; give the {whose} a steady sound")

    def voice_between(
        self, trace: Trace, origin_s: float, after_s: float, window: tuple[float, float], what: str
    ) -> Outcome:
        """`window` counts from `origin_s`."""
        earliest_s = window[0]
        latest_s = window[1] + SPEECH_PAUSE_S
        voice_s = self.voice_from(trace, after_s)
        if self.silence:
            return self.silence
        if voice_s is not None:
            delay_s = voice_s - origin_s
            return Finding(earliest_s <= delay_s <= latest_s, f"voice {delay_s:.2f} s after {what}")
        if trace.script and trace.shows(origin_s + latest_s):
            return failed(f"no voice in the {trace.length_s - origin_s:.1f} s after {what}")
        return Unseen(f"nobody speaks after {what}")

    def _loud(self, trace: Trace) -> np.ndarray:
        monitor = self.monitor(trace)
        return np.asarray((monitor.levels_dbfs() > self._threshold_dbfs) & ~trace.modem_frames(monitor))

    @cached_property
    def _threshold_dbfs(self) -> float:
        monitors = [self.monitor(trace) for trace in self.traces]
        floors = [np.percentile(each.levels_dbfs(), 3) for each in monitors if each.now_s > 1]
        return max(VOICE_DBFS, float(min(floors, default=0.0)) + VOICE_OVER_FLOOR_DB)


def _share(flags: np.ndarray, frames: int) -> np.ndarray:
    """Of the window that begins at each frame."""
    sums = np.concatenate([[0], np.cumsum(np.pad(flags, (0, frames)))])
    return np.asarray((sums[frames:-1] - sums[: -frames - 1]) / frames)


def on_the_grid(message_runs: Sequence[list[Said]], limits: Limits, what: str) -> Outcome:
    """Back to back, 400 ms each. The usual spacing counts, so that a message that was lost or a slip does not."""
    gaps = [later.sample - earlier.sample for run in message_runs for earlier, later in itertools.pairwise(run)]
    if not gaps:
        return Unseen(f"no two {what} follow each other")
    shortest = sorted(gaps)[len(gaps) // 4]
    error = abs(shortest - MESSAGE_SAMPLES)
    return Finding(error <= limits.timing_samples, f"{what} are {shortest} samples apart, {shortest / 8:.1f} ms")


def _not_of_a_call(trace: Trace, evidence: Evidence) -> Outcome:
    return Unseen("no call can show it")


@dataclass(frozen=True)
class Check:
    """One thing that a unit must do."""

    name: str
    purpose: str
    limit: str
    """With the names of Limits in braces."""
    basis: str
    scripts: tuple[str, ...] = ()
    """Those that bring its case about."""
    judge: Callable[[Trace, Evidence], Outcome] = _not_of_a_call
    needs: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    """Scripts that only show something that it goes by: that the unit has a voice, or how soon it calls again."""
    ng_scripts: tuple[str, ...] = ()
    """Those for a unit with no modem. Without any, the check is not for such a unit."""
    about: tuple[str, ...] = (SEND, START, DATA, NACK, ACK, HIGHER_ACK)
    """The signals whose damage on the line could make a sound unit fail it."""
    opt_in: bool = False

    def limit_text(self, limits: Limits, expected: Expected) -> str:
        values = asdict(limits) | {"gnss_systems": ", ".join(limits.gnss_systems)}
        return self.limit.format(**values, **expected.in_words())
