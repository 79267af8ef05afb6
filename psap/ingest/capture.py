"""Files the eCalls of a packet capture. A call's id comes from the call itself, so it is the same in any capture."""

import hashlib
from pathlib import Path

from modem.arrays import to_pcm
from modem.audio.files.splitting import MAX_EVENTS
from modem.audio.files.wave import WaveWriter
from modem.capture.reader import Capture
from modem.capture.replay import ReplayedCall, replay_call
from modem.errors import AudioError, EcallError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.events import MsdReceived
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.ingest.recording import Ingested
from psap.ingest.scratch import scratch_folder
from psap.store.database import ImpossibleTimeError, Store, check_time

_LOGGED_METHODS = ("INVITE", "INFO", "BYE")


def ingest_capture(store: Store, capture: Capture, tables: CodeTables) -> Ingested:
    """A call with an impossible date is refused, and the others are filed."""
    records = []
    is_new = False
    problem: EcallError | None = None
    try:
        for call in capture.calls():
            replayed = replay_call(call, tables)
            if not (replayed.uplink or replayed.has_sip_msd):
                continue
            record = _record(replayed, capture.path, tables)
            try:
                check_time(record)
            except ImpossibleTimeError as error:
                problem = EcallError(f"{capture.path}: {error}; the capture's times are wrong")
                continue
            is_new |= store.call(record.id) is None
            _file(store, record, replayed)
            records.append(record)
    except AudioError as error:
        if not records:
            raise
        problem = error
    return Ingested(records, is_new, any(not record.msds for record in records), problem)


def _file(store: Store, record: CallRecord, replayed: ReplayedCall) -> None:
    if not record.recording:
        store.save([record])
        return
    with scratch_folder(store, [record.id]) as scratch:
        path = scratch / record.recording
        with WaveWriter(path, 2) as writer:
            for block in replayed.sound(record.started):
                writer.write(to_pcm(block))
        path.replace(store.recording_path(record.recording))
        store.save([record])


def _call_id(replayed: ReplayedCall) -> str:
    """Earlier releases made the same, so a capture that was filed then is not filed twice."""
    call = replayed.call
    if call.call_ids:
        key = f"{call.call_ids[0]} {call.began:.0f}"
    else:
        flow = replayed.uplink
        assert flow
        key = f"{flow.ends} {flow.began:.3f} {flow.began:.0f}"
    return hashlib.sha256(key.encode()).hexdigest()[:24]


def _record(replayed: ReplayedCall, path: Path, tables: CodeTables) -> CallRecord:
    call = replayed.call
    name = _call_id(replayed)
    record = CallRecord(name, call.began, "file", printable(path.name), tables.label, call.caller, ended=call.ended)
    if any(hop.flow.has_sound for hop in call.hops):
        record.recording = f"{name}.wav"
    record.heard_sync = replayed.heard_sync

    msds = []
    events = []
    for seen in call.signalling:
        at_s = round(seen.time - call.began, 3)
        msds += [StoredMsd.out_of_band(part.payload, at_s) for part in seen.contents.msds]
        if seen.message.cseq.method in _LOGGED_METHODS:
            events.append((at_s, "sip", seen.message.summary))
    for heard in replayed.heard:
        at_s = round(heard.time - call.began, 3)
        if isinstance(heard.event, MsdReceived):
            msds.append(StoredMsd.in_band(heard.event, at_s))
        elif len(events) >= MAX_EVENTS:
            continue
        events.append((at_s, heard.event.name, heard.event.describe()))
    record.msds = tuple(sorted(msds, key=lambda stored: stored.at_s))
    record.events = tuple(sorted(events, key=lambda event: event[0]))
    return record
