"""The passive receiver: hears MSDs and the control messages of both directions, and sends nothing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.fec.tables import CodeTables
from modem.link.events import Event
from modem.link.listener import Listener
from modem.link.proposals import STANDARD, Proposals
from modem.link.scale import ScaleWatch
from modem.link.stream import Framer, as_samples
from modem.phy.waveforms import SAMPLE_RATE_HZ


class Receiver:
    """`receiver` is "learned", or one of the baselines "matched" and "textbook"."""

    def __init__(self, tables: CodeTables, *, receiver: str = "learned", proposals: Proposals = STANDARD) -> None:
        self._listener = Listener(tables, receiver, proposals)
        self._framer = Framer()
        self._scale = ScaleWatch()
        self._now = 0

    def process(self, block: NDArray[Any]) -> list[Event]:
        """Take any number of 8 kHz samples on the 16-bit scale, and return what was heard."""
        events: list[Event] = []
        samples = as_samples(block)
        if not self._scale.is_settled:
            self._scale.look_at(block)
        frames = self._framer.whole_frames(samples)
        start = self._now
        while self._now < start + len(frames):
            self._now = self._listener.hear(frames[self._now - start :], events)
        return events

    def finish(self) -> list[Event]:
        """The audio has ended: decode what is left. Events may be dated up to a second after the end."""
        events = self.process(np.zeros(SAMPLE_RATE_HZ, np.float32))
        self._listener.give_up(events)
        return events
