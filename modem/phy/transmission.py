"""Follows one uplink transmission: keeps its timing, and turns its data blocks into symbol likelihoods.

Symbols are demodulated as they arrive, and they steer the clock. The fragment after each block then confirms that
timing, or shows that samples were lost or inserted; from then on each block is aligned and read again.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from modem.arrays import Floats
from modem.phy.equaliser import LOOKAHEAD_SAMPLES, Equaliser
from modem.phy.learned import Demodulator
from modem.phy.network import CONTEXT_AFTER_SAMPLES
from modem.phy.reader import Reader
from modem.phy.slips import MARGIN_SAMPLES, REACH_SAMPLES, find_stretches
from modem.phy.sync import Peak, SyncDetector
from modem.phy.timing import Clock
from modem.phy.waveforms import BLOCKS_PER_RV, CHIP_SPACING, CHIPS, FRAGMENT_CHIPS, SYNC_SAMPLES, Mode

BLOCKS = 8 * BLOCKS_PER_RV
# Li's longest fade, 540 ms, takes two fragments.
MISSES_UNTIL_LOST = 4
# Symbols are read in runs of at most this length, and a few runs a frame. That bounds a frame's time and memory.
RUN_SAMPLES = 640
RUNS_PER_FRAME = 2
FEWEST_IN_A_RUN = 4
# No real MSD decodes until the second block is nearly over, so two are read in whole runs, at half the cost.
EARLY_BLOCKS = 2

CONFIRMING_Z = 3.0
SLIP_Z = 6.0
SIDE_LOBE_SHARE = 0.8
FRAGMENT_VARIANCE_SAMPLES2 = 0.25

_WITH_ECHO = -1  # in place of a framing


class Transmission:
    """Blocks and symbols are numbered from the start of the RV in which it was first heard."""

    def __init__(
        self,
        detector: SyncDetector,
        mode: Mode,
        equaliser: Equaliser,
        clock: Clock,
        demodulator: Demodulator | None,
        *,
        sync_z: float,
        joined_at_block: int | None = None,
    ) -> None:
        self.mode, self.sync_z = mode, sync_z
        self.has_sync_frame = joined_at_block is None
        self.block = joined_at_block or 0
        self.start_symbol = self.end_symbol = self.confirmed_symbol = self.mode.first_symbol(self.block)
        self.misses = self.confirmed_sample = 0
        self.revision = 0
        """Grows whenever the likelihoods change."""
        self.demodulating = True
        self.matched = np.empty((self.mode.first_symbol(BLOCKS), 8), np.float32)
        self.learned = np.empty_like(self.matched) if demodulator else self.matched
        self._detector, self._scanner = detector, detector.scanner
        self._reader = Reader(detector.scanner, mode, equaliser, demodulator)
        self.clock = clock
        self.start_sample = round(
            clock.heard_at(mode.block_start(self.block) if joined_at_block is not None else -SYNC_SAMPLES)
        )
        self._confirmed_clock = replace(clock)
        self._runs: list[tuple[int, int, int | None]] = []  # this block's: first symbol, count, the framing assumed
        self._has_slipped = False
        self._realigning: Iterator[float] = iter(())

    @property
    def ended(self) -> bool:
        return self.block == BLOCKS or self.misses >= MISSES_UNTIL_LOST

    def abandon(self) -> None:
        self.misses = MISSES_UNTIL_LOST

    def explains(self, preamble_end: int) -> bool:
        """Whether a supposed preamble is just one of our fragments, taken for its first or its last two peaks."""
        head_shift = (len(CHIPS) - FRAGMENT_CHIPS) * CHIP_SPACING
        ends = [self.clock.heard_at(self.mode.fragment_end(block)) for block in range(self.block - 2, self.block + 1)]
        return any(abs(preamble_end - end - shift) < 4 for end in ends for shift in (0, head_shift))

    def mistook(self, fragment: Peak) -> int | None:
        """The block that this fragment follows, if we have been following one of its side lobes instead.

        A fade can leave a preamble looking like a shifted one. Each later fragment has the same side lobe, and so
        would confirm the wrong timing to the end. A sync frame that was stronger than this fragment was no such thing.
        """
        if abs(fragment.z) < SIDE_LOBE_SHARE * abs(self.sync_z):
            return None
        for block in range(max(self.block - 1, 0), self.block + 1):
            expected = self.clock.heard_at(self.mode.fragment_end(block))
            chips = (fragment.end - expected) / CHIP_SPACING
            if 1 <= abs(round(chips)) <= FRAGMENT_CHIPS and abs(chips - round(chips)) * CHIP_SPACING <= 2:
                ours = np.abs(self._scanner.fragment_scores(round(expected) - 2, 3)).max()
                if CONFIRMING_Z < ours < SIDE_LOBE_SHARE * abs(fragment.z):
                    return block
        return None

    def advance(self) -> float:
        """Work through what has been heard since the last call. Returns the sample until which nothing is to do."""
        for _ in range(RUNS_PER_FRAME):
            if (resting_until := self._do_next()) or self.ended:
                break
        return resting_until

    def _do_next(self) -> float:
        block_end = self.mode.first_symbol(self.block + 1)
        if not self.demodulating:
            self.end_symbol, self._realigning = block_end, iter(())
        if (resting_until := next(self._realigning, None)) is not None:
            return resting_until
        if self.end_symbol < block_end:
            return self._demodulate_more(block_end - self.end_symbol)
        expected = self.clock.heard_at(self.mode.fragment_end(self.block))
        if self._scanner.now <= expected + REACH_SAMPLES + 2:
            return 0 if self.demodulating and self._read_a_stale_run() else expected + REACH_SAMPLES
        self._check_fragment(expected)
        self.block += 1
        self._runs.clear()
        return 0

    def _nominal(self, symbol: int) -> int:
        within_block = symbol - self.mode.first_symbol(self.block)
        return self.mode.block_start(self.block) + within_block * self.mode.symbol_samples

    def _demodulate_more(self, remaining: int) -> float:
        start, size, nominal = self.end_symbol, self.mode.symbol_samples, self._nominal(self.end_symbol)
        early = self.has_sync_frame and self.block < EARLY_BLOCKS
        fewest = min(remaining, RUN_SAMPLES // size if early else FEWEST_IN_A_RUN)
        readable_from = self.clock.heard_at(nominal) + LOOKAHEAD_SAMPLES + CONTEXT_AFTER_SAMPLES
        heard = int((self._scanner.now - readable_from) // size)
        if heard < fewest:
            return readable_from + fewest * size
        count = min(heard, remaining, RUN_SAMPLES // size)
        self.end_symbol += count
        matches, *likelihoods = self._reader.read(nominal, count, self.clock)
        self._keep(start, *likelihoods)
        self._runs.append((start, count, self._reader.framing))
        if matches.tells_time:
            self.clock.correct(nominal + count * size / 2, matches.late_samples, matches.late_variance)
        if count == remaining and self._reader.learn_the_room(self.block, self.clock):
            runs = self._in_runs(range(self.mode.first_symbol(self.block), self.end_symbol))
            self._runs = [(run.start, len(run), _WITH_ECHO) for run in runs]
        return 0

    def _in_runs(self, symbols: range) -> list[range]:
        longest = RUN_SAMPLES // self.mode.symbol_samples
        return [symbols[first : first + longest] for first in range(0, len(symbols), longest)]

    def _keep(self, start: int, matched: Floats, learned: Floats) -> None:
        self.matched[start : start + len(matched)], self.learned[start : start + len(learned)] = matched, learned
        self.revision += 1

    def _read_a_stale_run(self) -> bool:
        """The codec's framing and a room's echo take a block to find. The wait for the fragment is spent on them."""
        while self._runs:
            start, count, framing = self._runs.pop(0)
            run = self._nominal(start), count, self.clock
            if framing == _WITH_ECHO:
                self._keep(start, *self._reader.read_again(*run))
                return True
            if self._reader.framing not in (framing, None):
                self.learned[start : start + count] = self._reader.read_with_framing(*run)
                self.revision += 1
                return True
        return False

    def _check_fragment(self, expected: float) -> None:
        reach = REACH_SAMPLES + 1
        first = round(expected) - 1 - reach
        scores = math.copysign(1, self.sync_z) * self._scanner.fragment_scores(first, 2 * reach + 1)
        near = reach - 1 + int(scores[reach - 1 : reach + 2].argmax())
        best = 1 + int(scores[1:-1].argmax())
        elsewhere = Peak(first + best + 1, scores[best])
        slipped = elsewhere.z > max(SLIP_Z, 1.6 * scores[near]) and not self._detector.part_of_preamble(elsewhere)
        if not slipped and scores[near] < CONFIRMING_Z:
            self.misses += 1
            return
        peak = best if slipped else near
        late_samples = first + peak + 1 + _vertex(*scores[peak - 1 : peak + 2].tolist()) - expected
        if slipped:  # the symbols after the slip have misled the clock
            self.clock, self._has_slipped = replace(self._confirmed_clock), True
            self.clock.jump(expected + late_samples - self.clock.heard_at(self.mode.fragment_end(self.block)))
        else:
            self.clock.correct(self.mode.fragment_end(self.block), late_samples, FRAGMENT_VARIANCE_SAMPLES2)
        if self._has_slipped:  # also if the timing has held, since two slips may cancel
            blocks = range(self.block, self.block - min(self.misses, 1) - 1, -1)
            self._realigning = itertools.chain(*(self._realign(block, self._confirmed_clock) for block in blocks))
        if scores[peak] > SLIP_Z:
            self.confirmed_sample = first + peak
        self.misses, self.confirmed_symbol, self._confirmed_clock = 0, self.end_symbol, replace(self.clock)

    def _realign(self, block: int, old_clock: Clock) -> Iterator[float]:
        """Read a block's symbols again wherever slips have moved them. In steps, each of which is a `_do_next`."""
        size, nominal, first = self.mode.symbol_samples, self.mode.block_start(block), self.mode.first_symbol(block)
        count, moved = self.mode.block_symbols(block), round(self.clock.heard_at(nominal) - old_clock.heard_at(nominal))
        clock = self.clock.later(-moved)  # the old timing, but a whole number of samples from the new
        audio = self._reader.audio(nominal, count, clock, MARGIN_SAMPLES, MARGIN_SAMPLES)
        unmoved, stretches = find_stretches(audio, self.mode, moved)
        both = np.array([self.matched[first : first + count], self.learned[first : first + count]])
        both = 1 / 8 + unmoved[:, None] * (both - 1 / 8)
        for stretch in stretches:
            readings, moved_clock = [], clock.later(stretch.offset_samples)
            for run in self._in_runs(stretch.span):
                yield 0
                readings.append(self._reader.read_again(nominal + run.start * size, len(run), moved_clock))
            for rows, likelihoods in zip(both, np.concatenate(readings, axis=1), strict=True):
                stretch.add_to(rows, likelihoods)
        self._keep(first, *both)
        yield self._scanner.now  # the rest of this frame is the decoder's


def _vertex(before: float, peak: float, after: float) -> float:
    """Where the parabola through three scores peaks, within half a sample of the middle one."""
    curvature = before - 2 * peak + after
    return min(max((before - after) / (2 * curvature), -0.5), 0.5) if curvature < 0 else 0.0
