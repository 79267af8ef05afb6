"""Cuts blocks of any length into frames, so that no result depends on how the audio was delivered."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.arrays import Floats, Pcm, frozen
from modem.link.events import Event
from modem.link.scale import ScaleWatch
from modem.phy.waveforms import FRAME_SAMPLES

SILENCE: Pcm = frozen(np.zeros(FRAME_SAMPLES, np.int16))
QUIET: Floats = frozen(np.zeros(FRAME_SAMPLES, np.float32))


def as_samples(block: NDArray[Any]) -> Floats:
    samples = np.asarray(block, np.float32, order="C")
    if samples.ndim != 1:
        raise ValueError(f"expected one channel of samples, not an array of shape {samples.shape}")
    return samples


class Framer:
    def __init__(self) -> None:
        self._rest: Floats = np.empty(0, np.float32)
        self.filled = 0

    def frames(self, samples: Floats) -> Floats:
        """The frames that these samples complete, one a row."""
        if len(self._rest):
            samples = np.concatenate([self._rest, samples])
        whole = len(samples) - len(samples) % FRAME_SAMPLES
        if whole < len(samples) or len(self._rest):
            self._rest = samples[whole:].copy()
            samples = samples[:whole]
            self.filled = len(self._rest)
        return samples.reshape(-1, FRAME_SAMPLES)


class Duplex:
    """A modem's streaming half. Each frame that it sends depends only on the frames that it heard before."""

    def __init__(self) -> None:
        self._framer = Framer()
        self._scale = ScaleWatch()
        self._events: list[Event] = []
        self._now = 0
        self._frame: Pcm | None = None
        self._queued: Pcm = SILENCE[:0]

    def process(self, block: NDArray[Any]) -> tuple[Pcm, list[Event]]:
        """Take any number of 8 kHz samples on the 16-bit scale; return as many to send, and what happened."""
        samples = as_samples(block)
        if not self._scale.is_settled:
            self._scale.look_at(block)
        filled = self._framer.filled
        if len(samples) == FRAME_SAMPLES and not filled:  # the usual case, with nothing to cut or join
            return self._exchange(samples).copy(), self._taken_events()
        sent = [self._exchange(frame) for frame in self._framer.frames(samples)]
        sent.append(self._current_frame() if self._framer.filled else SILENCE)
        return np.concatenate(sent)[filled : filled + len(samples)], self._taken_events()

    def upcoming(self) -> Pcm:
        """What the next `process` will send up to the frame's end, so that a simulated loop needs no delay."""
        return self._current_frame()[self._framer.filled :].copy()

    def _exchange(self, heard: Floats) -> Pcm:
        sent = self._current_frame()
        self._frame = None
        self._now += FRAME_SAMPLES
        self._hear(heard)
        return sent

    def _taken_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def _current_frame(self) -> Pcm:
        if self._frame is None:
            while len(self._queued) < FRAME_SAMPLES:
                signal = self._next_signal(self._now + len(self._queued))
                if signal is None and not len(self._queued):
                    self._frame = SILENCE
                    return SILENCE
                signal = SILENCE[len(self._queued) :] if signal is None else signal
                self._queued = np.concatenate([self._queued, signal]) if len(self._queued) else signal
            self._frame, self._queued = self._queued[:FRAME_SAMPLES], self._queued[FRAME_SAMPLES:]
        return self._frame

    def _fall_silent(self) -> None:
        self._queued = SILENCE[:0]

    def _hear(self, frame: Floats) -> None:
        raise NotImplementedError

    def _next_signal(self, at_sample: int) -> Pcm | None:
        """What to send from this sample on, or None for silence until the next frame."""
        raise NotImplementedError
