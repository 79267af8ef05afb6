"""Keeps a line's last sound between calls, since some lines know of a call only once it has been heard."""

from collections import deque

from modem.arrays import Floats, Pcm
from modem.audio.files.recorder import Recording
from modem.phy.waveforms import FRAME_SAMPLES

PRE_ROLL_SAMPLES = 125 * FRAME_SAMPLES


class PreRoll:
    def __init__(self) -> None:
        self._batches: deque[tuple[Floats, Floats | Pcm]] = deque()
        self._samples = 0

    @property
    def samples(self) -> int:
        return min(self._samples, PRE_ROLL_SAMPLES)

    def add(self, heard: Floats, sent: Floats | Pcm) -> None:
        batches = self._batches
        batches.append((heard, sent))
        self._samples += len(heard)
        while self._samples - len(batches[0][0]) >= PRE_ROLL_SAMPLES:
            self._samples -= len(batches.popleft()[0])

    def clear(self) -> None:
        self._batches.clear()
        self._samples = 0

    def move_to(self, recording: Recording) -> None:
        too_old = self._samples - self.samples
        for heard, sent in self._batches:
            recording.add(heard[too_old:], sent[too_old:])
            too_old = 0
        self.clear()
