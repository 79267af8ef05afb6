"""Files the eCalls of a packet capture. A call's id comes from the call itself, so it is the same in any capture."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

from modem.arrays import to_pcm
from modem.audio.wave import WaveWriter
from modem.capture.flows import Flow
from modem.capture.reader import Capture, FlowEnded, Sound
from modem.capture.replay import Heard, with_events
from modem.capture.signalling import SipSeen, remember
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.events import Event, MsdReceived, SyncHeard, UplinkLost
from modem.telephone.sip.message.identity import identity_of
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.ingest.recording import MAX_EVENTS, Ingested
from psap.ingest.scratch import scratch_folder
from psap.store.database import ImpossibleTimeError, Store, check_time

# Calls that have shown no MSD yet. Past this, the oldest is forgotten.
MAX_OTHER_CALLS = 2000


@dataclass
class _Call:
    """Times are the capture's."""

    began: float
    ended: float
    caller: str = ""
    heard_sync: bool = False
    msds: list[tuple[float, StoredMsd]] = field(default_factory=list)
    events: list[tuple[float, str, str]] = field(default_factory=list)
    sound: Path | None = None


@dataclass
class _Listening:
    """One flow's sound, and what the modem hears in it."""

    path: Path
    writer: WaveWriter
    events: list[Event] = field(default_factory=list)


class _Collector:
    """Gathers SIP and sound into calls."""

    def __init__(self, scratch: Path) -> None:
        self.calls: dict[str, _Call] = {}
        """Those with an MSD, or with a transmission that gave none."""
        self._scratch = scratch
        self._others: dict[str, _Call] = {}
        self._flows: dict[Flow, _Listening] = {}

    def take_sip(self, seen: SipSeen) -> None:
        message = seen.message
        if seen.repeat or message.cseq.method not in ("INVITE", "INFO", "BYE"):
            return
        call = self._call(message.call_id, seen.time, keep=bool(seen.contents.msds))
        if message.method == "INVITE" and not call.caller:
            call.caller = identity_of(message).caller
        call.ended = max(call.ended, seen.time)
        if len(call.events) < MAX_EVENTS:
            call.events.append((seen.time, "sip", message.summary))
        call.msds += [(seen.time, StoredMsd.out_of_band(part.payload, 0)) for part in seen.contents.msds]

    def take_sound(self, sound: Sound) -> None:
        self._listening(sound.flow).writer.write(to_pcm(sound.samples))

    def take_event(self, heard: Heard) -> None:
        events = self._listening(heard.flow).events
        if len(events) < MAX_EVENTS or isinstance(heard.event, MsdReceived):
            events.append(heard.event)

    def end(self, flow: Flow) -> None:
        listening = self._listening(flow)
        del self._flows[flow]
        listening.writer.close()
        msds = [event for event in listening.events if isinstance(event, MsdReceived)]
        failed = any(isinstance(event, UplinkLost) and event.bits_heard for event in listening.events)
        key = flow.call_id or f"{flow.ends} {flow.began:.3f}"
        call = self._call(key, flow.began, keep=True) if msds or failed else self.calls.get(key)
        # A proxy's other leg has the same MSDs again.
        known = [stored.payload for _, stored in call.msds] if call else []
        new = [event for event in msds if event.payload not in known]
        if call is None or (call.sound and not new):
            listening.path.unlink()
            return
        call.sound = listening.path
        call.ended = max(call.ended, flow.heard_at)
        call.msds += [(flow.began + event.at_s, StoredMsd.in_band(event, 0)) for event in new]
        call.events += [(flow.began + event.at_s, event.name, event.describe()) for event in listening.events]
        call.heard_sync = call.heard_sync or any(isinstance(event, SyncHeard) for event in listening.events)

    def _listening(self, flow: Flow) -> _Listening:
        if flow not in self._flows:
            path = self._scratch / f"{flow.channel}.wav"
            self._flows[flow] = _Listening(path, WaveWriter(path, 1))
        return self._flows[flow]

    def _call(self, key: str, time: float, keep: bool) -> _Call:
        call = self.calls.get(key) or self._others.get(key)
        if call is None:
            call = remember(self._others, key, _Call(time, time), MAX_OTHER_CALLS)
        if keep:
            self.calls[key] = call
        return call


def ingest_capture(store: Store, capture: Capture, tables: CodeTables) -> Ingested:
    """A call with an impossible date is refused, and the others are filed."""
    records = []
    refusal = None
    with scratch_folder(store) as scratch:
        for key, call in _calls_in(capture, tables, scratch).items():
            record = _record(key, call, capture.path, tables)
            try:
                check_time(record)
            except ImpossibleTimeError as error:
                refusal = EcallError(f"{capture.path}: {error}; the capture's times are wrong")
                continue
            if call.sound and record.recording:
                call.sound.replace(store.recording_path(record.recording))
            records.append(record)
    is_new = any(store.call(record.id) is None for record in records)
    store.save(records)
    return Ingested(records, is_new, any(not record.msds for record in records), refusal)


def _calls_in(capture: Capture, tables: CodeTables, scratch: Path) -> dict[str, _Call]:
    collector = _Collector(scratch)
    for item in with_events(capture.read(), tables):
        match item:
            case SipSeen():
                collector.take_sip(item)
            case Sound():
                collector.take_sound(item)
            case Heard():
                collector.take_event(item)
            case FlowEnded(flow=flow):
                collector.end(flow)
    return collector.calls


def _record(key: str, call: _Call, path: Path, tables: CodeTables) -> CallRecord:
    name = hashlib.sha256(f"{key} {call.began:.0f}".encode()).hexdigest()[:24]
    record = CallRecord(name, call.began, "file", printable(path.name), tables.label, call.caller, ended=call.ended)
    record.recording = f"{name}.wav" if call.sound else None
    record.heard_sync = call.heard_sync
    msds = sorted(call.msds, key=lambda pair: pair[0])
    record.msds = tuple(replace(stored, at_s=round(time - call.began, 3)) for time, stored in msds)
    record.events = tuple((round(time - call.began, 3), name, text) for time, name, text in sorted(call.events))
    return record
