"""Finds a transmission from its sync fragments, when its sync frame was not heard whole."""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from modem.arrays import Complexes, Floats, frozen
from modem.phy._scanner import Scanner
from modem.phy.equaliser import Equaliser
from modem.phy.matched import Matches
from modem.phy.slips import REACH_SAMPLES
from modem.phy.sync import HEAD_TO_TAIL_SAMPLES, Peak
from modem.phy.waveforms import BLOCKS_PER_RV, FRAGMENT_CHIPS, FRAME_SAMPLES, PREAMBLE_SAMPLES, SAMPLE_RATE_HZ, Mode

MAX_CLOCK_ERROR = 700e-6
# The weaker fragment of a pair may be marginal, but the two together must be beyond chance.
FRAGMENT_PAIR_Z = 13.0
LONE_FRAGMENT_Z = 8.0
LEAST_TONE_SHARE = 0.5
TONE_SEARCH_STEP_SAMPLES = 120
# Noise fits a symbol by 0.6, and AMR 4.75's symbols by 0.75. Fades may have taken most of a block.
LEAST_DATA_FIT = 0.68
LEAST_DATA_SHARE = 0.3


class Join(NamedTuple):
    """A transmission, by one of its fragments."""

    fragment: Peak
    mode: Mode
    block: int
    """The one that this fragment follows."""
    first_block: int | None
    """Where to begin reading. None if that is the transmission's own beginning, so that its RVs are known."""


class Joiner:
    def __init__(self, scanner: Scanner, modes: tuple[Mode, ...]) -> None:
        self._scanner = scanner
        self._modes = modes
        self._fragments: deque[Peak] = deque(maxlen=6)
        self._sync_ends: deque[int] = deque(maxlen=12)
        """Where a sync frame may have ended."""

    def note_fragment(self, fragment: Peak) -> None:
        self._fragments.append(fragment)
        # It may be all that a fade has left of a preamble: its tail, or its head.
        if abs(fragment.z) >= LONE_FRAGMENT_Z:
            self._sync_ends += (fragment.end, fragment.end + HEAD_TO_TAIL_SAMPLES)

    def note_preamble(self, preamble: Peak) -> None:
        """One after which neither a word nor data was heard, perhaps because of a fade."""
        self._sync_ends.append(preamble.end)

    def forget_fragments(self) -> None:
        self._fragments.clear()

    def from_the_start(self, fragment: Peak) -> Join | None:
        """If it has data before it, and a preamble or at least a sync tone lies where the sync frame would."""
        if abs(fragment.z) < LONE_FRAGMENT_Z:
            return None
        for mode in self._modes:
            for block in range(BLOCKS_PER_RV):
                sync_end = fragment.end - mode.fragment_end(block)
                tolerance = _tolerance_samples(mode.fragment_end(block))
                has_preamble = any(abs(end - sync_end) <= tolerance for end in self._sync_ends)
                has_start = has_preamble or (block == 0 and self._has_a_tone_near(mode, sync_end))
                if has_start and self._has_data(fragment, mode, block):
                    return Join(fragment, mode, block, None)
        return None

    def by_spacing(self) -> Join | None:
        """If the fragments before the latest fit exactly one mode and place."""
        *earlier, latest = self._fragments
        # A block number high enough that the blocks before it are not negative.
        blocks = range(BLOCKS_PER_RV, 2 * BLOCKS_PER_RV)
        fits = [(_chain(latest, earlier, mode, block), mode) for mode in self._modes for block in blocks]
        fits.sort(key=lambda fit: -len(fit[0]))
        chain, mode = fits[0]
        if len(chain) == len(fits[1][0]) or sum(abs(peak.z) for _, peak in chain) < FRAGMENT_PAIR_Z:
            return None
        # The weakest may be no fragment at all, but what a fade has left of the sync frame.
        block, strongest = max(chain, key=lambda link: abs(link[1].z))
        oldest_block = chain[-1][0]
        first_block = oldest_block % BLOCKS_PER_RV
        return Join(strongest, mode, first_block + block - oldest_block, first_block)

    def _has_a_tone_near(self, mode: Mode, sync_end: int) -> bool:
        """Slips in the preamble may have moved it."""
        moves = range(-REACH_SAMPLES, REACH_SAMPLES + 1, TONE_SEARCH_STEP_SAMPLES)
        return any(tone_share(self._scanner, mode, sync_end + move) >= LEAST_TONE_SHARE for move in moves)

    def _has_data(self, fragment: Peak, mode: Mode, block: int) -> bool:
        """A control message has the same tone and preamble, but its pulses are not on the data's grid."""
        equaliser = Equaliser.fit(self._scanner, fragment.end, FRAGMENT_CHIPS)
        start = fragment.end - mode.fragment_end(block) + mode.block_start(block)
        frames: Floats = equaliser.read(self._scanner, start, mode.data_frames[block] * FRAME_SAMPLES)
        frames = frames.reshape(-1, FRAME_SAMPLES)
        powers = frames.var(axis=1)
        sounding = frames[powers > 0.05 * powers.max()]
        fitting = sum(Matches.of(frame, mode).fit().mean() > LEAST_DATA_FIT for frame in sounding)
        return bool(fitting >= LEAST_DATA_SHARE * len(frames))


def tone_share(scanner: Scanner, mode: Mode, sync_end: int) -> float:
    """Of the energy where the tone of a sync frame that ends here would be."""
    tone = scanner.audio(sync_end - PREAMBLE_SAMPLES - mode.tone_samples, mode.tone_samples).astype(float)
    return float(2 * abs(tone @ _phasor(mode.tone_hz, len(tone))) ** 2 / (len(tone) * (tone @ tone + 1)))


@lru_cache(maxsize=8)
def _phasor(tone_hz: int, samples: int) -> Complexes:
    phase = 2 * np.pi * tone_hz / SAMPLE_RATE_HZ * np.arange(samples)
    return frozen(np.exp(1j * phase))


def _tolerance_samples(spacing: int) -> float:
    return 3 + MAX_CLOCK_ERROR * spacing


def _chain(latest: Peak, earlier: list[Peak], mode: Mode, block: int) -> list[tuple[int, Peak]]:
    """The fragments, newest first and with their blocks, that fit if the latest follows this block."""
    chain = [(block, latest)]
    for back in reversed(range(block - BLOCKS_PER_RV, block)):
        spacing = mode.fragment_end(block) - mode.fragment_end(back)
        chain += [
            (back, peak) for peak in earlier if abs(latest.end - spacing - peak.end) <= _tolerance_samples(spacing)
        ]
    return chain
