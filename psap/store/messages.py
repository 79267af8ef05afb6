"""The webhook messages that new entries of the journal call for."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from psap.incidents import events
from psap.incidents.events import Entry
from psap.incidents.incident import CallView
from psap.incidents.objects import call_object
from psap.incidents.times import iso_time
from psap.store.reader import Reader

MSD = "msd"
_FURTHER_TYPES = {
    events.CallBegan: "call",
    events.Taken: "taken",
    events.NoteAdded: "note",
    events.CallEnded: "ended",
    events.CutOff: "ended",
    events.HandledSet: "handled",
}

Subscriptions = Mapping[str, Collection[str]]
"""By a webhook's URL: the types of message that it has asked for, beside the MSDs that every one gets."""


class Post(NamedTuple):
    url: str
    key: str
    body: bytes


def posts_for(entries: Sequence[Entry], subscriptions: Subscriptions, reader: Reader) -> Iterator[Post]:
    """The reader has these entries already."""
    wanted = {MSD}.union(*subscriptions.values())
    by_call = defaultdict(list)
    for entry in entries:
        if _type_of(entry) in wanted:
            by_call[entry.call].append(entry)
    for call_id, own_entries in by_call.items():
        view = reader.view(call_id)
        if view is None:
            continue
        for message in _messages(own_entries, view):
            body = json.dumps(message).encode()
            for url, types in subscriptions.items():
                if message["type"] == MSD or message["type"] in types:
                    yield Post(url, message["key"], body)


def _type_of(entry: Entry) -> str | None:
    return MSD if isinstance(entry.event, events.MsdAdded) else _FURTHER_TYPES.get(type(entry.event))


def _messages(entries: Sequence[Entry], view: CallView) -> Iterator[dict[str, Any]]:
    """An MSD's message has its call as it was then, without any later MSD."""
    call_id = view.call.id
    msd_number = len(view.call.msds) - sum(_type_of(entry) == MSD for entry in entries)
    for entry in entries:
        kind = _type_of(entry)
        if kind == MSD:
            msd_number += 1
            yield {"type": MSD, "key": f"{call_id}/{msd_number}", "call": call_object(view.as_of_msd(msd_number))}
            continue
        if any(conflict.entry_id == entry.id for conflict in view.call.conflicts):
            continue
        message: dict[str, Any] = {
            "type": kind,
            "key": f"{call_id}/{kind}/{entry.id:x}",
            "time": iso_time(entry.time),
            "operator": entry.operator or None,
            "call": call_object(view),
        }
        if isinstance(entry.event, events.NoteAdded):
            message["note"] = {"text": entry.event.text, "corrects": entry.event.corrects}
        elif isinstance(entry.event, events.HandledSet):
            message["handled"] = entry.event.handled
        yield message
