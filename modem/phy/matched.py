"""The textbook demodulator: correlate with each symbol and assume white noise."""

from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
from modem.phy._filters import match_symbols, normalised, scores
from modem.phy.waveforms import Mode

# A codec's errors have heavier tails than noise has, so no symbol is ever ruled out.
LIKELIHOOD_FLOOR = 2e-3
# Noise puts 0.6 of its energy in the strongest pulse positions, and symbols more. A tone, or a filter's ringing in a
# gap, puts less there, and would pull the clock steadily one way.
LEAST_TIMING_PURITY = 0.55


@dataclass(frozen=True)
class Matches:
    """The matched filters' outputs for a run of symbols."""

    correlations: Floats
    """One row per symbol, one column per pulse position."""
    energies: tuple[float, float]
    """In the strongest pulse positions, and in all of them."""
    late_samples: float
    late_variance: float

    @classmethod
    def of(cls, audio: Floats, mode: Mode) -> "Matches":
        filters, samples_per_slope = mode.filters
        rows, strongest, in_pulses, total, slopes, squares = match_symbols(np.asarray(audio, np.float32), filters)
        scale = samples_per_slope / (strongest + 1e-6)
        # The floor keeps a lucky run of a few symbols from looking exact.
        return cls(rows, (in_pulses, total), slopes * scale, squares * scale**2 + 0.2 / len(rows))

    def likelihoods(self) -> Floats:
        """Each symbol's eight probabilities, by shape."""
        return normalised(scores(self.correlations), LIKELIHOOD_FLOOR)

    @property
    def tells_time(self) -> bool:
        in_pulses, total = self.energies
        return in_pulses > LEAST_TIMING_PURITY * total

    def fit(self) -> Floats:
        """How much of each symbol's energy lies in one pulse position: from a quarter to all of it."""
        squares = np.square(self.correlations)
        return np.asarray((squares.max(axis=1) + 0.25) / (squares.sum(axis=1) + 1))
