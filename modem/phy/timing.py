"""Tracks the sender's clock with a Kalman filter on offset and drift."""

from dataclasses import dataclass, replace

# Sound cards and networks differ by up to 500 ppm; most by far less.
DRIFT_SPREAD = 250e-6
WANDER_SAMPLES2_PER_SAMPLE = 2e-6


@dataclass
class Clock:
    """Maps a place in the transmission as sent (nominal) to the place where it is heard."""

    offset_samples: float
    nominal: float = 0.0
    drift: float = 0.0
    offset_variance: float = 0.05
    covariance: float = 0.0
    drift_variance: float = DRIFT_SPREAD**2

    def heard_at(self, nominal: float) -> float:
        return nominal + self.offset_samples + self.drift * (nominal - self.nominal)

    def later(self, samples: float) -> "Clock":
        return replace(self, offset_samples=self.offset_samples + samples)

    def correct(self, nominal: float, late_samples: float, variance: float) -> None:
        """Take in that this place was heard so much later than `heard_at` said."""
        step = nominal - self.nominal
        self.nominal = nominal
        self.offset_samples += self.drift * step
        self.offset_variance += step * (2 * self.covariance + step * self.drift_variance)
        self.offset_variance += abs(step) * WANDER_SAMPLES2_PER_SAMPLE
        self.covariance += step * self.drift_variance

        offset_gain = self.offset_variance / (self.offset_variance + variance)
        drift_gain = self.covariance / (self.offset_variance + variance)
        self.offset_samples += offset_gain * late_samples
        self.drift += drift_gain * late_samples
        self.drift_variance -= drift_gain * self.covariance
        self.covariance *= 1 - offset_gain
        self.offset_variance *= 1 - offset_gain

    def jump(self, late_samples: float) -> None:
        """Samples were lost or inserted: the offset moves, the drift stays."""
        self.offset_samples += late_samples
        self.offset_variance += 0.1
