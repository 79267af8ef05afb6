"""Says why a recording gave no MSD, and what to do about it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from modem.arrays import Floats
from modem.fec.tables import CodeTables, lab_tables
from modem.link.contact.scan import Burst, bursts_in, tone_share
from modem.link.contact.settle import STAGES, Cause, Outcome, Stage, settle
from modem.link.contact.words import word_in
from modem.link.events import MsdReceived
from modem.link.receiver import Receiver
from modem.phy.waveforms import MODES, SAMPLE_RATE_HZ, TONE_SAMPLES
from modem.version import VERSION

REPORT_FORMAT = "ecall-modem diagnosis"
REPORT_VERSION = 1
# Of the true rate to the one that was assumed.
RATE_RATIOS = (
    2,
    6,
    44100 / 8000,
    4,
    3,
    22050 / 8000,
    11025 / 8000,
    1 / 2,
    1 / 6,
    8000 / 44100,
    48000 / 44100,
    44100 / 48000,
)
CLEAR_PREAMBLE_Z = 15.0
RATE_WINDOW_SAMPLES = 60 * SAMPLE_RATE_HZ
IMPORT_ADVICE = (
    "the sender probably uses the 3GPP tables. Download the zip of TS 26.268 from 3GPP and run: "
    "ecall tables import 26268-xyz.zip"
)
_ADVICE: dict[Cause, str] = {
    "no signal": "no modem signal was found in it",
    "only control messages": "it has control messages, but no transmission; is the vehicle's direction missing?",
    "too short": "the transmission ends before a whole MSD has been sent; 1.6 s from its tone on are needed",
    "too damaged": "too little of the transmission came through; a longer or cleaner recording is needed",
    "other format": "its format is none that we can measure; please send us the file that --report FILE writes",
}


@dataclass(frozen=True)
class Diagnosis:
    cause: Cause
    advice: str
    stages: Sequence[Stage]

    def __str__(self) -> str:
        return f"likeliest cause: {self.cause}: {self.advice}"

    def lines(self) -> list[str]:
        return stage_lines(self.stages)

    def to_object(self) -> dict[str, Any]:
        """With no table contents, audio or MSD."""
        reached = {stage.name: asdict(stage) for stage in self.stages}
        stages = [reached.get(name, {"name": name, "passed": None, "measured": "not reached"}) for name in STAGES]
        return {"cause": self.cause, "advice": self.advice, "stages": stages}


def stage_lines(stages: Sequence[Stage]) -> list[str]:
    return [f"  {'ok' if stage.passed else 'NO':<4}{stage.name:<17}{stage.measured}" for stage in stages]


def report_object(tables: CodeTables, diagnoses: Sequence[dict[str, Any]]) -> dict[str, Any]:
    standing = {"tables": tables.label, "tables_proved": tables.proved, "open_questions": tables.open_questions}
    return {
        "format": REPORT_FORMAT,
        "version": REPORT_VERSION,
        "ecall_modem": VERSION,
        **standing,
        "recordings": diagnoses,
    }


def no_crc_advice(tables: CodeTables) -> str:
    """What to try when sync is heard but no CRC passes, and nothing more is known."""
    if tables.is_lab:
        return f"sync was heard but no CRC passed under the lab tables: {IMPORT_ADVICE}"
    return f"sync was heard but no CRC passed under the tables {tables.label}; run: ecall tables check RECORDING"


def diagnose(tables: CodeTables, channels: Sequence[Floats]) -> Diagnosis:
    bursts = [burst for audio in channels for burst in bursts_in(audio)]
    best = max(bursts, key=lambda burst: (min(len(burst.fragments), 3), burst.quality), default=None)
    if best and len(best.fragments) >= 3 and abs(best.z) > CLEAR_PREAMBLE_Z:
        return explain(tables, best, settle(tables, best))
    outcome = settle(tables, best) if best else _no_preamble(channels)
    if ratio := _better_rate(channels, max((abs(burst.z) for burst in bursts), default=0)):
        rate = f"{ratio:.3g} times the one that was assumed, such as {SAMPLE_RATE_HZ * ratio:.0f} Hz for 8000"
        return Diagnosis(
            "wrong rate", f"its sample rate is {rate}; give --rate, or mend its header", outcome.stages[:2]
        )
    if best and not best.fragments and sum(word_in(burst) is not None for burst in bursts) > len(bursts) / 3:
        outcome.ending("only control messages")
    elif best and not best.fragments and abs(best.z) < CLEAR_PREAMBLE_Z:
        outcome.ending("too damaged")
    return explain(tables, best, outcome)


def explain(tables: CodeTables, burst: Burst | None, outcome: Outcome) -> Diagnosis:
    if outcome.tables:
        if outcome.tables.fingerprint == tables.fingerprint:
            return Diagnosis("too damaged", "its CRC passes only when the whole transmission is known", outcome.stages)
        advice = (
            "the sender's format or conventions are not the set's, but can be settled; run: ecall tables check FILE"
        )
        return Diagnosis("other format", advice + (" -o TABLES" if tables.label == "lab" else ""), outcome.stages)
    cause = outcome.cause or "no signal"
    if cause != "other tables":
        return Diagnosis(cause, _ADVICE[cause], outcome.stages)
    if tables.is_lab:
        return Diagnosis(cause, IMPORT_ADVICE, outcome.stages)
    receiver = Receiver(lab_tables())
    if burst and any(
        isinstance(each, MsdReceived) for each in (*receiver.process(burst.excerpt.raw), *receiver.finish())
    ):
        return Diagnosis(cause, "the sender is an ecall-modem with the lab tables; add: --tables lab", outcome.stages)
    which = (
        "the scrambler or the CRC"
        if any(each.name == "CRC" for each in outcome.stages)
        else "the interleaver or the RVs"
    )
    return Diagnosis(
        cause, f"{which} of {tables.label} are not the sender's, which may be of another release", outcome.stages
    )


def _no_preamble(channels: Sequence[Floats]) -> Outcome:
    size = TONE_SAMPLES // 2
    stretches = (audio[: len(audio) // size * size].reshape(-1, size) for audio in channels)
    share = max((tone_share(each, mode.tone_hz) for each in stretches for mode in MODES), default=0)
    outcome = Outcome(cause="no signal")
    outcome.note("tone", share > 0.8, f"at most {share:.0%} of any 32 ms is a sync tone")
    outcome.note("preamble", False, f"none in {max(map(len, channels), default=0) / SAMPLE_RATE_HZ:.1f} s")
    return outcome


def _better_rate(channels: Sequence[Floats], own_z: float) -> float | None:
    def best_z(ratio: float) -> float:
        heard = (audio[: round(RATE_WINDOW_SAMPLES * min(ratio, 2))] for audio in channels if len(audio))
        moved = (np.interp(np.arange(0, len(each), ratio), np.arange(len(each)), each) for each in heard)
        return max((abs(burst.z) for audio in moved for burst in bursts_in(audio.astype(np.float32))), default=0)

    z, ratio = max((best_z(ratio), ratio) for ratio in RATE_RATIOS)
    return ratio if z > max(CLEAR_PREAMBLE_Z, 1.3 * own_z) else None
