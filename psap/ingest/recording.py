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
from modem.errors import AudioError, EcallError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard, UplinkLost
from modem.phy.waveforms import SAMPLE_RATE_HZ, Message
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.ingest.scratch import scratch_folder
from psap.store.database import ImpossibleTimeError, Store, check_time

MAX_EVENTS = 2000
# A signal has begun at most this long before we name it.
LEAD_SAMPLES = SAMPLE_RATE_HZ // 2
LONGEST_PAUSE_SAMPLES = 60 * SAMPLE_RATE_HZ
# A vehicle sends SEND only as its call begins, so one that follows such a pause is another call's.
PAUSE_BEFORE_SEND_SAMPLES = 5 * SAMPLE_RATE_HZ
COPIED_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Ingested:
    """What came of one file."""

    calls: list[CallRecord]
    new: bool
    sync_without_crc: bool
    problem: EcallError | None
    """Part of the file could not be filed, and the rest is."""


class _Copy:
    """Passes the blocks on, and keeps them in a file with no name, which is gone however we end."""

    def __init__(self, spool: IO[bytes]) -> None:
        self.digest = hashlib.sha256()
        self.samples = 0
        self._spool = spool
        self._channels = 1

    def of(self, blocks: Iterator[Floats]) -> Iterator[Floats]:
        for block in blocks:
            data = to_pcm(block).tobytes()
            self._spool.write(data)
            self.digest.update(data)
            self.samples = self.samples + len(block)
            self._channels = block.shape[1]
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
        if _is_send(event):
            self._close_failed_call(event.at_sample)
        if isinstance(event, MsdReceived):
            self._take_msd(event)
            return
        asks = isinstance(event, MessageHeard) and event.message in (Message.SEND, Message.START) and event.reliable
        opens = self._current.msds and (self._opening or asks or isinstance(event, SyncHeard))
        events = self._opening if opens else self._current.events
        if len(events) < MAX_EVENTS:
            events.append(event)

    def finish(self) -> list[_Part]:
        self._settle_opening()
        return self.parts

    def _take_msd(self, event: MsdReceived) -> None:
        part = self._current
        msd = StoredMsd.in_band(event, event.at_s)
        began = _lead(min([event.start_sample, *(each.at_sample for each in self._opening)]))
        same_vehicle = None if any(map(_is_send, self._opening)) else self._by_vin.get(msd.vin)
        if part.msds and same_vehicle is not part:
            part.end_sample = max(began, part.events[-1].at_sample)
            if same_vehicle and event.at_sample - (same_vehicle.end_sample or 0) <= LONGEST_PAUSE_SAMPLES:
                part = same_vehicle
                part.end_sample = None
            else:
                part = _Part(began)
                self.parts.append(part)
        self._current = part
        self._by_vin[msd.vin] = part
        part.events += [*self._opening, event]
        part.msds.append(msd)
        self._opening = []

    def _close_failed_call(self, send_sample: int) -> None:
        """What has gone by since the last MSD is no part of the call that this SEND begins."""
        pending = self._pending
        times = [*(each.at_sample for each in pending), send_sample]
        paused = max(
            (n for n in range(1, len(times)) if times[n] - times[n - 1] > PAUSE_BEFORE_SEND_SAMPLES), default=0
        )
        since = pending[paused:]  # the PSAP may have spoken first
        if not paused or any(map(_is_a_vehicle, since)):
            return
        del pending[paused:]
        self._settle_opening()
        if not self._current.msds and any(map(_is_a_vehicle, self._current.events)):
            self._begin(_lead(times[paused]))
        self._pending.extend(since)

    @property
    def _pending(self) -> list[Event]:
        return self._opening if self._current.msds else self._current.events

    def _settle_opening(self) -> None:
        """It led to no MSD. With a SEND it was a call of its own, and otherwise a request in the last one."""
        if any(map(_is_send, self._opening)):
            self._begin(_lead(self._opening[0].at_sample))
        self._current.events += self._opening
        self._opening = []

    def _begin(self, first_sample: int) -> None:
        self._current.end_sample = max(first_sample, self._current.events[-1].at_sample)
        self._current = _Part(first_sample)
        self.parts.append(self._current)


def _lead(sample: int) -> int:
    return max(1, sample - LEAD_SAMPLES)


def _is_send(event: Event) -> bool:
    return isinstance(event, MessageHeard) and event.message is Message.SEND and event.reliable


def _is_a_vehicle(event: Event) -> bool:
    return _is_send(event) or isinstance(event, SyncHeard)


def ingest(store: Store, path: Path, tables: CodeTables, headerless: Headerless | None = None) -> Ingested:
    splitter = _Splitter()
    lost = False
    damage = None
    with tempfile.TemporaryFile(dir=store.recordings) as spool:
        copy = _Copy(spool)
        try:
            for _, event in replay(copy.of(read_recording(path, headerless)), tables):
                if isinstance(event, UplinkLost) and event.bits_heard:
                    lost = True
                splitter.take(event)
        except AudioError as error:
            damage = error
        if not copy.samples:
            raise damage or AudioError(f"{path} holds no samples")
        name = copy.digest.hexdigest()[:24]
        parts = splitter.finish()
        began = (path.stat().st_mtime if path.is_file() else time.time()) - copy.samples / SAMPLE_RATE_HZ
        ends = [part.end_sample or copy.samples for part in parts]
        blank = CallRecord(name, began, "file", printable(path.name), tables.label)
        calls = [_record(blank, number, *each) for number, each in enumerate(zip(parts, ends, strict=True))]
        try:
            for call in calls:
                check_time(call)
        except ImpossibleTimeError as error:
            return Ingested([], False, False, EcallError(f"{path}: {error}; correct the file's time, as with touch"))
        known = store.call(name)
        # Other tables may now decode what was silent before.
        was_silent = not any(stored.msds for call in calls if (stored := store.call(call.id)))
        if known is None or (was_silent and any(call.msds for call in calls)):
            with scratch_folder(store, [call.id for call in calls]):
                for call, part, end in zip(calls, parts, ends, strict=True):
                    if not store.recording_path(f"{call.id}.wav").exists() or not store.call(call.id):
                        copy.save(part.first_sample, end, store.recording_path(f"{call.id}.wav"))
                store.save(calls)
    return Ingested(calls, known is None, lost and not any(call.msds for call in calls), damage)


def _record(whole: CallRecord, number: int, part: _Part, end_sample: int) -> CallRecord:
    name = f"{whole.id}-{number + 1}" if number else whole.id
    offset_s = part.first_sample / SAMPLE_RATE_HZ
    return replace(
        whole,
        id=name,
        started=whole.started + offset_s,
        recording=f"{name}.wav",
        ended=whole.started + end_sample / SAMPLE_RATE_HZ,
        msds=tuple(replace(msd, at_s=round(msd.at_s - offset_s, 3)) for msd in part.msds),
        heard_sync=any(isinstance(event, SyncHeard) for event in part.events),
        events=tuple((event.at_s - offset_s, event.name, event.describe()) for event in part.events),
    )
