"""Runs a receiver over each flow of a capture."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from modem.capture.flows import Flow
from modem.capture.reader import FlowEnded, Item, Sound
from modem.fec.tables import CodeTables
from modem.link.events import Event, MsdReceived
from modem.link.receiver import Receiver


@dataclass(frozen=True)
class Heard:
    flow: Flow
    event: Event
    """Its time counts from the flow's beginning."""


def with_events(items: Iterable[Item], tables: CodeTables, receiver: str = "learned") -> Iterator[Item | Heard]:
    listening: dict[Flow, tuple[Receiver, int]] = {}
    for item in items:
        events: list[Event] = []
        if isinstance(item, Sound):
            modem, samples = listening.get(item.flow) or (Receiver(tables, receiver=receiver), 0)
            listening[item.flow] = (modem, samples + len(item.samples))
            events = modem.process(item.samples)
        elif isinstance(item, FlowEnded) and item.flow in listening:
            modem, samples = listening.pop(item.flow)
            events = [replace(event, at_sample=min(event.at_sample, samples)) for event in modem.finish()]
        if isinstance(item, Sound | FlowEnded):
            yield from (
                Heard(item.flow, each) for each in events if not (isinstance(each, MsdReceived) and each.repeat)
            )
        yield item
