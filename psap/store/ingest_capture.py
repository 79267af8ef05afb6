"""Files the eCalls of a packet capture. A call's id comes from the call itself, so it is the same in any capture."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

from modem.arrays import to_pcm
from modem.audio.wave import WaveWriter
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.events import Event, MsdReceived, UplinkLost
from modem.telephone.capture.flows import Flow
from modem.telephone.capture.reader import Capture, FlowEnded, Sound
from modem.telephone.capture.replay import Heard, with_events
from modem.telephone.capture.signalling import SipSeen, remember
from modem.telephone.sip.message.identity import identity_of
from psap.store.database import Store
from psap.store.ingest import MAX_EVENTS, Ingested
from psap.store.records import CallRecord, StoredMsd
from psap.store.scratch import scratch_folder


@dataclass
class _Call:
    began: float
    ended: float
    caller: str = ""
    msds: list[tuple[float, StoredMsd]] = field(default_factory=list)
    events: list[tuple[float, str, str]] = field(default_factory=list)
    sound: Path | None = None


@dataclass
class _Listening:
    path: Path
    writer: WaveWriter
    events: list[Event] = field(default_factory=list)


class _Collector:
    def __init__(self, scratch: Path) -> None:
        self.calls: dict[str, _Call] = {}
        """Those with an MSD, or with a transmission that gave none."""
        self._scratch = scratch
        self._others: dict[str, _Call] = {}
        self._flows: dict[Flow, _Listening] = {}

    def take_sip(self, seen: SipSeen) -> None:
        key, message = seen.message.get("call-id"), seen.message
        if seen.repeat or message.cseq[1] not in ("INVITE", "INFO", "BYE"):
            return
        call = self._call(key, seen.time, keep=bool(seen.contents.msds))
        call.caller = call.caller or (identity_of(message).caller if message.method == "INVITE" else "")
        call.ended = max(call.ended, seen.time)
        call.events += [(seen.time, "sip", message.summary)] * (len(call.events) < MAX_EVENTS)
        call.msds += [(seen.time, StoredMsd.beside(part.payload, 0)) for part in seen.contents.msds]

    def listening(self, flow: Flow) -> _Listening:
        if flow not in self._flows:
            path = self._scratch / f"{flow.channel}.wav"
            self._flows[flow] = _Listening(path, WaveWriter(path, 1))
        return self._flows[flow]

    def end(self, flow: Flow) -> None:
        listening = self.listening(flow)
        self._flows.pop(flow).writer.close()
        msds = [event for event in listening.events if isinstance(event, MsdReceived)]
        key = flow.call_id or f"{flow.ends} {flow.began:.3f}"
        lost = any(isinstance(event, UplinkLost) and event.bits_heard for event in listening.events)
        call = self._call(key, flow.began, keep=True) if msds or lost else self.calls.get(key)
        # A proxy's other leg has the same MSDs again.
        new = call and [each for each in msds if each.payload not in (stored.payload for _, stored in call.msds)]
        if call and (new or not call.sound):
            call.sound, call.ended = listening.path, max(call.ended, flow.heard_at)
            call.msds += [(flow.began + each.at_s, StoredMsd.of(each, 0)) for each in new or ()]
            call.events += [(flow.began + each.at_s, each.name, each.describe()) for each in listening.events]
        else:
            listening.path.unlink()

    def _call(self, key: str, time: float, keep: bool) -> _Call:
        call = self.calls.get(key) or self._others.get(key) or remember(self._others, key, _Call(time, time), 2000)
        if keep:
            self.calls[key] = call
        return call


def ingest_capture(store: Store, capture: Capture, tables: CodeTables) -> Ingested:
    with scratch_folder(store) as scratch:
        collector = _Collector(scratch)
        for item in with_events(capture.read(), tables):
            match item:
                case SipSeen():
                    collector.take_sip(item)
                case Sound(flow=flow, samples=samples):
                    collector.listening(flow).writer.write(to_pcm(samples))
                case Heard(flow=flow, event=event):
                    events = collector.listening(flow).events
                    events += [event] * (len(events) < MAX_EVENTS or isinstance(event, MsdReceived))
                case FlowEnded(flow=flow):
                    collector.end(flow)
        records = [_record(key, call, capture.path, store, tables) for key, call in collector.calls.items()]
    new = any(store.call(record.id) is None for record in records)
    store.save(records)
    return Ingested(records, new, any(not record.msds for record in records), None)


def _record(key: str, call: _Call, path: Path, store: Store, tables: CodeTables) -> CallRecord:
    name = hashlib.sha256(f"{key} {call.began:.0f}".encode()).hexdigest()[:24]
    if call.sound:
        call.sound.replace(store.recording_path(f"{name}.wav"))
    msds = (
        replace(stored, at_s=round(time - call.began, 3))
        for time, stored in sorted(call.msds, key=lambda pair: pair[0])
    )
    events = ((round(time - call.began, 3), *rest) for time, *rest in sorted(call.events))
    record = CallRecord(name, call.began, "file", printable(path.name), tables.label, call.caller, ended=call.ended)
    return replace(record, recording=f"{name}.wav" if call.sound else None, msds=tuple(msds), events=tuple(events))  # type: ignore[arg-type]
