"""Finds where a block's symbols lie after samples were lost or inserted, however often that happened.

The fragments on either side say only how far the timing has moved in all. The audio between says where: a symbol has
one pulse, and a window that is out of step often has none or two. Where that leaves doubt, several places get a share.
The constants are those that kept most information behind a jitter buffer that stretches time.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from modem.arrays import Floats, Indexes
from modem.phy._alignment import align
from modem.phy._filters import correlate
from modem.phy._repeats import repeats
from modem.phy.doubts import Doubt, doubts_in
from modem.phy.waveforms import FRAGMENT_SILENCE, Mode

REACH_SAMPLES = 240
# A block has at least this much silence on either side.
EDGE_SAMPLES = FRAGMENT_SILENCE
MARGIN_SAMPLES = REACH_SAMPLES + EDGE_SAMPLES
EDGE_NAT = 12.0
SILENT_AND_LOUD_DB = (-18, -6)
# Of each other offset than the fragments', since a slip may fall in them or in the mute frames.
UNSEEN_SLIP_CHANCE = 1e-3
# AMR swallows a block's first samples, the more the lower its rate. By the likeness of AMR 4.75, AMR 12.2 and G.711.
SWALLOWED_SAMPLES = (0.65, 0.87, 0.95), (128, 32, 0)

# What a jitter buffer repeats: a voice's pitch, from 400 Hz down to 62.
PERIOD_SAMPLES = (20, 128)
REPEAT_TOLERANCE = 0.04
FADE_BETTER_BY = 2.0
LEAST_COPY_ERROR = 0.003
UNLIKELY_REPEAT_SYMBOLS = 4

LEVEL_SYMBOLS = 7
STEADY_SYMBOLS = 5
# A codec's errors come in runs, so a symbol counts for less than it would in noise.
SYMBOL_WEIGHT = 0.7
LOG_ODDS_RANGE = (-0.9, 2.5)  # with a lower floor, a lost frame would pass for a pair of slips
# What is worth reading again: of a place, of a stretch, and in all.
LEAST_CHANCE = 0.02
LEAST_SYMBOLS = 2.0
MOST_SLOTS = 240

_OFFSETS = 2 * REACH_SAMPLES + 1
_UNMOVED = slice(REACH_SAMPLES - 1, REACH_SAMPLES + 2)  # so far, the clock follows a drift better than we can


@dataclass(frozen=True)
class Stretch:
    """Slots that follow each other in the audio, and which of the block's symbols each may hold."""

    offset_samples: int
    """The likeliest. Slot 0 is where the block's first symbol would lie at this offset."""
    symbols: Indexes
    slots: Indexes
    chances: Floats

    @property
    def span(self) -> range:
        return range(self.slots.min(), self.slots.max() + 1)

    def add_to(self, block: Floats, likelihoods: Floats) -> None:
        """Give the block's symbols their shares of the span's likelihoods, in place of even ones."""
        shares = self.chances[:, None] * (likelihoods[self.slots - self.slots.min()] - 1 / 8)
        block += np.transpose([np.bincount(self.symbols, column, len(block)) for column in shares.T])

    def doubts(self, likelihoods: Floats, unmoved: Floats, symbol_samples: int, block: range) -> list[Doubt]:
        """`likelihoods` are the span's, and `block` its symbols' numbers in the transmission."""
        symbols = self.symbols
        slots = self.slots
        chances = self.chances
        if self.offset_samples % symbol_samples == 0:  # then its slots may hold symbols that have not moved, too
            stayed = np.arange(len(block))
            their_slots = stayed - self.offset_samples // symbol_samples
            within = (their_slots >= self.span.start) & (their_slots < self.span.stop) & (unmoved > LEAST_CHANCE)
            symbols = np.concatenate([symbols, stayed[within]])
            slots = np.concatenate([slots, their_slots[within]])
            chances = np.concatenate([chances, unmoved[within]])
        return doubts_in(symbols, slots - self.span.start, chances, likelihoods, block)


def find_stretches(audio: Floats, mode: Mode, moved_samples: int | None) -> tuple[Floats, list[Stretch]]:
    """Each symbol's chance of lying where it was expected, and the stretches that hold the others, largest first.

    `audio` is the block as expected, with MARGIN_SAMPLES on either side. The next fragment was `moved_samples` late,
    or with None has not come yet.
    """
    size = mode.symbol_samples
    chances = _offset_chances(audio, mode, moved_samples)
    unmoved = chances[:, _UNMOVED].sum(axis=1)
    chances[:, _UNMOVED] = 0
    symbols, places = np.nonzero(chances > LEAST_CHANCE)
    chances = chances[symbols, places]
    offsets = places - REACH_SAMPLES
    masses = np.bincount(offsets % size, chances)
    stretches = []
    slots_left = MOST_SLOTS
    for phase in np.argsort(-masses)[: np.count_nonzero(masses >= LEAST_SYMBOLS)]:
        own = offsets % size == phase  # these offsets differ by whole symbols, so one reading serves them all
        likeliest = int(offsets[own][chances[own].argmax()])
        stretch = Stretch(likeliest, symbols[own], symbols[own] + (offsets[own] - likeliest) // size, chances[own])
        if len(stretch.span) <= slots_left:
            stretches.append(stretch)
            slots_left -= len(stretch.span)
    return unmoved, stretches


def _offset_chances(audio: Floats, mode: Mode, moved_samples: int | None) -> Floats:
    size = mode.symbol_samples
    energy = _moving_mean(np.square(audio), size, "valid") * size
    usual = float(energy[MARGIN_SAMPLES:-MARGIN_SAMPLES].mean()) + 1
    before, after = _edge_weights(energy / usual, size)
    before[_UNMOVED] /= UNSEEN_SLIP_CHANCE
    if moved_samples is not None:
        after[np.abs(np.arange(_OFFSETS) - REACH_SAMPLES - moved_samples) <= 1] /= UNSEEN_SLIP_CHANCE
    odds, best_likeness = _symbol_odds(_likeness(audio, energy, usual, mode), size)
    swallowed = round(np.interp(best_likeness, *SWALLOWED_SAMPLES) / size)
    jumps = _jumps(audio, usual / size, size)[: len(odds)]
    return align(odds[EDGE_SAMPLES:-EDGE_SAMPLES], jumps[EDGE_SAMPLES:-EDGE_SAMPLES], size, before, after, swallowed)


def _jumps(audio: Floats, power: float, size: int) -> NDArray[np.intc]:
    """For a symbol that is due at each sample: the length of the repeated period that seems to begin there."""
    lengths, errors = repeats(audio, power, *PERIOD_SAMPLES, REPEAT_TOLERANCE)
    jumps = np.zeros_like(lengths)
    starts = np.flatnonzero(lengths)
    for start in starts[np.argsort(-errors[starts])]:  # the best fit is written last
        length = lengths[start]
        before, period, after = audio[start - length : start + 2 * length].reshape(3, -1)
        # A few equal symbols in a row are no rarity. So a short period must fit the fade better than either copy,
        # and than silence, which opposite pulses would fade to.
        middle = slice(length // 4, length - length // 4)
        copy_error = min(np.square(period - copy)[middle].sum() for copy in (before, after, 0)) / (period @ period)
        is_faded = copy_error > FADE_BETTER_BY * errors[start] + LEAST_COPY_ERROR
        if is_faded or length >= UNLIKELY_REPEAT_SYMBOLS * size:
            jumps[max(0, start - size // 2) : start + size // 2] = length
    return jumps


def _moving_mean(values: Floats, count: int, ends: Literal["valid", "same"]) -> Floats:
    return np.convolve(values, np.full(count, 1 / count, np.float32), ends)


def _edge_weights(power: Floats, size: int) -> Floats:
    """For each offset: that there is silence before the block, and that the sound stops where the block does."""
    loud = np.interp(10 * np.log10(power + 1e-9), SILENT_AND_LOUD_DB, (0, 1))
    edges = _moving_mean(loud, EDGE_SAMPLES - size + 1, "valid")
    fall = edges[:-EDGE_SAMPLES] - edges[EDGE_SAMPLES:]
    return np.asarray(np.exp(-EDGE_NAT * np.array([edges[:_OFFSETS], 1 - fall[-_OFFSETS:]])), np.float32)


def _likeness(audio: Floats, energy: Floats, usual: float, mode: Mode) -> Floats:
    """For a window at each sample: 1 for one pulse as strong as its neighbours; less for two, none, or one off grid."""
    strongest = np.abs([correlate(audio, pulse) for pulse in mode.unit_pulses]).max(axis=0)
    nearby = _moving_mean(energy, LEVEL_SYMBOLS * mode.symbol_samples, "same") + 0.03 * usual
    return np.asarray(2 * np.sqrt(nearby) * strongest / (energy + nearby))


def _symbol_odds(likeness: Floats, size: int) -> tuple[Floats, float]:
    """The odds that a symbol starts at each sample, and the likeness of one that does on this line."""
    block = likeness[MARGIN_SAMPLES : len(likeness) - MARGIN_SAMPLES + size - 1]
    right = float(np.median(block.reshape(-1, STEADY_SYMBOLS, size).mean(axis=1).max(axis=1)))
    # Two normal distributions of one width. Even odds lie nearer the right timing's, or paths would shun lost symbols.
    lead = right - block.mean()
    log_odds = (likeness - right + 0.3 * lead) * (SYMBOL_WEIGHT * lead / (block.var() + 1e-6))
    return np.asarray(np.exp(np.clip(log_odds, *LOG_ODDS_RANGE)), np.float32), right
