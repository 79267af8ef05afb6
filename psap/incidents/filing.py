"""Turns a call that is over, such as one from a recording, into entries for the journal."""

from psap.incidents import events
from psap.incidents.call import CallRecord
from psap.incidents.events import Entry, Event


def entries_for(call: CallRecord, known: CallRecord | None, node: str) -> list[Entry]:
    """Those that the journal lacks, if it has `known` already. Nothing is ever taken from a call."""
    timed: list[tuple[float, Event]] = []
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
        timed.append((call.started, began))
        known = CallRecord(call.id, call.started, call.source, call.line, call.tables, call.caller)
    if call.caller and not known.caller:
        timed.append((call.started, events.CallerIdentified(call.caller)))
    for at_s, name, text in call.events[len(known.events) :]:
        timed.append((call.started + at_s, events.Step(at_s, name, text)))
    if call.heard_sync and not known.heard_sync:
        timed.append((call.started, events.SyncFound()))
    for msd in call.msds[len(known.msds) :]:
        timed.append((call.received(msd), events.MsdAdded(msd)))
    if call.ended is not None and known.ended is None:
        timed.append((call.ended, events.CallEnded(call.end_reason)))
    return [Entry(call.id, time, call.node or node, event) for time, event in timed]
