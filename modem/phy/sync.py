"""Finds preambles and sync fragments in the stream.

The scanner correlates every sample. A strong correlation becomes a candidate, and a candidate is only handed on
once the stronger one that it might be a side lobe of would have come.
"""

import math
from typing import NamedTuple

import numpy as np

from modem.arrays import Floats
from modem.phy._scanner import Scanner
from modem.phy.hum import HUM_FILTER
from modem.phy.waveforms import CHIP_SPACING, CHIPS, FRAGMENT_CHIPS, FRAME_SAMPLES

# Noise passes 6.8 about once in 4,000 hours; a preamble at -12 dB scores 9.4 on average.
PREAMBLE_Z = 6.8
FRAGMENT_Z = 5.5
# A correlation peak counts as present at this share of the highest of the five.
PEAK_SHARE = 0.4
SIDE_LOBE_SAMPLES = 1500
# A preamble's first chips correlate as its last do, which are a fragment's.
HEAD_TO_TAIL_SAMPLES = (len(CHIPS) - FRAGMENT_CHIPS) * CHIP_SPACING
FRAGMENT_SETTLING_SAMPLES = 7 * FRAME_SAMPLES


class Peak(NamedTuple):
    end: int
    """The sample after the last chip."""
    z: float
    """Negative on an inverted line."""


def identifies_preamble(peaks: list[float]) -> bool:
    """Li's table 1: any three of the five peaks, or a pair whose spacing no shifted preamble has."""
    floor = PEAK_SHARE * max(peaks)
    present = [number for number, peak in enumerate(peaks, 1) if peak > floor]
    return len(present) >= 3 or present in ([2, 4], [1, 5])


class SyncDetector:
    def __init__(self, fragments: bool) -> None:
        self.scanner = Scanner(HUM_FILTER, PREAMBLE_Z, FRAGMENT_Z if fragments else np.inf)
        self.preamble: Peak | None = None
        """The candidate. Whoever has read what follows it sets this back to None."""
        self._wants_fragments = fragments
        self._latest_preamble = Peak(-SIDE_LOBE_SAMPLES, 0)
        self._fragment: Peak | None = None

    def push(self, frame: Floats) -> Peak | None:
        """Take a frame, and return a fragment if one has just been settled."""
        return self.consider(self.scanner.push(frame))

    @property
    def resting_until(self) -> float:
        """Until this sample, only a frame with a high correlation needs to be considered."""
        return self._fragment.end + FRAGMENT_SETTLING_SAMPLES if self._fragment else math.inf

    def consider(self, high: bool) -> Peak | None:
        """`push`, for one who has given the frame to the scanner, and had this answer."""
        if high:
            self._consider_preamble()
            if self._wants_fragments:
                self._consider_fragment()
        fragment = self._fragment
        if fragment is None or self.scanner.now < fragment.end + FRAGMENT_SETTLING_SAMPLES:
            return None
        self._fragment = None
        return None if self.part_of_preamble(fragment) else fragment

    def part_of_preamble(self, peak: Peak) -> bool:
        """Whether a stronger preamble nearby accounts for this peak, as a side lobe or as its own last chips."""
        preamble = self._latest_preamble
        return abs(peak.end - preamble.end) < SIDE_LOBE_SAMPLES and abs(peak.z) <= abs(preamble.z)

    def _consider_preamble(self) -> None:
        last_chip, z = self.scanner.best_preamble()
        if abs(z) < PREAMBLE_Z:
            return
        peak = Peak(last_chip + 1, z)
        if self.part_of_preamble(peak):
            return
        peaks = self.scanner.preamble_peaks(last_chip)
        if identifies_preamble(peaks if z > 0 else [-each for each in peaks]):
            self.preamble = peak
            self._latest_preamble = peak

    def _consider_fragment(self) -> None:
        last_chip, z = self.scanner.best_fragment()
        if abs(z) > (abs(self._fragment.z) if self._fragment else FRAGMENT_Z):
            self._fragment = Peak(last_chip + 1, z)
