"""Runs a receiver over every channel of a recording."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from modem.arrays import Floats
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.link.events import Event, MsdReceived
from modem.link.receiver import Receiver


def replay(blocks: Iterable[Floats], tables: CodeTables, receiver: str = "learned") -> Iterator[tuple[int, Event]]:
    """Each event with its channel, in the order of time. Audio that breaks off is still decoded to its end."""
    receivers: list[Receiver] = []
    samples, failure = 0, None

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
