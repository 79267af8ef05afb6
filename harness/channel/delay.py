"""A delay that can drift and jump, as the buffer between two clocks does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.arrays import Floats, Pcm, lanczos
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

_HALF_TAPS = 12
# A listener whose clock is slow uses up the buffer: this lasts 40 s at 500 ppm, and then a frame is repeated.
_RESERVE_SAMPLES = FRAME_SAMPLES


class WholeDelay:
    """By a fixed number of 16-bit samples. Most lines need no more, and this is far quicker."""

    def __init__(self, delay_samples: int) -> None:
        self._waiting = bytes(2 * delay_samples)

    def shift(self, frame: Pcm) -> Pcm:
        joined = self._waiting + frame.tobytes()
        self._waiting = joined[frame.nbytes :]
        return np.frombuffer(joined, np.int16, len(frame))


class DelayLine:
    """A fraction of a sample, a clock error or a loss each need a few samples in hand, which add to a short delay."""

    def __init__(self, delay_samples: float, clock_ppm: float = 0, slips: tuple[tuple[float, int], ...] = ()) -> None:
        self._drift = clock_ppm * 1e-6
        self._slips = sorted(slips)
        self._interpolating = bool(clock_ppm) or delay_samples != int(delay_samples)
        self._least_samples = _HALF_TAPS + 1 if self._interpolating else 0
        in_hand = self._least_samples + sum(-count for _, count in slips if count < 0)
        in_hand += _RESERVE_SAMPLES if clock_ppm < 0 else 0
        self._delay_samples = max(delay_samples, in_hand + delay_samples % 1)
        self._sample = 0
        self._past = np.zeros(int(self._delay_samples) + sum(abs(count) for _, count in slips) + 4 * FRAME_SAMPLES)

    def shift(self, frame: NDArray[Any]) -> Floats:
        self._past = np.concatenate([self._past[FRAME_SAMPLES:], frame])
        while self._slips and self._slips[0][0] * SAMPLE_RATE_HZ <= self._sample:
            self._delay_samples += self._slips.pop(0)[1]
        self._sample += FRAME_SAMPLES
        if self._delay_samples < self._least_samples:
            self._delay_samples += FRAME_SAMPLES
        elif self._delay_samples > len(self._past) - FRAME_SAMPLES - 2 * _HALF_TAPS:
            self._delay_samples -= FRAME_SAMPLES
        start = len(self._past) - FRAME_SAMPLES - self._delay_samples
        if not self._interpolating:
            return self._past[int(start) : int(start) + FRAME_SAMPLES]
        self._delay_samples += self._drift * FRAME_SAMPLES
        if not self._drift:
            lags = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
            span = self._past[int(start) + lags[0] : int(start) + FRAME_SAMPLES + _HALF_TAPS]
            return np.correlate(span, lanczos(lags - start % 1, _HALF_TAPS))
        places = start + np.arange(FRAME_SAMPLES) * (1 - self._drift)
        indexes = places.astype(int)[:, None] + np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
        return np.asarray(np.sum(self._past[indexes] * lanczos(indexes - places[:, None], _HALF_TAPS), axis=1))
