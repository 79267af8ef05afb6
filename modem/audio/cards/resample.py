"""Converts between a sound card's rate and 8 kHz, one frame for one frame.

soxr is not used here: it hands its output over in bursts, which adds delay, and Debian has no build for the board.
"""

import numpy as np

from modem.arrays import Floats
from modem.phy.waveforms import FRAME_SAMPLES

# In 8 kHz samples. The filter is flat to 3.5 kHz and delays by 2 ms.
HALF_LENGTH = 16
KAISER_BETA = 6.0


class FrameResampler:
    def __init__(self, samples_in: int, samples_out: int, channels: int) -> None:
        per_sample = FRAME_SAMPLES / samples_in
        past = 0 if samples_in == samples_out else int(2 * HALF_LENGTH / per_sample) + 1
        times_out = np.arange(samples_out) * FRAME_SAMPLES / samples_out - HALF_LENGTH
        lags = times_out[:, None] - np.arange(-past, samples_in) * per_sample
        taper = np.sqrt(np.maximum(0, 1 - (lags / HALF_LENGTH) ** 2))
        window = np.i0(KAISER_BETA * taper) / np.i0(KAISER_BETA) * (taper > 0)
        self._matrix = (np.sinc(lags) * window * per_sample).astype(np.float32)
        self._past = np.zeros((past, channels), np.float32)

    def convert(self, frame: Floats) -> Floats:
        if not len(self._past):
            return frame
        audio = np.concatenate([self._past, frame])
        self._past = audio[-len(self._past) :]
        rows = len(frame) * len(self._matrix) // (self._matrix.shape[1] - len(self._past))  # fewer for part of a frame
        return np.asarray(self._matrix[:rows, : len(audio)] @ audio, np.float32)
