"""Measures the line on the sync chips, and reads the audio back with the line's phase undone.

The chips are single samples 22 apart, so their average is the line's impulse response. Turning its phase back
removes polarity, fractional delay and the smear of telephone filters at once, and cannot amplify noise.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from modem.arrays import Floats, frozen, lanczos
from modem.phy._filters import correlate, mean_chip
from modem.phy.waveforms import CHIP_SPACING, CHIPS

_BEFORE_PEAK = 6
_FFT_SIZE = 64
_HALF_TAPS = 12
_HALF_INTERPOLATOR = 4
_PHASES = 32
LOOKAHEAD_SAMPLES = _HALF_TAPS + _HALF_INTERPOLATOR + 1

_TAPER = np.cos(np.pi / 2 * np.arange(-_HALF_TAPS, _HALF_TAPS + 1) / (_HALF_TAPS + 4))
_SLOW = np.linalg.qr(np.vander(np.linspace(-1, 1, CHIP_SPACING), 4))[0].T.copy()
# At these sizes a matrix is quicker than a call to the FFT.
_TO_SPECTRUM = np.fft.rfft(np.roll(np.eye(CHIP_SPACING, _FFT_SIZE), -_BEFORE_PEAK, axis=1))
_TO_TAPS = np.roll(np.fft.irfft(np.eye(_FFT_SIZE + 2).view(complex)), _HALF_TAPS, axis=1)[:, : len(_TAPER)] * _TAPER
_TO_TAPS = np.pad(_TO_TAPS, ((0, 0), (2 * _HALF_INTERPOLATOR,) * 2))
_lags = np.arange(-_HALF_INTERPOLATOR, _HALF_INTERPOLATOR + 1) + np.linspace(-0.5, 0.5, _PHASES + 1)[:, None]
_INTERPOLATORS = frozen(lanczos(_lags, _HALF_INTERPOLATOR + 1).astype(np.float32))


class Recall(Protocol):
    def audio(self, start: int, count: int) -> Floats: ...


@dataclass(frozen=True)
class Equaliser:
    taps: Floats
    """With room on either side for the interpolator."""

    @classmethod
    def fit(cls, scanner: Recall, end: int, chip_count: int) -> "Equaliser":
        """Fit to the last `chip_count` chips of the preamble or fragment that ends here."""
        start = end - 1 - (chip_count - 1) * CHIP_SPACING - _BEFORE_PEAK
        audio = np.asarray(scanner.audio(start, chip_count * CHIP_SPACING), np.float32)
        spectrum = mean_chip(audio, CHIPS[-chip_count:], _SLOW) @ _TO_SPECTRUM
        magnitude = np.abs(spectrum)
        phase = spectrum / (magnitude + 0.1 * magnitude.sum() / len(magnitude) + 1e-12)
        return cls((phase.view(np.float64) @ _TO_TAPS).astype(np.float32))

    def read(self, scanner: Recall, start: float, count: int) -> Floats:
        """Equalised audio from a position between samples. Needs LOOKAHEAD_SAMPLES more to have been heard."""
        whole = round(start)
        taps = correlate(self.taps, _INTERPOLATORS[round((start - whole + 0.5) * _PHASES)])
        return correlate(scanner.audio(whole - len(taps) // 2, count + len(taps) - 1), taps)

    def inverted(self) -> "Equaliser":
        return Equaliser(-self.taps)
