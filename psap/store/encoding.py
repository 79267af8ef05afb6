"""Entries as rows of the journal. The names here are part of the store's format, and never change."""

import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

from modem.telephone.interface import Attachment, AudioQuality, Located
from modem.telephone.location import Cell, Location
from psap.incidents import events
from psap.incidents.events import Entry, Event
from psap.incidents.msd import StoredMsd

STEP = "step"
KINDS: dict[str, type] = {
    "began": events.CallBegan,
    "caller": events.CallerIdentified,
    "shared_number": events.NumberIsShared,
    STEP: events.Step,
    "sync": events.SyncFound,
    "transfer_failed": events.TransferFailed,
    "msd": events.MsdAdded,
    "located": Located,
    "attachment": Attachment,
    "audio": AudioQuality,
    "estimate": events.EstimateAdded,
    "ended": events.CallEnded,
    "cut_off": events.CutOff,
    "still_up": events.StillUp,
    "unattended": events.Unattended,
    "attended": events.Attended,
    "cleared": events.ClearedAutomatically,
    "recovered": events.Recovered,
    "taken": events.Taken,
    "note": events.NoteAdded,
    "handled": events.HandledSet,
    "order": events.OrderGiven,
    "order_ended": events.OrderEnded,
    "joined": events.Joined,
    "split": events.Split,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


class JournalRow(NamedTuple):
    call: str
    id: int
    time: float
    node: str
    operator: str
    kind: str
    data: str
    """The event's fields as a JSON object. Bytes are in hex."""


def encode(entry: Entry) -> JournalRow:
    data = _ENCODER.encode(entry.event)
    return JournalRow(entry.call, entry.id, entry.time, entry.node, entry.operator, _NAMES[type(entry.event)], data)


def decode(row: tuple[Any, ...]) -> Entry:
    """Of a JournalRow's values. One that cannot be read becomes an Unreadable event, so that it breaks no reader."""
    call, entry_id, time, node, operator, kind, data = row
    try:
        values = json.loads(data)
        reader = _READERS.get(kind)
        event: Event = reader(values, time) if reader else KINDS[kind](**values)
        return Entry(call, float(time), str(node), event, str(operator), entry_id)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return Entry(call, 0.0, "", events.Unreadable(), "", entry_id)


def _plain(value: object) -> object:
    if isinstance(value, bytes):
        return value.hex()
    if not is_dataclass(value):
        raise TypeError(f"the journal cannot hold a {type(value).__name__}")
    # What does not count in a comparison is worked out again on reading.
    return {field.name: getattr(value, field.name) for field in fields(value) if field.compare}


_ENCODER = json.JSONEncoder(default=_plain, separators=(",", ":"))


def _read_msd(values: dict[str, Any], time: float) -> Event:
    msd = values["msd"]
    msd["payload"] = bytes.fromhex(msd["payload"])
    return events.MsdAdded(StoredMsd(**msd, received=time), values["requested"])


def _read_located(values: dict[str, Any], time: float) -> Event:
    locations = tuple(Location(**each) for each in values["locations"])
    return Located(locations, tuple(values["references"]), Cell(**values["cell"]) if values["cell"] else None)


def _read_attachment(values: dict[str, Any], time: float) -> Event:
    return Attachment(values["type"], values["name"], bytes.fromhex(values["content"]))


_READERS: dict[str, Callable[[dict[str, Any], float], Event]] = {
    "msd": _read_msd,
    "located": _read_located,
    "attachment": _read_attachment,
}
