"""From the whole band to one carrier's matched-filter output at four samples a symbol."""

import numpy as np
import soxr

from harness.tetra._loops import fir
from harness.tetra.air import SYMBOL_RATE_HZ, shaping_filter
from modem.arrays import Complexes

SAMPLES_PER_SYMBOL = 4
RATE_HZ = SAMPLES_PER_SYMBOL * SYMBOL_RATE_HZ
FIRST_STAGE_HZ = 96_000
# Taps per output sample, for 70 dB against whatever would fold onto the carrier: far more than a CIC gives.
BRANCHES = 8


class Decimator:
    """Mixes down and decimates in one matrix product, so that only the output rate pays for an oscillator."""

    def __init__(self, rate_hz: float, offset_hz: float) -> None:
        self.factor = max(1, int(rate_hz // FIRST_STAGE_HZ))
        places = np.arange(BRANCHES * self.factor) - BRANCHES * self.factor // 2
        low_pass = np.sinc(places / self.factor) * np.kaiser(len(places), 7)
        taps = low_pass / low_pass.sum() * np.exp(-2j * np.pi * offset_hz / rate_hz * places)
        # As a real matrix on pairs of I and Q, for which BLAS is faster at this shape.
        branches = taps.reshape(BRANCHES, -1).T
        self._taps = np.stack([branches, 1j * branches], axis=1).astype(np.complex64, order="C").view(np.float32)
        self._taps = self._taps.reshape(2 * self.factor, -1)
        self._rest: Complexes = np.zeros(0, np.complex64)
        self._products: Complexes = np.zeros((BRANCHES - 1, BRANCHES), np.complex64)

    def process(self, block: Complexes) -> Complexes:
        """The carrier, still turning at its offset."""
        block = np.concatenate([self._rest, block]) if len(self._rest) else block
        count = len(block) // self.factor
        rows = block[: count * self.factor].view(np.float32).reshape(count, 2 * self.factor)
        products = np.concatenate([self._products, (rows @ self._taps).view(np.complex64)])
        self._rest = block[count * self.factor :]
        self._products = products[count:]
        total = products[:count, 0].copy()
        for branch in range(1, BRANCHES):
            total += products[branch : branch + count, branch]
        return total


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
        turns = (phases[:-1] - 2 * np.pi * np.rint(phases[:-1] / (2 * np.pi))).astype(
            np.float32
        )  # single precision has the fast sine
        pairs = (narrow * (np.cos(turns) + np.complex64(1j) * np.sin(turns))).view(np.float32).reshape(-1, 2)
        resampled = np.ascontiguousarray(self._resampler.resample_chunk(pairs)).view(np.complex64).ravel()
        joined = np.concatenate([self._past, resampled])
        self._past = joined[len(resampled) :]
        return fir(joined, self._filter)
