"""Mixes the sound of one caller and its parties. Everybody hears everybody else, on the caller's clock."""

from collections.abc import Sequence

import numpy as np

from modem.arrays import Floats
from modem.link.stream import QUIET
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ
from psap.lines.bridge.ducking import Ducking
from psap.lines.bridge.parties import Party

# Europe's ringing tone, but more often than a network plays it, so that a caller does not give up.
WAITING_HZ = 425
WAITING_AMPLITUDE = 4000
WAITING_ON_FRAMES = 50
WAITING_PERIOD_FRAMES = 150
_LOUDEST = 32767

_SECONDS = np.arange(WAITING_ON_FRAMES * FRAME_SAMPLES) / SAMPLE_RATE_HZ
_WAITING_FRAMES = (WAITING_AMPLITUDE * np.sin(2 * np.pi * WAITING_HZ * _SECONDS)).reshape(-1, FRAME_SAMPLES)
_WAITING_FRAMES = _WAITING_FRAMES.astype(np.float32)


class Mixer:
    """On hold, the parties hear only each other."""

    def __init__(self) -> None:
        self._ducking = Ducking()
        self._waited_frames = 0

    def mix(self, heard: Floats, parties: Sequence[Party], held: bool, modem_has_the_line: bool, now: float) -> Floats:
        """Gives what the parties say to the caller."""
        from_caller = QUIET if held else self._ducking.for_people(heard, modem_has_the_line)
        if not held:
            self._waited_frames = 0
        if len(parties) == 1:  # the usual case
            said = parties[0].say(now)
            parties[0].hear(from_caller)
            return said
        spoken = [party.say(now) for party in parties]
        together: Floats = np.sum(spoken, axis=0)
        for party, own in zip(parties, spoken, strict=True):
            party.hear(np.clip(from_caller + together - own, -_LOUDEST, _LOUDEST))
        return np.clip(together, -_LOUDEST, _LOUDEST)

    def waiting_tone(self) -> Floats:
        """Its next frame."""
        place = self._waited_frames % WAITING_PERIOD_FRAMES
        self._waited_frames += 1
        frame: Floats = _WAITING_FRAMES[place] if place < WAITING_ON_FRAMES else QUIET
        return frame
