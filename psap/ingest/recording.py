"""Files a recording as calls. Their ids come from the audio, so the same recording twice is filed once."""

import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

from modem.audio.files.copy import Copy
from modem.audio.files.recordings import Headerless, read_recording
from modem.audio.files.replay import replay
from modem.audio.files.splitting import Part, Splitter
from modem.audio.files.wave import WaveWriter
from modem.errors import AudioError, EcallError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.events import SyncHeard, UplinkLost
from modem.phy.waveforms import SAMPLE_RATE_HZ
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.ingest.scratch import scratch_folder
from psap.store.database import ImpossibleTimeError, Store, check_time


@dataclass(frozen=True)
class Ingested:
    """What came of one file."""

    calls: list[CallRecord]
    new: bool
    sync_without_crc: bool
    problem: EcallError | None
    """Part of the file could not be filed, and the rest is."""


def ingest(store: Store, path: Path, tables: CodeTables, headerless: Headerless | None = None) -> Ingested:
    splitter = Splitter()
    lost = False
    damage = None
    with tempfile.TemporaryFile(dir=store.recordings) as spool:
        copy = Copy(spool)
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
                        _save(copy, part.first_sample, end, store.recording_path(f"{call.id}.wav"))
                store.save(calls)
    return Ingested(calls, known is None, lost and not any(call.msds for call in calls), damage)


def _save(copy: Copy, first_sample: int, end_sample: int, path: Path) -> None:
    """As a WAV that any browser plays."""
    with WaveWriter(path, copy.channels) as writer:
        for block in copy.between(first_sample, end_sample):
            writer.write(block)


def _record(whole: CallRecord, number: int, part: Part, end_sample: int) -> CallRecord:
    name = f"{whole.id}-{number + 1}" if number else whole.id
    offset_s = part.first_sample / SAMPLE_RATE_HZ
    return replace(
        whole,
        id=name,
        started=whole.started + offset_s,
        recording=f"{name}.wav",
        ended=whole.started + end_sample / SAMPLE_RATE_HZ,
        msds=tuple(StoredMsd.in_band(event, event.at_s - offset_s) for event in part.msds),
        heard_sync=any(isinstance(event, SyncHeard) for event in part.events),
        events=tuple((event.at_s - offset_s, event.name, event.describe()) for event in part.events),
    )
