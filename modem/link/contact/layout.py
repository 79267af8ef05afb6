"""Measures a transmission's format: where its fragments, data and mute parts lie, and its pulses' offset."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from modem.arrays import Floats
from modem.link.contact.scan import Burst, cut
from modem.phy.air import LONGEST_FIRST_MUTE_FRAMES, Air
from modem.phy.equaliser import Equaliser
from modem.phy.matched import Matches
from modem.phy.waveforms import (
    CHIPS,
    FRAGMENT_SAMPLES,
    FRAME_SAMPLES,
    PREAMBLE_SAMPLES,
    SYNC_SAMPLES,
    TONE_SAMPLES,
    Mode,
    bipolar_shapes,
    sync_frame,
    tone,
)

FRAGMENT_FRAMES = FRAGMENT_SAMPLES // FRAME_SAMPLES
# A clock that is 1000 ppm out moves a robust fragment by 6.
OFF_GRID_SAMPLES = 10
MOST_MUTE_FRAMES = 24
# Less than a slip of one sample, and more than rounding to whole samples usually gives.
STEADY_SAMPLES = 0.9
PIECE_SAMPLES = 2 * FRAME_SAMPLES


@dataclass(frozen=True)
class Layout:
    mode: Mode
    whole: bool
    """A fragment of the second RV showed the last mute part too."""


def steps_in_frames(burst: Burst) -> list[float]:
    """From the preamble to the first fragment, and from each to the next."""
    return [(b - a) / FRAME_SAMPLES for a, b in itertools.pairwise([0, *(each.end for each in burst.fragments)])]


def fragments_in_place(burst: Burst, mode: Mode) -> dict[int, int]:
    """Where each was heard, by where this format has it."""
    places = (mode.fragment_end(block) for block in range(24))
    pairs = itertools.product(places, burst.fragments)
    return {due: each.end for due, each in pairs if abs(each.end - due) <= OFF_GRID_SAMPLES + due / 1000}


def layouts(burst: Burst, air: Air) -> list[Layout]:
    """The one that was measured, if three fragments allow that; and the present one, in case a fade misled us."""
    measured = _measured(burst, air)
    present = max(air.modes, key=lambda mode: (len(fragments_in_place(burst, mode)), burst.tone_shares()[mode.tone_hz]))
    placed = fragments_in_place(burst, present)
    found = [measured] if measured else []
    if len(placed) >= max(1, len(burst.fragments) / 2) and not (measured and measured.mode == present):
        first_rv = [present.fragment_end(block) for block in range(4)]
        found.append(Layout(present, whole=all(end in placed for end in first_rv)))
    return found


def _measured(burst: Burst, air: Air) -> Layout | None:
    steps = steps_in_frames(burst)[:4]
    frames = [round(step) - FRAGMENT_FRAMES for step in steps]
    on_grid = [abs(step - round(step)) * FRAME_SAMPLES <= OFF_GRID_SAMPLES for step in steps]
    if len(frames) < 3 or not all(on_grid[:3]):
        return None
    mode = air.modes[sum(frames[:3]) >= sum(air.robust.data_frames)]
    spare = sum(frames[:3]) - sum(mode.data_frames)
    if not 0 <= spare <= MOST_MUTE_FRAMES:
        return None
    whole = len(frames) > 3 and on_grid[3] and 0 <= frames[3] - frames[0] <= min(MOST_MUTE_FRAMES, frames[1])
    last_mute = frames[3] - frames[0] if whole else max(0, sum(mode.mute_frames) + sum(mode.gap_frames) - spare)
    edges = _mute_edges(_loudness(burst, frames[:3]), spare)
    if edges is None:
        return None
    mutes = edges[::2]
    gaps = edges[1::2]
    data = tuple(count - mute - gap for count, mute, gap in zip(frames, mutes, gaps, strict=False))
    return Layout(replace(mode, data_frames=data, mute_frames=(*mutes, last_mute), gap_frames=gaps), whole)


def _loudness(burst: Burst, frames: list[int]) -> list[Floats]:
    """Of the frames before each of an RV's fragments, in dB. Only their later parts, where a codec no longer rings."""
    rows = []
    for count, fragment in zip(frames, burst.fragments, strict=False):
        start = SYNC_SAMPLES + fragment.end - FRAGMENT_SAMPLES - count * FRAME_SAMPLES
        audio = burst.excerpt.audio(start, max(count, 0) * FRAME_SAMPLES).reshape(-1, FRAME_SAMPLES)
        rows.append(10 * np.log10(np.square(np.diff(audio[:, FRAME_SAMPLES // 3 : -8])).mean(axis=1) + 1))
    return rows


def _mute_edges(loudness: list[Floats], spare: int) -> tuple[int, ...] | None:
    """Shares the frames that are not data out among the six edges of the three blocks, where it is quietest."""
    best: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}  # by the frames given out so far
    for block, row in enumerate(loudness):
        most_mute = min(spare, LONGEST_FIRST_MUTE_FRAMES if block == 0 else spare)
        choices = [
            (mute, gap) for mute in range(most_mute + 1) for gap in range(spare - mute + 1) if mute + gap < len(row)
        ]
        following: dict[int, tuple[float, tuple[int, ...]]] = {}
        for (used, (cost, edges)), (mute, gap) in itertools.product(best.items(), choices):
            option = cost + float(row[:mute].sum() + row[len(row) - gap :].sum()), (*edges, mute, gap)
            following[used + mute + gap] = min(option, following.get(used + mute + gap, option))
        best = following
    return best[spare][1] if spare in best else None


@dataclass(frozen=True)
class Drift:
    """How late the preamble's middle and each fragment's were heard, at their places."""

    places: list[float]
    late: list[float]

    @property
    def is_steady(self) -> bool:
        """The fragments lie on one line, and it leads back to the preamble. A small slip breaks one of the two."""
        if len(self.places) < 3:
            return True
        line = np.polyfit(self.places[1:], self.late[1:], 1)
        return bool(np.abs(self.late - np.polyval(line, self.places)).max() <= STEADY_SAMPLES)

    def late_samples(self, place: float) -> float:
        """Each is known only to a whole sample, which is too coarse for an offset. A line through all is finer."""
        if len(self.places) < 3 or not self.is_steady:
            return float(np.interp(place, self.places, self.late))
        return float(np.polyfit(self.places, self.late, 1)[0] * (place - self.places[0]))


def drift_of(burst: Burst, mode: Mode) -> Drift:
    heard = fragments_in_place(burst, mode)
    places = [-PREAMBLE_SAMPLES / 2, *(due - FRAGMENT_SAMPLES / 2 for due in heard)]
    return Drift(places, [0, *(end - due for due, end in heard.items())])


def with_offset(burst: Burst, mode: Mode) -> tuple[Mode, float]:
    """The offset that puts the most energy into single pulses, and that share. Whole steps are the map's business."""
    drift = drift_of(burst, mode)
    equaliser = Equaliser.fit(burst.excerpt, SYNC_SAMPLES, len(CHIPS))
    pieces = []
    for block in range(3):
        first = mode.block_start(block)
        samples = mode.data_frames[block] * FRAME_SAMPLES
        for start in range(first, first + samples, PIECE_SAMPLES):
            place = SYNC_SAMPLES + start + drift.late_samples(start + PIECE_SAMPLES / 2)
            pieces.append(equaliser.read(burst.excerpt, place, min(PIECE_SAMPLES, first + samples - start)))
    data = np.concatenate(pieces)
    step = mode.symbol_samples // 4
    offsets = [mode.offset_samples, *(each for each in range(step) if (each - mode.offset_samples) % step)]
    energies = {each: Matches.of(data, replace(mode, offset_samples=each)).energies for each in offsets}
    offset = max(offsets, key=lambda each: energies[each][0])
    return replace(mode, offset_samples=offset), energies[offset][0] / (energies[offset][1] + 1)


def is_clean(burst: Burst, mode: Mode) -> bool:
    """A transmitter's own output, which no line has touched: its preamble is silent between the chips."""
    ours = sync_frame(mode)[TONE_SAMPLES:]
    theirs = burst.excerpt.raw[TONE_SAMPLES:SYNC_SAMPLES]
    return len(theirs) == len(ours) and not theirs[ours == 0].any()


def with_own_waveforms(burst: Burst, mode: Mode) -> Mode:
    """From a clean output at our own level, the sender's pulse and the level of its tone."""
    raw = burst.excerpt.raw
    size = mode.symbol_samples
    if not np.array_equal(raw[TONE_SAMPLES:SYNC_SAMPLES], sync_frame(mode)[TONE_SAMPLES:]):
        return mode
    amplitude = int(np.abs(raw[:TONE_SAMPLES]).max())
    nearby = range(max(1, amplitude), min(32767, int(1.06 * amplitude)) + 1)  # 800 Hz never reaches its peak
    fitting = [each for each in nearby if np.array_equal(tone(mode.tone_hz, amplitude=each), raw[:TONE_SAMPLES])]
    mode = replace(mode, tone_amplitude=fitting[0]) if fitting and mode.tone_amplitude not in fitting else mode
    symbols = cut(raw, SYNC_SAMPLES + mode.block_start(0), mode.block_symbols(0) * size).reshape(-1, size).astype(int)

    def all_among(pulse: tuple[int, ...], step: int) -> bool:
        return bool((symbols[:, None] == bipolar_shapes(pulse, step)).all(axis=2).any(axis=1).all())

    peak = int(np.abs(symbols[0]).argmax())
    ours = int(np.abs(mode.pulse).argmax())
    theirs = tuple(np.roll(symbols[0] * np.sign(symbols[0, peak]), ours - peak).tolist())
    usable = any(theirs) and max(map(abs, theirs)) <= 32767 and all_among(theirs, 1)
    return replace(mode, pulse=theirs) if usable and not all_among(mode.pulse, 1) else mode
