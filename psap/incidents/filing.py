"""Turns a call that is over, such as one from a recording, into entries for the journal."""

import hashlib

from psap.incidents import events
from psap.incidents.call import CallRecord
from psap.incidents.events import Entry, Event


def entries_for(call: CallRecord, known: CallRecord | None, node: str) -> list[Entry]:
    """Those that the journal lacks, if it has `known` already. Nothing is ever taken from a call."""
    entries = []

    def add(time: float, event: Event, place: int = 0) -> None:
        # The id is the same wherever the call is filed, so that a file that two nodes ingest counts once.
        payload = event.msd.payload if isinstance(event, events.MsdAdded) else b""
        digest = hashlib.sha256(ascii((type(event).__name__, place, payload, call.is_stand_in)).encode()).digest()
        entries.append(Entry(call.id, time, call.node or node, event, id=int.from_bytes(digest[:7])))

    if known is None or (known.is_stand_in and not call.is_stand_in):
        began = events.CallBegan(
            call.source,
            call.line,
            call.tables,
            call.caller,
            call.return_address,
            call.recording,
            call.linked_to,
            call.is_stand_in,
        )
        add(call.started, began)
        known = CallRecord(call.id, call.started, call.source, call.line, call.tables, call.caller)
    if call.caller and not known.caller:
        add(call.started, events.CallerIdentified(call.caller))
    for place in range(len(known.events), len(call.events)):
        at_s, name, text = call.events[place]
        add(call.started + at_s, events.Step(at_s, name, text), place)
    if call.heard_sync and not known.heard_sync:
        add(call.started, events.SyncFound())
    for place in range(len(known.msds), len(call.msds)):
        add(call.received(call.msds[place]), events.MsdAdded(call.msds[place]), place)
    if call.ended is not None and known.ended is None:
        add(call.ended, events.CallEnded(call.end_reason))
    return entries
