"""The telephone calls of one step, as the vehicle saw them. A redial or a call-back is a second leg."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from harness.trials.journal import Entry

Events = Sequence[Sequence[Any]]
"""Each has its time, its name and its text."""


def first_at(events: Events, *names: str) -> float | None:
    return next((event[0] for event in events if event[1] in names), None)


@dataclass(frozen=True)
class Leg:
    """Its events' times count from its connection."""

    connected_at: float | None
    sent: Sequence[str]
    events: Events

    def at(self, *names: str) -> float | None:
        return first_at(self.events, *names)

    def has(self, *names: str) -> bool:
        return self.at(*names) is not None

    @property
    def ending(self) -> str | None:
        texts = [event[2] for event in self.events if event[1] == "ended"]
        return texts[-1].removeprefix("call ended: ") if texts else None


def legs_of(entry: Entry) -> list[Leg]:
    parts = [entry, *entry.get("later_calls", ())]
    return [Leg(part["connected_at"], part["sent"], part["events"]) for part in parts]


def kind_of(entry: Entry) -> str:
    """Version 1 had only two, and did not name them."""
    return str(entry.get("kind") or ("tone" if entry["tone"] else "msd"))


def logged(events: Iterable[dict[str, Any]], wall_less_own_s: float) -> Entry:
    """The log's keys for the events of an IVS's status, whose clock is so much behind the wall's."""
    parts: list[list[dict[str, Any]]] = [[]]
    for event in events:
        has_ended = any(earlier["event"] == "ended" for earlier in parts[-1])
        if event["event"] in ("dialling", "call_back") and has_ended:
            parts.append([])
        parts[-1].append(event)
    first, *later = (_logged_leg(part, wall_less_own_s) for part in parts)
    return {**first, "later_calls": later}


def _logged_leg(events: list[dict[str, Any]], wall_less_own_s: float) -> Entry:
    connected_s = next((event["at_s"] for event in events if event["event"] == "connected"), None)
    origin_s = connected_s
    if origin_s is None:
        origin_s = events[0]["at_s"] if events else 0.0
    return {
        "connected_at": None if connected_s is None else connected_s + wall_less_own_s,
        "sent": [event["hex"] for event in events if event["event"] == "msd_made"],
        "events": [(round(event["at_s"] - origin_s, 3), event["event"], event["text"]) for event in events],
    }
