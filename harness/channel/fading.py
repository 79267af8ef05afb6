"""Fading, as a gain on the decoded speech: that is where Li measured it, on a tone at the PSAP."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from modem.arrays import Floats, frozen
from modem.errors import EcallError
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

CLEAR: Floats = frozen(np.ones(FRAME_SAMPLES))


class Fading(Protocol):
    def gains(self, rng: np.random.Generator) -> Iterator[Floats]:
        """An endless run of frames of amplitude gains."""


@dataclass(frozen=True)
class Dropouts:
    """The line is either clear or in a fade, each for an exponentially distributed time.

    Li gives only the rate and length of fades below -10 dB. Making each one an erasure is the harshest reading.
    """

    fades_per_s: float
    mean_fade_ms: float
    depth_db: float = -100.0  # rounds to silence; at -60 dB a line without noise can still be read

    def __post_init__(self) -> None:
        if not (0 < self.fades_per_s <= 200 and 0 < self.fades_per_s * self.mean_fade_ms < 1000 and self.depth_db < 0):
            raise EcallError("fades need a rate of up to 200 a second, a negative depth, and time between them")

    def gains(self, rng: np.random.Generator) -> Iterator[Floats]:
        faded_share = self.fades_per_s * self.mean_fade_ms / 1000
        mean_samples = np.array([1 - faded_share, faded_share]) * SAMPLE_RATE_HZ / self.fades_per_s
        faded = bool(rng.random() < faded_share)
        depth = 10 ** (self.depth_db / 20)
        frame = np.empty(FRAME_SAMPLES)
        filled = 0
        while True:
            samples = 1 + int(rng.exponential(mean_samples[int(faded)]))
            while samples:
                count = min(samples, FRAME_SAMPLES - filled)
                samples -= count
                if count == FRAME_SAMPLES and not faded:
                    yield CLEAR
                    continue
                frame[filled : filled + count] = depth if faded else 1.0
                filled = (filled + count) % FRAME_SAMPLES
                if not filled:
                    yield frame.copy()
            faded = not faded


@dataclass(frozen=True)
class Rayleigh:
    """Clarke's model at unit mean power, as a sum of 64 paths."""

    doppler_hz: float

    def gains(self, rng: np.random.Generator) -> Iterator[Floats]:
        paths = 64
        angles = np.pi * (np.arange(paths) + rng.random(paths)) / paths
        radians_per_sample = 2 * np.pi * self.doppler_hz / SAMPLE_RATE_HZ * np.cos(angles)
        within_frame = np.exp(1j * np.outer(np.arange(FRAME_SAMPLES), radians_per_sample))
        phasors = np.exp(2j * np.pi * rng.random(paths)) / np.sqrt(paths)
        while True:
            yield np.abs(within_frame @ phasors)
            phasors = phasors * np.exp(1j * FRAME_SAMPLES * radians_per_sample)


@dataclass(frozen=True)
class MeasuredGain:
    """A recording's own gain, replayed in a loop from a random place."""

    step_ms: float
    gain_db: tuple[float, ...] = field(repr=False)

    def gains(self, rng: np.random.Generator) -> Iterator[Floats]:
        amplitudes = 10 ** (np.array(self.gain_db) / 20)
        steps = np.arange(FRAME_SAMPLES) * 1000 / (SAMPLE_RATE_HZ * self.step_ms) + rng.integers(len(amplitudes))
        while True:
            yield amplitudes[steps.astype(int) % len(amplitudes)]
            steps += FRAME_SAMPLES * 1000 / (SAMPLE_RATE_HZ * self.step_ms)


# Li 2018, section 4.4: crossing rate and average fade duration at -10 dB, for a 500 Hz tone.
ENVIRONMENTS = {
    "lab": Dropouts(3.3, 39),
    "freeway": Dropouts(2.2, 36),
    "urban": Dropouts(3.6, 33),
    "rural": Dropouts(3.0, 48),
}
