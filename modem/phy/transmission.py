"""Follows one uplink transmission: keeps its timing, and turns its data blocks into symbol likelihoods.

Symbols are demodulated as they arrive, and they steer the clock. The fragment after each block then confirms that
timing, or shows that samples were lost or inserted; in that case the block is read again.
"""

from dataclasses import replace

import numpy as np

from modem.arrays import Floats
from modem.phy.equaliser import LOOKAHEAD_SAMPLES, Equaliser
from modem.phy.learned import Demodulator
from modem.phy.matched import Matches
from modem.phy.network import CONTEXT_AFTER_SAMPLES, CONTEXT_BEFORE_SAMPLES
from modem.phy.sync import Peak, SyncDetector
from modem.phy.timing import Clock
from modem.phy.waveforms import CHIP_SPACING, CHIPS, FRAGMENT_CHIPS, SYNC_SAMPLES, Mode

BLOCKS = 24
TRACKING_RANGE_SAMPLES = 240
# Li's longest fade, 540 ms, takes two fragments.
MISSES_UNTIL_LOST = 4
# Catching up on buffered audio is spread out, which bounds the work of any one frame.
CATCH_UP_SAMPLES = 1280
# No real MSD decodes until the second block is nearly over, so two are read in runs of this length, at half the cost.
EARLY_RUN_SAMPLES = 640
EARLY_BLOCKS = 2

CONFIRMING_Z = 3.0
SLIP_Z = 6.0
SIDE_LOBE_SHARE = 0.8
FRAGMENT_VARIANCE_SAMPLES2 = 0.25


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
        self._shapes = np.array(mode.symbol_map)
        self._equaliser, self._demodulator = equaliser, demodulator
        self.clock = clock
        self.start_sample = round(
            clock.heard_at(mode.block_start(self.block) if joined_at_block is not None else -SYNC_SAMPLES)
        )
        self._confirmed_clock = replace(clock)
        self._runs: list[tuple[int, int, int | None]] = []  # this block's: first symbol, count, the framing assumed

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
        would confirm the wrong timing to the end.
        """
        for block in range(max(self.block - 1, 0), self.block + 1):
            expected = self.clock.heard_at(self.mode.fragment_end(block))
            chips = (fragment.end - expected) / CHIP_SPACING
            if 1 <= abs(round(chips)) <= FRAGMENT_CHIPS and abs(chips - round(chips)) * CHIP_SPACING <= 2:
                ours = np.abs(self._scanner.fragment_scores(round(expected) - 2, 3)).max()
                if CONFIRMING_Z < ours < SIDE_LOBE_SHARE * abs(fragment.z):
                    return block
        return None

    def advance(self) -> None:
        """Work through what has been heard since the last call."""
        if not self.demodulating:
            self.end_symbol = self.mode.first_symbol(self.block + 1)
        if self.end_symbol < self.mode.first_symbol(self.block + 1):
            self._demodulate_more()
            return
        expected = self.clock.heard_at(self.mode.fragment_end(self.block))
        if self._scanner.now > expected + TRACKING_RANGE_SAMPLES + 2:
            self._check_fragment(expected)
            self.block += 1
            self._runs.clear()
        elif self.demodulating:
            self._read_a_stale_run()

    def _nominal(self, symbol: int, block: int) -> int:
        return self.mode.block_start(block) + (symbol - self.mode.first_symbol(block)) * self.mode.symbol_samples

    def _demodulate_more(self) -> None:
        start, size = self.end_symbol, self.mode.symbol_samples
        nominal = self._nominal(start, self.block)
        heard = self._scanner.now - self.clock.heard_at(nominal) - LOOKAHEAD_SAMPLES - CONTEXT_AFTER_SAMPLES
        remaining = self.mode.first_symbol(self.block + 1) - start
        count = min(int(heard // size), remaining, CATCH_UP_SAMPLES // size)
        early = self.has_sync_frame and self.block < EARLY_BLOCKS
        if count < min(remaining, EARLY_RUN_SAMPLES // size if early else 4):
            return
        count = min(count, EARLY_RUN_SAMPLES // size) if early else count
        self.end_symbol += count
        audio = self._audio(nominal, count, self.clock)
        matches = self._matches(audio)
        self.matched[start : start + count] = matches.likelihoods()[:, self._shapes]
        if self._demodulator:
            self.learned[start : start + count] = self._demodulator.hear(audio, nominal, matches)
            self._runs.append((start, count, self._demodulator.place))
        if matches.tells_time:
            self.clock.correct(nominal + count * size / 2, matches.late_samples, matches.late_variance)
        self.revision += 1

    def _read_a_stale_run(self) -> None:
        """The codec's framing takes about a block to find. The wait for the fragment is spent on catching up."""
        while self._runs and self._demodulator and self._demodulator.place is not None:
            start, count, place = self._runs.pop(0)
            if place != self._demodulator.place:
                self.learned[start : start + count] = self._read_again(self._nominal(start, self.block), count)[2]
                self.revision += 1
                return

    def _audio(self, nominal: int, count: int, clock: Clock) -> Floats:
        samples = count * self.mode.symbol_samples
        start = clock.heard_at(nominal + samples / 2) - samples / 2 - CONTEXT_BEFORE_SAMPLES
        return self._equaliser.read(self._scanner, start, CONTEXT_BEFORE_SAMPLES + samples + CONTEXT_AFTER_SAMPLES)

    def _matches(self, audio: Floats) -> Matches:
        return Matches.of(audio[CONTEXT_BEFORE_SAMPLES:-CONTEXT_AFTER_SAMPLES], self.mode)

    def _read_again(self, nominal: int, count: int) -> tuple[Matches, Floats, Floats]:
        audio = self._audio(nominal, count, self.clock)
        matches = self._matches(audio)
        matched = matches.likelihoods()[:, self._shapes]
        return matches, matched, self._demodulator.hear_again(audio, nominal) if self._demodulator else matched

    def _check_fragment(self, expected: float) -> None:
        reach = TRACKING_RANGE_SAMPLES + 1
        first = round(expected) - 1 - reach
        scores = np.sign(self.sync_z) * self._scanner.fragment_scores(first, 2 * reach + 1)
        near = reach - 1 + int(scores[reach - 1 : reach + 2].argmax())
        best = 1 + int(scores[1:-1].argmax())
        elsewhere = Peak(first + best + 1, scores[best])
        slipped = elsewhere.z > max(SLIP_Z, 1.6 * scores[near]) and not self._detector.part_of_preamble(elsewhere)
        if not slipped and scores[near] < CONFIRMING_Z:
            self.misses += 1
            return
        peak = best if slipped else near
        late_samples = first + peak + 1 + _vertex(*scores[peak - 1 : peak + 2]) - expected
        if slipped:
            self._follow_slip(expected + late_samples)
        else:
            self.clock.correct(self.mode.fragment_end(self.block), late_samples, FRAGMENT_VARIANCE_SAMPLES2)
        if scores[peak] > SLIP_Z:
            self.confirmed_sample = first + peak
        self.misses, self.confirmed_symbol, self._confirmed_clock = 0, self.end_symbol, replace(self.clock)

    def _follow_slip(self, fragment_end: float) -> None:
        """Read the doubtful symbols again on the new timing, and blend the two readings by where the slip may be."""
        old_clock, self.clock = self._confirmed_clock, replace(self._confirmed_clock)
        self.clock.jump(fragment_end - self.clock.heard_at(self.mode.fragment_end(self.block)))
        if not self.demodulating:
            return
        blocks = range(self.block - min(self.misses, 1), self.block + 1)
        spans = [(self.mode.block_start(block), self.mode.block_symbols(block)) for block in blocks]
        matches, matched, learned = zip(*(self._read_again(*span) for span in spans), strict=True)
        old_fit = np.concatenate([self._matches(self._audio(*span, old_clock)).fit() for span in spans])
        new_fit = np.concatenate([match.fit() for match in matches])
        # A slip by whole symbols fits both ways equally well; the weights then simply ramp across the block.
        evidence = np.concatenate([[0], np.cumsum(2 * (old_fit - new_fit))])
        slip_at = np.exp(evidence - evidence.max())
        new_weight = (np.cumsum(slip_at) / slip_at.sum())[:-1, None]
        rows = slice(self.mode.first_symbol(blocks[0]), self.end_symbol)
        readings = (
            [(self.matched, matched), (self.learned, learned)] if self._demodulator else [(self.matched, matched)]
        )
        for kept, fresh in readings:
            kept[rows] += new_weight * (np.concatenate(fresh) - kept[rows])
        self.revision += 1


def _vertex(before: float, peak: float, after: float) -> float:
    """Where the parabola through three scores peaks, within half a sample of the middle one."""
    curvature = before - 2 * peak + after
    return float(np.clip((before - after) / (2 * curvature), -0.5, 0.5)) if curvature < 0 else 0.0
