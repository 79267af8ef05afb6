"""The textbook demodulator: correlate with each symbol and assume white noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from modem.arrays import Floats
from modem.phy.waveforms import Mode

# A codec's errors have heavier tails than noise has, so no symbol is ever ruled out.
LIKELIHOOD_FLOOR = 2e-3
MEASURED_SYMBOLS = 10
# Noise puts 0.6 of its energy in the strongest pulse positions, and symbols more. A tone, or a filter's ringing in a
# gap, puts less there, and would pull the clock steadily one way.
LEAST_TIMING_PURITY = 0.55


@dataclass(frozen=True)
class Matches:
    """The matched filters' outputs for a run of symbols."""

    correlations: Floats
    """One row per symbol, one column per pulse position."""
    strongest: Floats
    late_samples: float
    late_variance: float

    @classmethod
    def of(cls, audio: Floats, mode: Mode) -> "Matches":
        filters, samples_per_slope = mode.filters
        outputs = (audio.reshape(-1, mode.symbol_samples) @ filters).astype(np.float64)
        rows, best = np.arange(len(outputs)), np.abs(outputs[:, :4]).argmax(axis=1)
        chosen = outputs[rows, best]
        strongest = np.abs(chosen)
        lateness = outputs[rows, best + 4] * np.sign(chosen) * (samples_per_slope / (strongest.sum() + 1e-6))
        # The floor keeps a lucky run of a few symbols from looking exact.
        return cls(outputs[:, :4], strongest, float(lateness.sum()), float(lateness @ lateness) + 0.2 / len(rows))

    def likelihoods(self) -> Floats:
        """Each symbol's eight probabilities, by shape, with amplitude and noise measured on about a frame at a time."""
        count = len(self.strongest)
        size = MEASURED_SYMBOLS if count % MEASURED_SYMBOLS == 0 else count
        groups = self.correlations.reshape(-1, size, 4)
        signal = np.square(self.strongest).reshape(-1, size).sum(axis=1) / size
        noise = (np.square(groups).sum(axis=(1, 2)) / size - signal) / 3
        # The largest of four noisy outputs overstates the amplitude and understates the noise.
        amplitude = np.sqrt(np.maximum(signal - 3 * noise, 0))
        scores = (groups * (amplitude / (1.3 * noise + 0.02 * amplitude**2 + 1.0))[:, None, None]).reshape(-1, 4)
        return normalised(np.concatenate([scores, -scores[:, ::-1]], axis=1), LIKELIHOOD_FLOOR)

    @cached_property
    def energies(self) -> tuple[float, float]:
        """In the strongest pulse positions, and in all of them."""
        return float(self.strongest @ self.strongest), float(np.square(self.correlations).sum())

    @property
    def tells_time(self) -> bool:
        in_pulses, total = self.energies
        return in_pulses > LEAST_TIMING_PURITY * total

    def fit(self) -> Floats:
        """How much of each symbol's energy lies in one pulse position: from a quarter to all of it."""
        return np.asarray((self.strongest**2 + 0.25) / (np.sum(self.correlations**2, axis=1) + 1))


def normalised(log_likelihoods: Floats, floor: float) -> Floats:
    """Rows of probabilities, with `floor` of each row spread evenly."""
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    return np.asarray(likelihoods * ((1 - floor) / likelihoods.sum(axis=1, keepdims=True)) + floor / 8, np.float32)
