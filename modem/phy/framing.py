"""Finds where the speech codec's frames begin, and what it copied from earlier audio.

In each subframe of 40 samples, a coder repeats the past at the lag that fits best and adds a few new pulses. The
new pulses are nearly always right and the copied ones often wrong, so the demodulator gains by telling them apart.
Which pulse positions can be coded at all also depends on the place in the frame.
"""

from dataclasses import dataclass

import numpy as np

from modem.arrays import Complexes, Floats, Indexes
from modem.phy import _pitch
from modem.phy.waveforms import FRAME_SAMPLES

SUBFRAME_SAMPLES = 40
CLUES = 5
# The low AMR rates code most lags as a small step from the one before.
LAG_STEP_SAMPLES = 5
# A sender's clock drifts against the codec's, and a handover moves the frames.
MEMORY_SAMPLES = 8000


@dataclass(frozen=True)
class Pitch:
    """For the subframe that would end with each sample: its lag, gain, and the share of it that they explain."""

    audio: Floats
    lag: Indexes
    gain: Floats
    share: Floats

    @classmethod
    def of(cls, audio: Floats) -> "Pitch":
        return cls(audio, *_pitch.track(audio))

    def copied(self, first_place: int) -> Floats:
        """The part of the audio that repeats its past, if its first sample lies at this place in a subframe."""
        samples = np.arange(len(self.audio))
        ends = samples + SUBFRAME_SAMPLES - 1 - (samples + first_place) % SUBFRAME_SAMPLES
        return self._copy(samples, np.minimum(ends, samples[-1]))

    def clues(self, start: int, stop: int) -> Floats:
        """Traces of the framing in these samples, a row each. Whole frames are laid over each other, from `start`."""
        samples = np.arange(start, stop)
        audio = self.audio
        own = audio[start:stop]
        later = samples + SUBFRAME_SAMPLES - 1
        sharpness = 2 * own - audio[start - 1 : stop - 1] - audio[start + 1 : stop + 1]
        power = np.convolve(np.square(audio), np.full(SUBFRAME_SAMPLES, 1 / SUBFRAME_SAMPLES), "same")[start:stop] + 1
        rows = np.zeros((CLUES, len(own) + -len(own) % FRAME_SAMPLES))
        used = rows[:, : len(own)]
        # A subframe that ends here is well predicted from its past, and with a lag near the last one's.
        used[0] = -np.log(1.02 - self.share[start:stop])
        used[1] = np.abs(self.lag[start:stop] - self.lag[samples - SUBFRAME_SAMPLES]) <= LAG_STEP_SAMPLES
        # Were this sample the last of a subframe, or the first, how much of it would be new?
        new = own - self._copy(samples, samples), own - self._copy(samples, later)
        used[2:] = np.log(0.3 + np.square([*new, sharpness]) / power)
        used -= used.mean(axis=1, keepdims=True)
        return np.asarray(rows.reshape(CLUES, -1, FRAME_SAMPLES).sum(axis=1))

    def _copy(self, samples: Indexes, ends: Indexes) -> Floats:
        return np.asarray(self.gain[ends] * self.audio[samples - self.lag[ends]])


def place_chances(template_spectra: Complexes, clues: Floats) -> Floats:
    """The chance of each kind of codec, a row each, with the clues' first column at each place in its frame.

    A template is how a codec's clues run over one frame. Their circular correlation with the clues, made by FFT, is
    each place's log-likelihood, and the rest is a softmax.
    """
    scores = np.fft.irfft(np.einsum("...cf,kcf->...kf", np.fft.rfft(clues).conj(), template_spectra))
    odds = np.exp(scores - scores.max(axis=(-2, -1), keepdims=True))
    return np.asarray(odds / odds.sum(axis=(-2, -1), keepdims=True), np.float32)


def subframe_place(chances: Floats) -> int:
    return int(chances.reshape(-1, SUBFRAME_SAMPLES).sum(axis=0).argmax())


class Evidence:
    """The clues of one transmission so far, with their first column at its nominal sample 0."""

    def __init__(self) -> None:
        self.clues: Floats = np.zeros((CLUES, FRAME_SAMPLES))

    def add(self, pitch: Pitch, start: int, stop: int, nominal: int) -> None:
        """`nominal` is the number that the sample at `start` has in the transmission."""
        kept = np.exp((start - stop) / MEMORY_SAMPLES)
        self.clues = kept * self.clues + np.roll(pitch.clues(start, stop), nominal, axis=1)
