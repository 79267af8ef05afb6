"""Runs a receiver over every channel of a recording."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from modem.arrays import Floats
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.link.events import Event, MsdReceived, SyncHeard
from modem.link.receiver import Receiver
from modem.phy.waveforms import SAMPLE_RATE_HZ

KEPT_SAMPLES = 60 * SAMPLE_RATE_HZ


def replay(blocks: Iterable[Floats], tables: CodeTables, receiver: str = "learned") -> Iterator[tuple[int, Event]]:
    """Each event with its channel, in the order of time. Audio that breaks off is still decoded to its end."""
    receivers: list[Receiver] = []
    samples = 0
    failure = None

    def in_order(per_channel: list[list[Event]]) -> list[tuple[int, Event]]:
        events = [
            (channel, replace(event, at_sample=min(event.at_sample, samples)))
            for channel, events in enumerate(per_channel)
            for event in events
            if not (isinstance(event, MsdReceived) and event.repeat)
        ]
        return sorted(events, key=lambda pair: pair[1].at_sample)

    try:
        for block in blocks:
            receivers = receivers or [Receiver(tables, receiver=receiver) for _ in block.T]
            samples += len(block)
            yield from in_order([each.process(audio) for each, audio in zip(receivers, block.T, strict=True)])
    except AudioError as error:
        failure = error
    yield from in_order([each.finish() for each in receivers])
    if failure:
        raise failure


class KeptForDiagnosis:
    """A long recording is not held, but only its first minute, or else the stretch around its first sync frame."""

    def __init__(self) -> None:
        self._opening: list[Floats] = []
        self._around: deque[Floats] = deque()
        self._samples = 0
        self._around_samples = 0
        self._sync_sample: int | None = None

    def add(self, block: Floats) -> Floats:
        if self._samples < KEPT_SAMPLES:
            self._opening.append(block)
        if self._sync_sample is None or self._samples < self._sync_sample + KEPT_SAMPLES // 2:
            self._around.append(block)
            self._around_samples += len(block)
            while self._around_samples - len(self._around[0]) > KEPT_SAMPLES * 2 // 3:
                self._around_samples -= len(self._around.popleft())
        self._samples += len(block)
        return block

    def note(self, event: Event) -> None:
        if isinstance(event, SyncHeard) and self._sync_sample is None:
            self._sync_sample = event.start_sample

    def channels(self) -> list[Floats]:
        blocks = list(self._around) if (self._sync_sample or 0) > KEPT_SAMPLES // 2 else self._opening
        return [np.ascontiguousarray(each, np.float32) for each in np.concatenate(blocks).T] if blocks else []


def within(blocks: Iterable[Floats], first_sample: int, end_sample: int) -> Iterator[Floats]:
    at = 0
    for block in blocks:
        if len(part := block[max(first_sample - at, 0) : end_sample - at]):
            yield part
        if (at := at + len(block)) >= end_sample:
            return
