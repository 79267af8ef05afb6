"""Warns of samples from -1 to 1, as most audio libraries give them. The modem hears nothing at that level."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.errors import InputWarning
from modem.phy.frontend import FrontEnd
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

FULL_SCALE = 32768
# Resampling may overshoot.
HIGHEST_UNIT_PEAK = 1.5
LOWEST_PEAK = 1e-3
WATCHED_SAMPLES = 60 * SAMPLE_RATE_HZ
ADVICE = f"these samples lie within \u00b11, but the modem needs the 16-bit scale; multiply them by {FULL_SCALE}"


class ScaleWatch:
    """A quiet line's noise can be just as small. So single precision, which our own sources give, needs proof."""

    def __init__(self) -> None:
        self.is_settled = False
        self._samples = 0
        self._front_end: FrontEnd | None = None
        self._rest = np.empty(0, np.float32)

    def look_at(self, block: NDArray[Any]) -> None:
        block = np.asarray(block)
        self._samples += len(block)
        if block.dtype.kind != "f":
            self.is_settled = bool(block.any()) or self._samples > WATCHED_SAMPLES
            return
        peak = float(np.abs(block).max()) if np.count_nonzero(block) else 0.0
        if peak > HIGHEST_UNIT_PEAK or (peak < LOWEST_PEAK and self._samples > WATCHED_SAMPLES):
            self.is_settled = True
        elif peak > LOWEST_PEAK or self._front_end:
            if block.dtype != np.float32 or self._has_a_signal_when_scaled(block):
                self.is_settled = True
                warnings.warn(ADVICE, InputWarning, stacklevel=3)
            elif self._samples > WATCHED_SAMPLES:
                self.is_settled = True
        if self.is_settled:
            self._front_end = None

    def _has_a_signal_when_scaled(self, block: NDArray[Any]) -> bool:
        front_end = self._front_end = self._front_end or FrontEnd(uplink=True)
        samples = np.concatenate([self._rest, block * np.float32(FULL_SCALE)])
        whole = len(samples) - len(samples) % FRAME_SAMPLES
        self._rest = samples[whole:]
        for frame in samples[:whole].reshape(-1, FRAME_SAMPLES):
            control = front_end.push(frame)
            if front_end.transmission or (control and control.reliable):
                return True
        return False
