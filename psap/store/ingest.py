"""Files a recording as a call. Its id comes from the audio, so the same recording twice is one call."""

import contextlib
import hashlib
import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from modem.arrays import Floats, to_pcm
from modem.audio.recordings import Headerless, read_recording
from modem.audio.replay import replay
from modem.audio.wave import WaveWriter
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.events import MsdReceived, UplinkLost
from modem.phy.waveforms import SAMPLE_RATE_HZ
from psap.store.database import Store
from psap.store.records import CallRecord, StoredMsd

MAX_EVENTS = 2000


@dataclass(frozen=True)
class Ingested:
    calls: list[CallRecord]
    """One for each vehicle that was heard."""
    new: bool
    sync_without_crc: bool
    damage: AudioError | None
    """The file broke off; what came before is filed."""


class _Copy:
    """Passes the blocks on, and keeps them as a WAV that any browser plays."""

    def __init__(self, path: Path) -> None:
        self.path, self.digest, self.samples = path, hashlib.sha256(), 0

    def of(self, blocks: Iterator[Floats]) -> Iterator[Floats]:
        with contextlib.ExitStack() as stack:
            writer = None
            for block in blocks:
                writer = writer or stack.enter_context(WaveWriter(self.path, block.shape[1]))
                writer.write(samples := to_pcm(block))
                self.digest.update(samples.tobytes())
                self.samples += len(block)
                yield block


def ingest(store: Store, path: Path, tables: CodeTables, headerless: Headerless | None = None) -> Ingested:
    copy = _Copy(store.recordings / f".{secrets.token_hex(8)}")
    by_vehicle: dict[str | None, list[StoredMsd]] = {}
    events: list[tuple[float, str, str]] = []
    lost, damage = False, None
    try:
        try:
            for _, event in replay(copy.of(read_recording(path, headerless)), tables):
                lost |= isinstance(event, UplinkLost) and event.bits_heard > 0
                if len(events) < MAX_EVENTS:
                    events.append((event.at_s, event.name, event.describe()))
                if isinstance(event, MsdReceived):
                    msd = StoredMsd.of(event, event.at_s)
                    by_vehicle.setdefault(msd.vin, []).append(msd)
        except AudioError as error:
            damage = error
        if not copy.samples:
            raise damage or AudioError(f"{path} holds no samples")
        name = copy.digest.hexdigest()[:24]
        copy.path.replace(store.recording_path(f"{name}.wav"))
    finally:
        copy.path.unlink(missing_ok=True)
    duration_s = copy.samples / SAMPLE_RATE_HZ
    ended = path.stat().st_mtime if path.is_file() else time.time()
    calls = [
        CallRecord(
            id=f"{name}-{number + 1}" if number else name,
            started=ended - duration_s,
            source="file",
            line=printable(path.name),
            tables=tables.label,
            recording=f"{name}.wav",
            ended=ended,
            msds=tuple(msds),
            events=tuple(events),
        )
        for number, msds in enumerate(by_vehicle.values() or [[]])
    ]
    known = store.call(name)
    if known is None or (by_vehicle and not known.msds):  # other tables may now decode what was silent before
        store.save(calls)
    return Ingested(calls, known is None, lost and not by_vehicle, damage)
