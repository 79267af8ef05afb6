"""Measures the line on the sync chips, and reads the audio back with the line's phase undone.

The chips are single samples 22 apart, so their average is the line's impulse response. Turning its phase back
removes polarity, fractional delay and the smear of telephone filters at once, and cannot amplify noise.
"""

from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats, frozen
from modem.phy._scanner import Scanner
from modem.phy.waveforms import CHIP_SPACING, CHIPS

_BEFORE_PEAK = 6
_FFT_SIZE = 64
_HALF_TAPS = 12
_HALF_INTERPOLATOR = 4
_PHASES = 32
LOOKAHEAD_SAMPLES = _HALF_TAPS + _HALF_INTERPOLATOR + 1

_TAPER = np.cos(np.pi / 2 * np.arange(-_HALF_TAPS, _HALF_TAPS + 1) / (_HALF_TAPS + 4))
_SLOW = np.linalg.qr(np.vander(np.linspace(-1, 1, CHIP_SPACING), 4))[0].T
_lags = np.arange(-_HALF_INTERPOLATOR, _HALF_INTERPOLATOR + 1) - np.linspace(-0.5, 0.5, _PHASES + 1)[:, None]
_INTERPOLATORS = frozen((np.sinc(_lags) * np.sinc(_lags / (_HALF_INTERPOLATOR + 1))).astype(np.float32))


@dataclass(frozen=True)
class Equaliser:
    taps: Floats

    @classmethod
    def fit(cls, scanner: Scanner, end: int, chip_count: int) -> "Equaliser":
        """Fit to the last `chip_count` chips of the preamble or fragment that ends here."""
        start = end - 1 - (chip_count - 1) * CHIP_SPACING - _BEFORE_PEAK
        rows = scanner.audio(start, chip_count * CHIP_SPACING).reshape(-1, CHIP_SPACING).astype(np.float64)
        chips = CHIPS[-chip_count:]
        # Where rumble or the hum filter's ringing is nearly all of a row, it would bury the chip.
        slow = rows @ _SLOW.T @ _SLOW
        rows -= slow * (np.sum(slow**2, axis=1, keepdims=True) > 0.7 * np.sum(rows**2, axis=1, keepdims=True))
        # Equal weight for each chip that is there at all, so that one loud stretch does not decide.
        power = np.mean(rows**2, axis=1, keepdims=True)
        rows /= np.sqrt(power + 0.1 * np.sort(power, axis=None)[-4] + 1e-9)
        response = chips @ rows / len(chips)
        # Shrink taps that do not stand out of their own estimation noise.
        noise = np.var(rows - np.outer(chips, response), axis=0) / len(chips)
        response *= np.maximum(0, 1 - 3 * noise / (response**2 + 1e-12))
        spectrum = np.fft.rfft(np.roll(np.pad(response, (0, _FFT_SIZE - CHIP_SPACING)), -_BEFORE_PEAK))
        magnitude = np.abs(spectrum)
        phase = np.fft.irfft(spectrum / (magnitude + 0.1 * magnitude.mean() + 1e-12))
        return cls((np.roll(phase, _HALF_TAPS)[: len(_TAPER)] * _TAPER).astype(np.float32))

    def read(self, scanner: Scanner, start: float, count: int) -> Floats:
        """Equalised audio from a position between samples. Needs LOOKAHEAD_SAMPLES more to have been heard."""
        whole = round(start)
        taps = np.convolve(self.taps, _INTERPOLATORS[round((start - whole + 0.5) * _PHASES)])
        return np.correlate(scanner.audio(whole - len(taps) // 2, count + len(taps) - 1), taps)

    def inverted(self) -> "Equaliser":
        return Equaliser(-self.taps)
