"""Decodes stored recordings again, once the tables are mended, and adds what they give to their calls."""

from modem.audio.files.recordings import read_recording
from modem.audio.files.replay import replay
from modem.fec.tables import CodeTables
from modem.link.events import MsdReceived
from psap.incidents import events
from psap.incidents.call import CallRecord
from psap.incidents.events import Entry
from psap.incidents.msd import StoredMsd
from psap.store.database import Store


def redecode(store: Store, call: CallRecord, tables: CodeTables) -> int:
    """Gives the number of new MSDs. Nothing is ever taken from the call. Raises AudioError."""
    assert call.recording
    blocks = read_recording(store.recording_path(call.recording))
    if call.source != "file":  # the second channel of a line's recording is what we sent
        blocks = (block[:, :1] for block in blocks)
    found = [event for _, event in replay(blocks, tables) if isinstance(event, MsdReceived)]
    known = {msd.payload for msd in call.msds}
    text = f"an MSD was decoded later from the recording, under the tables {tables.label}; it was not acknowledged"
    entries = []
    for event in sorted(found, key=lambda each: each.at_s):
        if event.payload in known:
            continue
        known.add(event.payload)
        time = call.started + event.at_s
        entries.append(Entry(call.id, time, store.node, events.MsdAdded(StoredMsd.in_band(event, event.at_s))))
        entries.append(Entry(call.id, time, store.node, events.Step(event.at_s, "decoded_again", text)))
    if entries:
        store.append(entries)
    return len(entries) // 2
