"""Follows one uplink transmission: keeps its timing, and turns its data blocks into symbol likelihoods.

Symbols are demodulated as they arrive, and they steer the clock. The fragment after each block then confirms that
timing, or shows that samples were lost or inserted; from then on each block is aligned and read again.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from modem.arrays import Floats
from modem.phy.doubts import Doubt, likeliest_choices, with_choice
from modem.phy.equaliser import LOOKAHEAD_SAMPLES, Equaliser
from modem.phy.learned import Demodulator, Knowledge
from modem.phy.network import CONTEXT_AFTER_SAMPLES
from modem.phy.reader import Reader
from modem.phy.slips import MARGIN_SAMPLES, REACH_SAMPLES, find_stretches
from modem.phy.sync import HEAD_TO_TAIL_SAMPLES, Peak, SyncDetector
from modem.phy.timing import Clock
from modem.phy.waveforms import BLOCKS_PER_RV, CHIP_SPACING, FRAGMENT_CHIPS, SYNC_SAMPLES, Mode

BLOCKS = 8 * BLOCKS_PER_RV
# Li's longest fade, 540 ms, takes two fragments.
MISSES_UNTIL_LOST = 4
# Symbols are read in runs of about this length at most.
RUN_SAMPLES = 640
# No run begins if it might pass this, and no decoding attempt begins past it. The rest wait for the next frame.
WORK_PER_FRAME = 2400
ALIGNMENT_WORK = 2400
FEWEST_IN_A_RUN = 4
# No real MSD decodes until the second block is nearly over, so two are read in whole runs, at half the cost.
EARLY_BLOCKS = 2
# What must be heard after a symbol, before it can be read for good.
SETTLING_SAMPLES = LOOKAHEAD_SAMPLES + CONTEXT_AFTER_SAMPLES
# The newest symbols get a preview before what follows them has been heard, which saves 8 ms. This is what the
# equaliser then still needs. They are read again with the next run.
PREVIEW_LOOKAHEAD_SAMPLES = 3

CONFIRMING_Z = 3.0
SLIP_Z = 6.0
SIDE_LOBE_SHARE = 0.8
FRAGMENT_VARIANCE_SAMPLES2 = 0.25


class _Run(NamedTuple):
    """Symbols that were read together."""

    start: int
    length: int
    knowledge: Knowledge | None
    """What was known of the line then. None if a room's echo has been learnt since."""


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
        self.mode = mode
        self.sync_z = sync_z
        self.clock = clock
        self.has_sync_frame = joined_at_block is None
        self.block = joined_at_block or 0
        self.start_sample = round(
            clock.heard_at(-SYNC_SAMPLES if self.has_sync_frame else mode.block_start(self.block))
        )
        self.start_symbol = mode.first_symbol(self.block)
        self.end_symbol = self.start_symbol
        self.confirmed_symbol = self.start_symbol
        self._settled_symbol = self.start_symbol
        """From here to `end_symbol`, the likelihoods are a preview."""
        self._previews = demodulator is not None
        self.confirmed_sample = 0
        self.misses = 0
        self.has_slipped = False
        self.revision = 0
        """Grows whenever the likelihoods change."""
        self.demodulating = True
        self.matched = np.empty((mode.first_symbol(BLOCKS), 8), np.float32)
        self.learned = np.empty_like(self.matched) if demodulator else self.matched
        self.choices: list[tuple[int, ...]] = []
        """The likeliest ways to settle what slips have left in doubt. See `learned_with`."""
        self._doubts: list[Doubt] = []
        self._detector = detector
        self._scanner = detector.scanner
        self._work = 0
        self._worked_at = 0
        self._reader = Reader(detector.scanner, mode, equaliser, demodulator)
        self._confirmed_clock = replace(clock)
        self._runs: list[_Run] = []
        """This block's."""
        self._realigning: Iterator[float] = iter(())
        self._before_realigning: dict[int, Floats] = {}
        """By block, for the last two: the matched and the learned likelihoods as they were first read."""

    @property
    def ended(self) -> bool:
        return self.block == BLOCKS or self.misses >= MISSES_UNTIL_LOST

    @property
    def work(self) -> int:
        """In this frame. The unit is about a microsecond, but it is counted and not timed, so a replay is exact."""
        return self._work if self._worked_at == self._scanner.now else 0

    def abandon(self) -> None:
        self.misses = MISSES_UNTIL_LOST

    def learned_with(self, choice: tuple[int, ...]) -> Floats:
        return with_choice(self.learned[: self.end_symbol], self._doubts, choice)

    def learned_without(self, block: int) -> Floats:
        likelihoods = self.learned_with((0,) * len(self._doubts))
        likelihoods[self.mode.first_symbol(block) : self.mode.first_symbol(block + 1)] = 1 / 8
        return likelihoods

    def explains(self, preamble_end: int) -> bool:
        """Whether a supposed preamble is just one of our fragments, taken for its first or its last two peaks."""
        ends = [self.clock.heard_at(self.mode.fragment_end(block)) for block in range(self.block - 2, self.block + 1)]
        return any(abs(preamble_end - end - shift) < 4 for end in ends for shift in (0, HEAD_TO_TAIL_SAMPLES))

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
        self._work = 0
        self._worked_at = self._scanner.now
        while True:
            resting_until = self._do_next()
            if resting_until or self.ended:
                return resting_until
            if self._work + self._reader.work_of(RUN_SAMPLES // self.mode.symbol_samples) > WORK_PER_FRAME:
                return 0

    def _do_next(self) -> float:
        block_end = self.mode.first_symbol(self.block + 1)
        if not self.demodulating:
            self.end_symbol = block_end
            self._settled_symbol = block_end
            self._realigning = iter(())
        if (resting_until := next(self._realigning, None)) is not None:
            return resting_until
        if self._settled_symbol < block_end:
            return self._demodulate_more(block_end)
        expected = self.clock.heard_at(self.mode.fragment_end(self.block))
        if self._scanner.now <= expected + REACH_SAMPLES + 2:
            return self._use_the_wait(expected + REACH_SAMPLES)
        self._check_fragment(expected)
        self.block += 1
        self._runs.clear()
        return 0

    def _use_the_wait(self, until: float) -> float:
        """For the block's fragment."""
        if not self.demodulating:
            return until
        if self._read_a_stale_run():
            return 0
        # Before an RV's last fragment there may be enough to decode, so a line that slips does not wait for it.
        if self.has_slipped and self.block >= EARLY_BLOCKS and self.block not in self._before_realigning:
            heard_by = self.clock.heard_at(self._nominal(self.end_symbol)) + MARGIN_SAMPLES + LOOKAHEAD_SAMPLES
            if self._scanner.now < heard_by:
                return min(heard_by, until)
            self._realigning = self._realign(self.block, None)
            return 0
        return until

    def _nominal(self, symbol: int) -> int:
        within_block = symbol - self.mode.first_symbol(self.block)
        return self.mode.block_start(self.block) + within_block * self.mode.symbol_samples

    def _demodulate_more(self, block_end: int) -> float:
        due_at = self._next_run_due_at(block_end)
        if self._scanner.now < due_at:
            return due_at
        start = self._settled_symbol
        size = self.mode.symbol_samples
        nominal = self._nominal(start)
        heard_samples = self._scanner.now - self.clock.heard_at(nominal)
        most = min(block_end - start, RUN_SAMPLES // size + self.end_symbol - start)
        count = max(1, min(most, int((heard_samples - SETTLING_SAMPLES) // size)))
        previewed = 0
        if self._is_previewing:
            previewed = max(0, min(most, int((heard_samples - PREVIEW_LOOKAHEAD_SAMPLES) // size)) - count)
        self._settled_symbol = start + count
        self.end_symbol = max(self.end_symbol, start + count + previewed)
        matches, *likelihoods = self._reader.read(nominal, count, previewed, self.clock)
        self._work += self._reader.work_of(count + previewed)
        self._keep(start, *likelihoods)
        self._runs.append(_Run(start, count, self._reader.knowledge))
        if matches.tells_time:
            self.clock.correct(nominal + count * size / 2, matches.late_samples, matches.late_variance)
        if self._settled_symbol == block_end and self._reader.learn_the_room(self.block, self.clock):
            runs = self._in_runs(range(self.mode.first_symbol(self.block), block_end))
            self._runs = [_Run(run.start, len(run), None) for run in runs]
        return 0

    @property
    def _is_previewing(self) -> bool:
        """Not in the first block, from which nothing can be decoded."""
        return self._previews and self.block > 0

    def _next_run_due_at(self, block_end: int) -> float:
        is_early = self.has_sync_frame and self.block < EARLY_BLOCKS
        fewest = RUN_SAMPLES // self.mode.symbol_samples if is_early else FEWEST_IN_A_RUN
        last_heard_at = self.clock.heard_at(self._nominal(min(self.end_symbol + fewest, block_end)))
        if not self._is_previewing or self.end_symbol == block_end:
            return last_heard_at + SETTLING_SAMPLES
        one_settled_at = self.clock.heard_at(self._nominal(self._settled_symbol + 1)) + SETTLING_SAMPLES
        return max(last_heard_at + PREVIEW_LOOKAHEAD_SAMPLES, one_settled_at)

    def _in_runs(self, symbols: range) -> list[range]:
        longest = RUN_SAMPLES // self.mode.symbol_samples
        return [symbols[first : first + longest] for first in range(0, len(symbols), longest)]

    def _keep(self, start: int, matched: Floats, learned: Floats) -> None:
        self.matched[start : start + len(matched)], self.learned[start : start + len(learned)] = matched, learned
        self.revision += 1

    def _read_a_stale_run(self) -> bool:
        """The codec's framing and a room's echo take a block to find. The wait for the fragment is spent on them."""
        while self._runs:
            start, count, knowledge = self._runs.pop(0)
            run = self._nominal(start), count, self.clock
            if knowledge is None:
                self._work += self._reader.work_of(count)
                self._keep(start, *self._reader.read_again(*run))
                return True
            if self._reader.knowledge.supersedes(knowledge) and not self._reader.blames_slips:
                self._work += self._reader.work_of(count)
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
            self.clock = replace(self._confirmed_clock)
            self.has_slipped = True
            self._reader.note_slip()
            self.clock.jump(expected + late_samples - self.clock.heard_at(self.mode.fragment_end(self.block)))
        else:
            self.clock.correct(self.mode.fragment_end(self.block), late_samples, FRAGMENT_VARIANCE_SAMPLES2)
        if self.has_slipped:  # also if the timing has held, since two slips may cancel
            blocks = range(self.block, self.block - min(self.misses, 1) - 1, -1)
            self._realigning = itertools.chain(*(self._realign(block, self._confirmed_clock) for block in blocks))
        if scores[peak] > SLIP_Z:
            self.confirmed_sample = first + peak
        self.misses = 0
        self.confirmed_symbol = self.end_symbol
        self._confirmed_clock = replace(self.clock)

    def _realign(self, block: int, old_clock: Clock | None) -> Iterator[float]:
        """Read a block's symbols again wherever slips have moved them. In steps, each of which is a `_do_next`.

        `old_clock` is from before the fragment that showed how far they have moved. It is None if that has not come.
        """
        size = self.mode.symbol_samples
        nominal = self.mode.block_start(block)
        symbols = range(self.mode.first_symbol(block), self.mode.first_symbol(block + 1))
        moved = None
        clock = self._confirmed_clock
        if old_clock:
            moved = round(self.clock.heard_at(nominal) - old_clock.heard_at(nominal))
            clock = self.clock.later(-moved)  # the old timing, but a whole number of samples from the new
        if self._work:
            yield self._scanner.now  # an alignment needs a frame to itself
        audio = self._reader.audio(nominal, len(symbols), clock, MARGIN_SAMPLES, MARGIN_SAMPLES)
        unmoved, stretches = find_stretches(audio, self.mode, moved)
        self._work += ALIGNMENT_WORK
        matched, learned = 1 / 8 + unmoved[:, None] * (self._as_first_read(block, symbols) - 1 / 8)
        doubts = [doubt for doubt in self._doubts if doubt.first_symbol != symbols.start]
        for stretch in stretches:
            readings = []
            for run in self._in_runs(stretch.span):
                yield 0
                self._work += self._reader.work_of(len(run))
                moved_clock = clock.later(stretch.offset_samples)
                readings.append(self._reader.read_again(nominal + run.start * size, len(run), moved_clock))
            stretch_matched, stretch_learned = np.concatenate(readings, axis=1)
            stretch.add_to(matched, stretch_matched)
            stretch.add_to(learned, stretch_learned)
            doubts += stretch.doubts(stretch_learned, unmoved, size, symbols)
        self._keep(symbols.start, matched, learned)
        self._doubts = doubts
        self.choices = likeliest_choices(doubts)
        yield self._scanner.now  # the rest of this frame is the decoder's

    def _as_first_read(self, block: int, symbols: range) -> Floats:
        if block not in self._before_realigning:
            rows = slice(symbols.start, symbols.stop)
            self._before_realigning = {
                each: kept for each, kept in self._before_realigning.items() if each >= block - 1
            }
            self._before_realigning[block] = np.array([self.matched[rows], self.learned[rows]])
        return self._before_realigning[block]


def _vertex(before: float, peak: float, after: float) -> float:
    """Where the parabola through three scores peaks, within half a sample of the middle one."""
    curvature = before - 2 * peak + after
    return min(max((before - after) / (2 * curvature), -0.5), 0.5) if curvature < 0 else 0.0
