"""Decodes stored recordings again, once the tables are mended, and adds what they give to their calls."""

from dataclasses import replace

from modem.audio.recordings import read_recording
from modem.audio.replay import replay
from modem.fec.tables import CodeTables
from modem.link.events import MsdReceived
from psap.store.database import Store
from psap.store.records import CallRecord, StoredMsd


def redecode(store: Store, call_id: str, tables: CodeTables) -> tuple[CallRecord, int]:
    """The call as it then is, and how many MSDs are new. Nothing is ever taken from it. Raises AudioError."""
    call = store.call(call_id)
    assert call and call.recording
    blocks = read_recording(store.recording_path(call.recording))
    # The second channel of a line's recording is what we sent.
    heard = replay(blocks if call.source == "file" else (block[:, :1] for block in blocks), tables)
    found = {event.payload: event for _, event in reversed(list(heard)) if isinstance(event, MsdReceived)}
    known = {stored.payload for stored in call.msds}
    new = sorted((event for payload, event in found.items() if payload not in known), key=lambda event: event.at_s)
    text = f"an MSD was decoded later from the recording, under the tables {tables.label}; it was not acknowledged"
    events = ((event.at_s, "decoded_again", text) for event in new)
    call = replace(
        call, msds=(*call.msds, *(StoredMsd.of(each, each.at_s) for each in new)), events=(*call.events, *events)
    )
    if new:
        store.save([call])
    return call, len(new)
