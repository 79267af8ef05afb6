"""Cuts blocks of any length into frames, so that no result depends on how the audio was delivered."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.arrays import Floats, Pcm, frozen
from modem.link.events import Event
from modem.link.scale import ScaleWatch
from modem.phy.waveforms import FRAME_SAMPLES

SILENCE: Pcm = frozen(np.zeros(FRAME_SAMPLES, np.int16))
_LONG_SILENCE: Pcm = frozen(np.zeros(25 * FRAME_SAMPLES, np.int16))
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
        return self.whole_frames(samples).reshape(-1, FRAME_SAMPLES)

    def whole_frames(self, samples: Floats) -> Floats:
        """The same, end to end."""
        if len(self._rest):
            samples = np.concatenate([self._rest, samples])
        whole = len(samples) - len(samples) % FRAME_SAMPLES
        if whole < len(samples) or len(self._rest):
            self._rest = samples[whole:].copy()
            samples = samples[:whole]
            self.filled = len(self._rest)
        return samples


class Duplex:
    """A modem's streaming half. Each frame that it sends depends only on the frames that it heard before."""

    def __init__(self) -> None:
        self._framer = Framer()
        self._scale = ScaleWatch()
        self._events: list[Event] = []
        self._now = 0
        self._begun_frame: Pcm | None = None
        """Some of it has been sent or shown, so it can no longer change."""
        self._queued: Pcm = SILENCE[:0]

    def process(self, block: NDArray[Any]) -> tuple[Pcm, list[Event]]:
        """Take any number of 8 kHz samples on the 16-bit scale; return as many to send, and what happened."""
        samples = as_samples(block)
        if not self._scale.is_settled:
            self._scale.look_at(block)
        if self._framer.filled or len(samples) % FRAME_SAMPLES:
            sent = self._exchange_part_frames(samples)
        else:
            sent = self._exchange(samples)
        events = self._events
        self._events = []
        return sent, events

    def upcoming(self) -> Pcm:
        """What the next `process` will send up to the frame's end, so that a simulated loop needs no delay."""
        return self._begin_frame()[self._framer.filled :].copy()

    def _exchange_part_frames(self, samples: Floats) -> Pcm:
        sent_before = self._framer.filled
        sent = self._exchange(self._framer.whole_frames(samples))
        if self._framer.filled:
            sent = np.concatenate([sent, self._begin_frame()])
        return sent[sent_before : sent_before + len(samples)]

    def _exchange(self, frames: Floats) -> Pcm:
        if not len(frames):
            return SILENCE[:0].copy()
        sent = self._exchange_first(frames)
        if len(sent) == len(frames):  # the usual case, with nothing to join
            return sent.copy()
        pieces = [sent]
        done = len(sent)
        while done < len(frames):
            pieces.append(self._exchange_first(frames[done:]))
            done += len(pieces[-1])
        return np.concatenate(pieces)

    def _exchange_first(self, frames: Floats) -> Pcm:
        """Hears one or more of these frames, but none past the signal that is under way. Returns as much to send."""
        if self._begun_frame is not None:
            sent = self._begun_frame
            self._begun_frame = None
            self._hear(frames[:FRAME_SAMPLES])
            return sent
        planned = self._plan()
        if len(planned) < len(frames):
            frames = frames[: len(planned) - len(planned) % FRAME_SAMPLES]
        before = self._now
        self._hear(frames)
        count = self._now - before
        if len(self._queued):
            self._queued = self._queued[count:]
        return planned[:count]

    def _begin_frame(self) -> Pcm:
        if self._begun_frame is None:
            self._begun_frame = self._plan()[:FRAME_SAMPLES]
            self._queued = self._queued[FRAME_SAMPLES:]
        return self._begun_frame

    def _plan(self) -> Pcm:
        """What will be sent from now on unless something is heard: a frame or more."""
        while len(self._queued) < FRAME_SAMPLES:
            signal = self._next_signal(self._now + len(self._queued))
            if signal is None and not len(self._queued):
                return _LONG_SILENCE
            if signal is None:
                signal = SILENCE[len(self._queued) :]
            self._queued = np.concatenate([self._queued, signal]) if len(self._queued) else signal
        return self._queued

    def _fall_silent(self) -> None:
        self._queued = SILENCE[:0]

    def _hear(self, frames: Floats) -> None:
        """Take the first frame or more, and move `_now` past them. Stop after one that may change what is sent."""
        raise NotImplementedError

    def _next_signal(self, at_sample: int) -> Pcm | None:
        """What to send from this sample on, or None for silence until `_hear` has stopped."""
        raise NotImplementedError
