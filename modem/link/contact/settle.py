"""Takes one transmission through every stage from its tone to its MSD, and notes what each measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from modem.arrays import Floats
from modem.errors import MsdError, TableError
from modem.fec.conventions import CHOICES
from modem.fec.sizes import INFO_BITS, RV_SYMBOLS
from modem.fec.tables import QUESTIONS, CodeTables
from modem.link.contact import layout as layouts
from modem.link.contact import timing
from modem.link.contact.layout import Layout
from modem.link.contact.scan import Burst, cut
from modem.link.contact.symbols import CONVINCING_Z, Reading, solve
from modem.msd.codec import decode_msd
from modem.phy import learned, waveforms
from modem.phy.air import layout_text
from modem.phy.frontend import FrontEnd
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ, SYNC_SAMPLES, Mode

STAGES = ("tone", "preamble", "layout", "symbols", "systematic bits", "parity", "CRC", "MSD")
LEAST_TONE_SHARE = 0.3
# Noise has 0.6, and the worst codec about 0.75.
LEAST_PURITY = 0.66
# With less to spare than this, a decoder may fail under the right tables.
ENOUGH_INFORMATION_BITS = 1.12 * INFO_BITS
MOST_RVS = 4

Cause = Literal[
    "no signal", "wrong rate", "only control messages", "too short", "too damaged", "other format", "other tables"
]


@dataclass(frozen=True)
class Stage:
    name: str
    passed: bool
    measured: str


@dataclass
class Outcome:
    stages: list[Stage] = field(default_factory=list)
    """As far as it got."""
    cause: Cause | None = None
    tables: CodeTables | None = None
    """As this transmission settles them."""
    payload: bytes = b""
    mode: str = ""
    doubts: dict[str, str] = field(default_factory=dict)
    """The questions that a fault of the line may have answered falsely, each with why."""

    def note(self, name: str, passed: object, measured: str) -> bool:
        self.stages.append(Stage(name, bool(passed), measured))
        return bool(passed)

    def ending(self, cause: Cause) -> "Outcome":
        self.cause = cause
        return self


def settle(
    tables: CodeTables,
    burst: Burst,
    is_known: Callable[[bytes], bool] = lambda payload: False,
    others: Sequence[Burst] = (),
) -> Outcome:
    """`others` are the other transmissions at hand, which may confirm or contradict this one's layout."""
    opening = Outcome()
    shares = burst.tone_shares()
    tone_hz = max(shares, key=lambda each: shares[each])
    opening.note(
        "tone",
        shares[tone_hz] >= LEAST_TONE_SHARE,
        f"{shares[tone_hz]:.0%} of the sound before the preamble is {tone_hz} Hz",
    )
    opening.note(
        "preamble", True, f"it scores {abs(burst.z):.0f}, of 39 with no codec{(', inverted' if burst.z < 0 else '')}"
    )
    outcomes = []
    for layout in layouts.layouts(burst, tables.air):
        outcomes.append(_with_layout(tables, burst, layout, is_known, Outcome(list(opening.stages))))
        if outcomes[-1].tables:
            _take_back_what_a_fault_explains(tables, burst, others, outcomes[-1])
            break
    if outcomes:
        best = max(outcomes, key=lambda each: sum(stage.passed for stage in each.stages))
        if not best.tables and timing.rvs_differ(burst):  # a slip has misled us, so the tables are not to blame
            return best.ending("too damaged")
        return best
    steps = layouts.steps_in_frames(burst)
    lasts_s = (burst.excerpt.now - SYNC_SAMPLES) / SAMPLE_RATE_HZ
    opening.note(
        "layout",
        False,
        f"{len(steps)} fragments, after {', '.join(f'{each:.2f}' for each in steps[:6]) or 'no'} frames",
    )
    if len(steps) >= 3:
        return opening.ending("other format" if burst.quality > 0.45 else "too damaged")
    return opening.ending("too short" if lasts_s < 3 else "too damaged")


def _with_layout(
    tables: CodeTables, burst: Burst, layout: Layout, is_known: Callable[[bytes], bool], outcome: Outcome
) -> Outcome:
    mode = layout.mode
    try:
        tables.air.with_mode(own := layouts.with_own_waveforms(burst, mode))
    except TableError:
        own = mode
    mode, purity = layouts.with_offset(burst, own)
    placed = len(layouts.fragments_in_place(burst, mode))
    outcome.note(
        "layout",
        True,
        f"{mode.name} mode, {layout_text(mode)} in frames; {placed} of {len(burst.fragments)} fragments fit",
    )
    by_shape = _likelihoods(burst, replace(mode, symbol_map=tuple(range(8))))
    information = float(np.sum(3 + np.sum(by_shape * np.log2(by_shape + 1e-12), axis=1)))
    measured = f"{len(by_shape)} heard at offset {mode.offset_samples}, {purity:.0%} of their energy in one pulse"
    if not outcome.note("symbols", purity >= LEAST_PURITY and len(by_shape), measured):
        return outcome.ending("other format" if burst.quality > 0.7 else "too damaged")
    solution = solve(tables, mode.symbol_map, by_shape, is_known)
    measured = (
        f"{solution.systematic_bits} of {INFO_BITS} heard, and about {information:.0f} bits of information in all"
    )
    enough = outcome.note("systematic bits", solution.readings or information >= ENOUGH_INFORMATION_BITS, measured)
    measured = f"the best map and conventions score {solution.parity_z:.1f}, where chance gives 5.5"
    has_parity = outcome.note("parity", solution.readings or solution.parity_z >= CONVINCING_Z, measured)
    if has_parity:
        outcome.note("CRC", solution.readings, "it passes" if solution.readings else "it fails under every convention")
    if not solution.readings:
        return outcome.ending(
            "other tables" if enough else "too short" if len(by_shape) < RV_SYMBOLS else "too damaged"
        )
    outcome.tables, outcome.payload = _settled(tables, replace(layout, mode=mode), solution.readings)
    outcome.mode = mode.name
    try:
        outcome.note("MSD", True, f"version {decode_msd(outcome.payload).version}")
    except MsdError:
        outcome.note("MSD", False, "its 140 bytes are no MSD, as with test data")
    return outcome


def _take_back_what_a_fault_explains(
    before: CodeTables, burst: Burst, others: Sequence[Burst], outcome: Outcome
) -> None:
    """A doubted question keeps its earlier answer. It stays settled only if the doubt lies in this recording."""
    assert outcome.tables
    tables = outcome.tables
    old = _mode_named(before, outcome.mode)
    new = _mode_named(tables, outcome.mode)
    settled = set(tables.settled)
    sent = waveforms.uplink(tables.code.symbols(outcome.payload)[:1], new).astype(np.float32)

    question = f"{outcome.mode}_layout"
    fault = timing.sign_of_a_slip(burst, old)
    if not fault and timing.heard_steps(burst) != timing.steps_of(old)[: len(burst.fragments)]:
        fault = "its first data has slipped" if timing.slips_in_the_first_block(burst, new, sent) else None
    doubt = fault or _doubt_of_a_sound_layout(burst, old, others)
    if doubt:
        outcome.doubts[question] = doubt
        new = replace(new, data_frames=old.data_frames, mute_frames=old.mute_frames, gap_frames=old.gap_frames)
        if not (fault and question in before.settled):
            settled.discard(question)

    question = f"{outcome.mode}_symbols"
    if not layouts.drift_of(burst, _mode_named(tables, outcome.mode)).is_steady:
        outcome.doubts[question] = "its timing jumps by a few samples, which would look like another offset"
        if question in before.settled:
            new = replace(new, symbol_map=old.symbol_map, offset_samples=old.offset_samples)
        else:
            settled.discard(question)
    in_order = tuple(each for each in QUESTIONS if each in settled)
    outcome.tables = replace(tables, air=tables.air.with_mode(new), settled=in_order)


def _doubt_of_a_sound_layout(burst: Burst, present: Mode, others: Sequence[Burst]) -> str | None:
    """For a transmission that shows no slip by itself."""
    steps = timing.heard_steps(burst)
    if len(steps) <= timing.FRAGMENTS_PER_RV:
        return None
    witnesses = [timing.heard_steps(other) for other in others if not timing.sign_of_a_slip(other, present)]
    agreeing = 1 + witnesses.count(steps)
    against = sum(other[1:] == steps[1:] and other != steps for other in witnesses)
    if steps == timing.steps_of(present):
        return "the recordings disagree on its first mute part" if against > agreeing else None
    if against >= agreeing:
        return "the recordings disagree on its first mute part"
    if agreeing == 1 and timing.differs_in_the_first_step_alone(burst, present):
        return "only its first mute part differs, as after one slip; check two recordings together"
    return None


def _mode_named(tables: CodeTables, name: str) -> Mode:
    return next(mode for mode in tables.air.modes if mode.name == name)


def _likelihoods(burst: Burst, mode: Mode) -> Floats:
    """By the receiver itself, which keeps the timing."""
    front_end = FrontEnd(uplink=True, demodulator=learned.demodulator_for, modes=(mode,))
    frames = min(burst.excerpt.now, SYNC_SAMPLES + MOST_RVS * mode.rv_samples) // FRAME_SAMPLES + 12
    first = None
    for frame in cut(burst.excerpt.raw, -FRAME_SAMPLES, frames * FRAME_SAMPLES).reshape(-1, FRAME_SAMPLES):
        front_end.push(frame)
        first = first or front_end.transmission
    return first.learned[: first.confirmed_symbol] if first else np.zeros((0, 8), np.float32)


def _settled(tables: CodeTables, layout: Layout, readings: list[Reading]) -> tuple[CodeTables, bytes]:
    """Of readings that fit alike, those that keep what is settled; and of those, the one that changes least."""
    name = layout.mode.name

    def changes(reading: Reading) -> set[str]:
        differing = {
            each for each in CHOICES if getattr(reading.tables.conventions, each) != getattr(tables.conventions, each)
        }
        return differing | ({f"{name}_symbols"} if reading.symbol_map != layout.mode.symbol_map else set())

    fewest = min(len(changes(each) & {*tables.settled}) for each in readings)
    readings = [each for each in readings if len(changes(each) & {*tables.settled}) == fewest]
    best = min(readings, key=lambda each: len(changes(each)))
    answered = {
        each for each in CHOICES if len({getattr(reading.tables.conventions, each) for reading in readings}) == 1
    }
    answered |= {f"{name}_symbols"} if len({reading.symbol_map for reading in readings}) == 1 else set()
    answered |= {f"{name}_layout"} if layout.whole else set()
    air = tables.air.with_mode(replace(layout.mode, symbol_map=best.symbol_map))
    other = air.modes[name == waveforms.FAST.name]
    if f"{other.name}_symbols" not in tables.settled:  # the likeliest, until it is heard
        air = air.with_mode(replace(other, symbol_map=best.symbol_map, tone_amplitude=layout.mode.tone_amplitude))
    kept = {*tables.settled} - changes(best)
    settled = tuple(each for each in QUESTIONS if each in answered | kept)
    return replace(best.tables, checked=True, air=air, settled=settled), best.payload


@dataclass(frozen=True)
class Comparison:
    samples: int
    differing: int
    first: str = ""

    def __str__(self) -> str:
        if not self.differing:
            return f"our transmitter equals it in all {self.samples} samples"
        return f"our transmitter differs from it in {self.differing} of {self.samples} samples, first {self.first}"


def compare(tables: CodeTables, burst: Burst, mode: Mode, payload: bytes) -> Comparison:
    """Ours with a clean output, up to that one's last fragment."""
    ours = waveforms.uplink(tables.code.symbols(payload), mode)[: SYNC_SAMPLES + burst.fragments[-1].end]
    theirs = cut(burst.excerpt.raw, 0, len(ours))
    wrong = np.flatnonzero(ours != theirs)
    if not len(wrong):
        return Comparison(len(ours), 0)
    at = int(wrong[0])
    where = "in the sync frame" if at < SYNC_SAMPLES else f"in RV{(at - SYNC_SAMPLES) // mode.rv_samples}"
    return Comparison(len(ours), len(wrong), f"{where}, at sample {at}: {theirs[at]:.0f} where we send {ours[at]}")
