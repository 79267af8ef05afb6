"""From the whole band to one carrier's matched-filter output at four samples a symbol."""

import numpy as np
import soxr

from harness.tetra.air import SYMBOL_RATE_HZ, shaping_filter
from modem.arrays import Complexes

SAMPLES_PER_SYMBOL = 4
RATE_HZ = SAMPLES_PER_SYMBOL * SYMBOL_RATE_HZ
FIRST_STAGE_HZ = 96_000
# Taps per output sample: 70 dB against whatever would fold onto the carrier, where a two-stage CIC gives 35.
BRANCHES = 7


class Decimator:
    """Mixes down and decimates in one matrix product, so that only the output rate pays for an oscillator."""

    def __init__(self, rate_hz: float, offset_hz: float) -> None:
        self.factor = max(1, int(rate_hz // FIRST_STAGE_HZ))
        places = np.arange(BRANCHES * self.factor) - BRANCHES * self.factor // 2
        low_pass = np.sinc(places / self.factor) * np.kaiser(len(places), 7)
        taps = low_pass / low_pass.sum() * np.exp(-2j * np.pi * offset_hz / rate_hz * places)
        self._taps = np.ascontiguousarray(taps.reshape(BRANCHES, -1).T, np.complex64)
        self._rest: Complexes = np.zeros(0, np.complex64)
        self._products: Complexes = np.zeros((BRANCHES - 1, BRANCHES), np.complex64)

    def process(self, block: Complexes) -> Complexes:
        """The carrier, still turning at its offset."""
        block = np.concatenate([self._rest, block]) if len(self._rest) else block
        count = len(block) // self.factor
        products = np.concatenate([self._products, block[: count * self.factor].reshape(-1, self.factor) @ self._taps])
        self._rest, self._products = block[count * self.factor :], products[count:]
        return np.asarray(np.sum([products[branch : branch + count, branch] for branch in range(BRANCHES)], axis=0))


class Tuner:
    def __init__(self, rate_hz: float, offset_hz: float) -> None:
        self.offset_hz = offset_hz
        """May be moved by a few kHz at any time."""
        self._decimator = Decimator(rate_hz, offset_hz)
        self._middle_hz = rate_hz / self._decimator.factor
        self._resampler = soxr.ResampleStream(self._middle_hz, RATE_HZ, 2, quality="MQ")
        self._filter = shaping_filter(SAMPLES_PER_SYMBOL)
        self._past: Complexes = np.zeros(len(self._filter) - 1, np.complex64)
        self._phase = 0.0

    def process(self, block: Complexes) -> Complexes:
        narrow = self._decimator.process(block)
        phases = self._phase - 2 * np.pi * self.offset_hz / self._middle_hz * np.arange(len(narrow) + 1)
        self._phase = phases[-1] % (2 * np.pi)
        pairs = (narrow * np.exp(1j * phases[:-1])).astype(np.complex64).view(np.float32).reshape(-1, 2)
        resampled = np.ascontiguousarray(self._resampler.resample_chunk(pairs)).view(np.complex64).ravel()
        if not len(resampled):
            return resampled
        joined = np.concatenate([self._past, resampled])
        self._past = joined[len(resampled) :]
        real, imaginary = (np.convolve(part, self._filter, "valid") for part in (joined.real, joined.imag))
        return np.asarray(real + 1j * imaginary, np.complex64)
