"""Files a recording as calls. Their ids come from the audio, so the same recording twice is filed once."""

import hashlib
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO

import numpy as np

from modem.arrays import Floats, to_pcm
from modem.audio.recordings import Headerless, read_recording
from modem.audio.replay import replay
from modem.audio.wave import WaveWriter
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard, UplinkLost
from modem.phy.waveforms import SAMPLE_RATE_HZ, Message
from psap.store.database import Store
from psap.store.records import CallRecord, StoredMsd
from psap.store.scratch import scratch_folder

MAX_EVENTS = 2000
# A signal has begun at most this long before we name it.
LEAD_SAMPLES = SAMPLE_RATE_HZ // 2
LONGEST_PAUSE_SAMPLES = 60 * SAMPLE_RATE_HZ
COPIED_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Ingested:
    calls: list[CallRecord]
    new: bool
    sync_without_crc: bool
    damage: AudioError | None
    """The file broke off; what came before is filed."""


class _Copy:
    """Passes the blocks on, and keeps them in a file with no name, which is gone however we end."""

    def __init__(self, spool: IO[bytes]) -> None:
        self.digest, self.samples = hashlib.sha256(), 0
        self._spool, self._channels = spool, 1

    def of(self, blocks: Iterator[Floats]) -> Iterator[Floats]:
        for block in blocks:
            self._spool.write(data := to_pcm(block).tobytes())
            self.digest.update(data)
            self.samples, self._channels = self.samples + len(block), block.shape[1]
            yield block

    def save(self, first: int, end: int, path: Path) -> None:
        """As a WAV that any browser plays."""
        self._spool.seek(2 * self._channels * first)
        with WaveWriter(path, self._channels) as writer:
            for at in range(first, end, COPIED_SAMPLES):
                data = self._spool.read(2 * self._channels * min(COPIED_SAMPLES, end - at))
                writer.write(np.frombuffer(data, np.int16).reshape(-1, self._channels))


@dataclass
class _Part:
    """One call's stretch of the recording."""

    first_sample: int
    end_sample: int | None = None
    events: list[Event] = field(default_factory=list)
    msds: list[StoredMsd] = field(default_factory=list)


class _Splitter:
    """A new call has another VIN, or opens with SEND. That is known only once its MSD is in. Calls may overlap."""

    def __init__(self) -> None:
        self.parts = [_Part(0)]
        self._current = self.parts[0]
        self._by_vin: dict[str | None, _Part] = {}
        self._opening: list[Event] = []

    def take(self, event: Event) -> None:
        part = self._current
        asks = isinstance(event, MessageHeard) and event.message in (Message.SEND, Message.START) and event.reliable
        if isinstance(event, MsdReceived):
            msd = StoredMsd.of(event, event.at_s)
            pushed = any(isinstance(each, MessageHeard) and each.message is Message.SEND for each in self._opening)
            began = max(1, min([event.start_sample, *(each.at_sample for each in self._opening)]) - LEAD_SAMPLES)
            known = None if pushed else self._by_vin.get(msd.vin)
            if part.msds and known is not part:
                part.end_sample = max(began, part.events[-1].at_sample)
                if not known or event.at_sample - (known.end_sample or 0) > LONGEST_PAUSE_SAMPLES:
                    self.parts.append(known := _Part(began))
                part, known.end_sample = known, None
            self._current = self._by_vin[msd.vin] = part
            part.events += [*self._opening, event]
            part.msds.append(msd)
            self._opening = []
        else:
            opens = part.msds and (self._opening or asks or isinstance(event, SyncHeard))
            events = self._opening if opens else part.events
            events += [event] * (len(events) < MAX_EVENTS)

    def finish(self) -> list[_Part]:
        self._current.events += self._opening
        return self.parts


def ingest(store: Store, path: Path, tables: CodeTables, headerless: Headerless | None = None) -> Ingested:
    splitter, lost, damage = _Splitter(), False, None
    with tempfile.TemporaryFile(dir=store.recordings) as spool:
        copy = _Copy(spool)
        try:
            for _, event in replay(copy.of(read_recording(path, headerless)), tables):
                lost |= isinstance(event, UplinkLost) and event.bits_heard > 0
                splitter.take(event)
        except AudioError as error:
            damage = error
        if not copy.samples:
            raise damage or AudioError(f"{path} holds no samples")
        name, parts = copy.digest.hexdigest()[:24], splitter.finish()
        began = (path.stat().st_mtime if path.is_file() else time.time()) - copy.samples / SAMPLE_RATE_HZ
        ends = [part.end_sample or copy.samples for part in parts]
        blank = CallRecord(name, began, "file", printable(path.name), tables.label)
        calls = [_record(blank, number, *each) for number, each in enumerate(zip(parts, ends, strict=True))]
        known = store.call(name)
        if known is None or (parts[0].msds and not known.msds):  # other tables may now decode what was silent before
            with scratch_folder(store, [call.id for call in calls]):
                for call, part, end in zip(calls, parts, ends, strict=True):
                    if not store.recording_path(f"{call.id}.wav").exists() or not store.call(call.id):
                        copy.save(part.first_sample, end, store.recording_path(f"{call.id}.wav"))
                store.save(calls)
    return Ingested(calls, known is None, lost and not parts[0].msds, damage)


def _record(whole: CallRecord, number: int, part: _Part, end_sample: int) -> CallRecord:
    name, offset_s = f"{whole.id}-{number + 1}" if number else whole.id, part.first_sample / SAMPLE_RATE_HZ
    return replace(
        whole,
        id=name,
        started=whole.started + offset_s,
        recording=f"{name}.wav",
        ended=whole.started + end_sample / SAMPLE_RATE_HZ,
        msds=tuple(replace(msd, at_s=round(msd.at_s - offset_s, 3)) for msd in part.msds),
        events=tuple((event.at_s - offset_s, event.name, event.describe()) for event in part.events),
    )
