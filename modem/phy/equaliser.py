"""Measures the line on the sync chips, and reads the audio back with the line's phase undone.

The chips are single samples 22 apart, so their average is the line's impulse response. Turning its phase back
removes polarity, fractional delay and the smear of telephone filters at once, and cannot amplify noise.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from modem.arrays import Floats, frozen, lanczos
from modem.phy._filters import correlate
from modem.phy.waveforms import CHIP_SPACING, CHIPS

_BEFORE_PEAK = 6
_FFT_SIZE = 64
_HALF_TAPS = 12
_HALF_INTERPOLATOR = 4
_PHASES = 32
LOOKAHEAD_SAMPLES = _HALF_TAPS + _HALF_INTERPOLATOR + 1

_TAPER = np.cos(np.pi / 2 * np.arange(-_HALF_TAPS, _HALF_TAPS + 1) / (_HALF_TAPS + 4))
_SLOW = np.linalg.qr(np.vander(np.linspace(-1, 1, CHIP_SPACING), 4))[0].T
_EVEN = np.full(CHIP_SPACING, 1 / CHIP_SPACING)
# At these sizes a matrix is quicker than a call to the FFT.
_TO_SPECTRUM = np.fft.rfft(np.roll(np.eye(CHIP_SPACING, _FFT_SIZE), -_BEFORE_PEAK, axis=1))
_TO_TAPS = np.roll(np.fft.irfft(np.eye(_FFT_SIZE + 2).view(complex)), _HALF_TAPS, axis=1)[:, : len(_TAPER)] * _TAPER
_lags = np.arange(-_HALF_INTERPOLATOR, _HALF_INTERPOLATOR + 1) - np.linspace(-0.5, 0.5, _PHASES + 1)[:, None]
_INTERPOLATORS = frozen(lanczos(_lags, _HALF_INTERPOLATOR + 1).astype(np.float32))


class Recall(Protocol):
    def audio(self, start: int, count: int) -> Floats: ...


@dataclass(frozen=True)
class Equaliser:
    taps: Floats

    @classmethod
    def fit(cls, scanner: Recall, end: int, chip_count: int) -> "Equaliser":
        """Fit to the last `chip_count` chips of the preamble or fragment that ends here."""
        start = end - 1 - (chip_count - 1) * CHIP_SPACING - _BEFORE_PEAK
        rows = scanner.audio(start, chip_count * CHIP_SPACING).reshape(-1, CHIP_SPACING).astype(np.float64)
        chips = CHIPS[-chip_count:]
        # Where rumble or the hum filter's ringing is nearly all of a row, it would bury the chip.
        slow, power = rows @ _SLOW.T, np.square(rows) @ _EVEN
        slow_power = np.square(slow).sum(axis=1) / CHIP_SPACING
        if (rumbling := slow_power > 0.7 * power).any():
            rows, power = rows - (slow * rumbling[:, None]) @ _SLOW, np.maximum(power - slow_power * rumbling, 0)
        # Equal weight for each chip that is there at all, so that one loud stretch does not decide.
        rows /= np.sqrt(power + 0.1 * np.sort(power)[-4] + 1e-9)[:, None]
        response = chips @ rows / chip_count
        # Shrink taps that do not stand out of their own estimation noise.
        noise = (np.square(rows).sum(axis=0) / chip_count - response**2) / chip_count
        spectrum = (response * np.maximum(0, 1 - 3 * noise / (response**2 + 1e-12))) @ _TO_SPECTRUM
        magnitude = np.abs(spectrum)
        phase = spectrum / (magnitude + 0.1 * magnitude.sum() / len(magnitude) + 1e-12)
        return cls((phase.view(np.float64) @ _TO_TAPS).astype(np.float32))

    def read(self, scanner: Recall, start: float, count: int) -> Floats:
        """Equalised audio from a position between samples. Needs LOOKAHEAD_SAMPLES more to have been heard."""
        whole = round(start)
        taps = np.convolve(self.taps, _INTERPOLATORS[round((start - whole + 0.5) * _PHASES)])
        return correlate(scanner.audio(whole - len(taps) // 2, count + len(taps) - 1), taps)

    def inverted(self) -> "Equaliser":
        return Equaliser(-self.taps)
