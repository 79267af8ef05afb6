"""A trial in simulation: the services' own call logic at both ends, and the same two logs as in the field."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from harness.channel.call import random_payload
from harness.channel.line import Line, LineSettings
from harness.channel.remembered import CodecMemory
from harness.parallel import Workers
from harness.rig.gnss import SPEED_M_S, place_at
from harness.trials import journal
from harness.trials.plan import Plan, PlannedCall
from ivs.config import Timers
from ivs.session import Session
from modem.arrays import Pcm, to_pcm
from modem.audio.card import FRAME_S
from modem.audio.wave import WaveWriter
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.link.events import MsdReceived
from modem.link.pace import Pace
from modem.link.psap_modem import PsapModem
from modem.link.stream import SILENCE
from modem.msd import tone_order
from modem.msd.codec import decode_msd, encode_msd
from psap.config import CallsConfig
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.lines.in_band import InBandTransfer, Phase
from psap.store.database import Store

START_UTC = 1_780_000_000.0
CALL_SLOT_S = 35.0
CALLS_PER_WRITE = 50
# One for each worker. It changes no result, only how long a call takes.
_memory_of = lru_cache(maxsize=1)(CodecMemory)


@dataclass(frozen=True)
class Job:
    call: PlannedCall
    line: LineSettings
    seed: int
    connected_at: float
    pace: Pace = "standard"


@dataclass(frozen=True)
class Simulated:
    entry: journal.Entry
    record: CallRecord
    psap_audio: Pcm | None


def simulate(tables: CodeTables, keep_recordings: bool, job: Job) -> Simulated:
    result = _simulate(tables, job, whole=keep_recordings or job.call.tone is not None)
    tone_lost = job.call.tone and not any(end["fades"] for end in result.entry["measured"].values())
    if keep_recordings or tone_lost or [msd.payload.hex() for msd in result.record.msds[:1]] != result.entry["sent"]:
        return result
    return Simulated(result.entry, replace(result.record, recording=None), None)


def _simulate(tables: CodeTables, job: Job, whole: bool) -> Simulated:
    """Unless `whole`, the uplink is not carried once the right MSD is through, which saves a quarter of the time."""
    call, rng, now = job.call, np.random.default_rng([job.seed, job.call.number]), 0.0
    payload = random_payload(call.payload, rng)
    if call.tone:
        payload = encode_msd(replace(decode_msd(payload), oid=tone_order.OID, additional_data=call.tone.to_bytes()))
    at_ivs: list[tuple[float, str, str]] = [(0.0, "connected", "connected")]
    at_psap: list[tuple[float, str, str]] = [(0.0, "answered", "call answered")]

    def note(events: list[tuple[float, str, str]], report: Report) -> None:
        events.append((round(now, 2), report.name, report.text))

    push = not call.pull
    ivs = Session(
        tables,
        Timers(),
        lambda: payload,
        partial(note, at_ivs),
        0,
        push=push,
        expect_request=True,
        tone=call.tone,
        pace=job.pace,
    )
    modem = PsapModem(tables, auto_acknowledge=False, pace=job.pace)
    psap = InBandTransfer(modem, CallsConfig(trial=True), partial(note, at_psap), 0)
    up_rng, down_rng = map(np.random.default_rng, rng.integers(1 << 62, size=2))
    recurs = not job.line.frame_loss and job.line.ci_db is None and call.tone is None
    uplink, downlink = Line(job.line, up_rng), Line(job.line, down_rng, _memory_of(job.line.codec) if recurs else None)
    msds: list[StoredMsd] = []
    heard_by_ivs, psap_audio, from_ivs = [], [], SILENCE
    while not ivs.voice:
        tone = psap.tone_frame() if psap.phase is Phase.TONE else None
        from_psap = modem.upcoming() if tone is None else to_pcm(tone)
        now += FRAME_S
        heard_by_ivs.append(downlink.carry(from_psap, from_ivs))
        from_ivs = ivs.process(now, heard_by_ivs[-1]).astype(np.int16, copy=False)
        through = bool(msds) and msds[0].payload.startswith(payload)
        heard = uplink.carry(from_ivs, from_psap) if whole or not through else SILENCE
        events = modem.process(heard)[1]
        for event in events:
            note(at_psap, Report.of(event))
            msds += [StoredMsd.in_band(event, now)] if isinstance(event, MsdReceived) else []
        psap_audio += [] if through and not whole else [(heard, from_psap)]
        psap.take(events, now)
        psap.step(now, stored=True)
        ivs.check_timers(now)
    while psap.phase is Phase.ACKNOWLEDGING:  # the line no longer matters to its last ACKs
        now += FRAME_S
        psap.take(modem.process(SILENCE)[1], now)
        psap.step(now, stored=True)
    recording = np.array(psap_audio).transpose(0, 2, 1).reshape(-1, 2)
    entry = journal.entry_for(call)
    # Levels are taken up to the MSD, so that they do not depend on whether recordings are kept.
    uplink_audio = recording[: None if call.tone or not msds else round(msds[0].at_s * 8000), 0]
    heard_at_ends = {"uplink": uplink_audio, "downlink": np.concatenate(heard_by_ivs)}
    latitude, longitude, _ = place_at(job.connected_at)
    entry |= {
        "connected_at": job.connected_at,
        "place": {
            "latitude_deg": latitude,
            "longitude_deg": longitude,
            "speed_kmh": 3.6 * SPEED_M_S,
            "altitude_m": None,
        },
        "signal_dbm": None,
        "sent": [padded(payload).hex()],
        "events": [event for event in at_ivs if not event[1].startswith(("message_", "higher_layer_ack_"))],
        "recording": None,
        "measured": {way: journal.measured(audio, entry["tone"], way) for way, audio in heard_at_ends.items()},
    }
    started, name = job.connected_at, f"{call.number:07d}"
    record = CallRecord(name, started, "demo", "simulated", tables.label, "", f"{name}.wav", started + now, "hung up")
    story = tuple(event for event in at_psap if not event[1].startswith(("message_", "higher_layer_ack_")))
    return Simulated(
        entry,
        replace(record, msds=tuple(msds), events=story, heard_sync=any(name == "sync_heard" for _, name, _ in story)),
        recording,
    )


def run(
    plan: Plan,
    calls: Iterable[PlannedCall],
    lines: dict[str, LineSettings],
    folder: Path,
    tables: CodeTables,
    workers: Workers,
    keep_recordings: bool,
) -> Iterator[None]:
    """Yields after each call."""
    slot_s = CALL_SLOT_S + plan.pause_s + max(step.duration_s * bool(step.frequency_hz) for step in plan.step)
    jobs = (Job(call, lines[call.case], plan.seed, START_UTC + call.number * slot_s, plan.pace) for call in calls)
    results = workers.map(partial(simulate, tables, keep_recordings), jobs)
    with contextlib.closing(Store(folder / journal.PSAP_STORE)) as store:
        while True:
            batch = []
            for result in itertools.islice(results, CALLS_PER_WRITE):
                if result.psap_audio is not None and result.record.recording:
                    with WaveWriter(store.recording_path(result.record.recording), 2) as writer:
                        writer.write(result.psap_audio)
                batch.append(replace(result, psap_audio=None))
                yield None
            if not batch:
                return
            store.save(result.record for result in batch)  # first, since saving again after a resume is harmless
            journal.append(folder, (result.entry for result in batch))
