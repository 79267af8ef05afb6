"""Keeps the modem's signal from people's ears. It is as loud as a shout."""

import numpy as np

from modem.arrays import Floats
from modem.phy.waveforms import FAST, FRAME_SAMPLES, ROBUST, SAMPLE_RATE_HZ, TONE_SAMPLES

# -24 dB. People can still tell that the modem is at work.
DUCKED_GAIN = 1 / 16
# Each of the vehicle's signals begins with a pure tone. In 8 minutes of speech, no frame was this pure.
PURE_SHARE = 0.9
LEAST_TONE_POWER = 100.0**2
# A whole message, and longer than the modem takes to recognise one.
DUCKED_FRAMES = 25
# A tone that goes on for longer is a horn or a whistle.
LONGEST_TONE_FRAMES = TONE_SAMPLES // FRAME_SAMPLES + 2

_PHASES = 2 * np.pi / SAMPLE_RATE_HZ * np.outer([FAST.tone_hz, ROBUST.tone_hz], np.arange(FRAME_SAMPLES))
_TONES = np.concatenate([np.cos(_PHASES), np.sin(_PHASES)]).astype(np.float32)


class Ducking:
    """For one caller. A signal that nobody asked for is turned down from the first whole frame of its tone."""

    def __init__(self) -> None:
        self._tone_frames = 0
        self._frames_left = 0

    def for_people(self, heard: Floats, modem_has_the_line: bool) -> Floats:
        if _is_the_modems_tone(heard):
            self._tone_frames += 1
            self._frames_left = DUCKED_FRAMES if self._tone_frames <= LONGEST_TONE_FRAMES else 0
        else:
            self._tone_frames = 0
            self._frames_left = max(0, self._frames_left - 1)
        if modem_has_the_line or self._frames_left:
            return heard * DUCKED_GAIN
        return heard


def _is_the_modems_tone(frame: Floats) -> bool:
    energy = float(frame @ frame) - float(frame.sum()) ** 2 / FRAME_SAMPLES  # a message leaves DC behind in a codec
    if energy < LEAST_TONE_POWER * FRAME_SAMPLES:
        return False
    fast_cos, robust_cos, fast_sin, robust_sin = (_TONES @ frame).tolist()
    strongest: float = max(fast_cos**2 + fast_sin**2, robust_cos**2 + robust_sin**2)
    return strongest / (FRAME_SAMPLES / 2) > PURE_SHARE * energy
