"""A trial in simulation. It writes the same two logs as one in the field, on a clock that starts with the trial."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from harness.channel.line import LineSettings
from harness.parallel import Workers
from harness.rig.gnss import SPEED_M_S, place_at
from harness.trials import journal, legs, sound
from harness.trials.failures import failure_of, main_leg
from harness.trials.plan import Plan, PlannedCall
from harness.trials.simulated_call import Connection, SimulatedCall
from modem.arrays import Pcm
from modem.audio.files.wave import WaveWriter
from modem.fec.tables import CodeTables
from modem.link.pace import Pace
from modem.phy.waveforms import SAMPLE_RATE_HZ
from psap.incidents.call import CallRecord
from psap.store.database import Store

# Longer than any one call takes.
CALL_SLOT_S = 35.0
CALLS_PER_WRITE = 50


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one call."""

    call: PlannedCall
    line: LineSettings
    seed: int
    pace: Pace
    simulated_from: float
    after_s: float
    """From the trial's start to this call's."""


@dataclass(frozen=True)
class Simulated:
    """One step's part of the two logs."""

    entry: journal.Entry
    records: list[CallRecord]
    recordings: dict[str, Pcm]
    """The PSAP's, by their names."""


def run(
    header: journal.Header,
    calls: Iterable[PlannedCall],
    lines: dict[str, LineSettings],
    folder: Path,
    tables: CodeTables,
    workers: Workers,
    keep_recordings: bool,
) -> Iterator[journal.Entry]:
    """Yields each call's line of the log."""
    plan = header.plan
    slot_s = _slot_s(plan)
    jobs = (
        Job(call, lines[call.case], plan.seed, plan.pace, header.simulated_from, _slot_number(header, call) * slot_s)
        for call in calls
    )
    results = workers.map(partial(simulate, tables, keep_recordings), jobs)
    with contextlib.closing(Store(folder / journal.PSAP_STORE)) as store:
        while True:
            records = []
            entries = []
            for result in itertools.islice(results, CALLS_PER_WRITE):
                for name, samples in result.recordings.items():
                    with WaveWriter(store.recording_path(name), 2) as writer:
                        writer.write(samples)
                records += result.records
                entries.append(result.entry)
                yield result.entry
            if not entries:
                return
            store.save(records)  # first, since saving again after a resume is harmless
            journal.append(folder, entries)


def simulate(tables: CodeTables, keep_recordings: bool, job: Job) -> Simulated:
    call = SimulatedCall(tables, job.call, job.line, job.seed, job.pace, keep_recordings)
    call.run()
    entry = _entry(job, call)
    records = [_record(job, tables, leg, connection) for leg, connection in enumerate(call.connections, 1)]
    failure = failure_of(entry, records)
    entry["failure_seen"] = failure.cause if failure else None
    if not (failure or keep_recordings):
        return Simulated(entry, [replace(record, recording=None) for record in records], {})
    recordings = {}
    for record, connection in zip(records, call.connections, strict=True):
        recordings[f"{record.id}.wav"] = np.array(connection.psap_frames).transpose(0, 2, 1).reshape(-1, 2)
    return Simulated(entry, records, recordings)


def _slot_number(header: journal.Header, call: PlannedCall) -> int:
    """A trial that began as version 1 left its first slot empty, and must go on as it began."""
    return call.number if header.simulated_from == journal.VERSION_1_SIMULATED_FROM else call.number - 1


def _slot_s(plan: Plan) -> float:
    """From the start of one call to the start of the next."""
    longest_s = CALL_SLOT_S
    for step in plan.step:
        if step.kind == "tone":
            longest_s = max(longest_s, CALL_SLOT_S + step.duration_s)
        elif step.kind != "msd":
            longest_s = max(longest_s, 2 * CALL_SLOT_S)
    intervals_s = []
    if plan.every_s:
        intervals_s.append(plan.every_s)
    if plan.every_km:
        intervals_s.append(1000 * plan.every_km / SPEED_M_S)
    return max(longest_s + plan.pause_s, min(intervals_s, default=0.0))


def _entry(job: Job, call: SimulatedCall) -> journal.Entry:
    entry = journal.entry_for(job.call) | legs.logged(call.ivs_events, job.simulated_from + job.after_s)
    connection = call.connections[main_leg(entry)]
    uplink = np.concatenate([heard for heard, _ in connection.psap_frames])
    if connection.msds and not job.call.tone:  # so that the level does not depend on whether recordings are kept
        uplink = uplink[: round(connection.msds[0].at_s * SAMPLE_RATE_HZ)]
    latitude_deg, longitude_deg, _ = place_at(journal.VERSION_1_SIMULATED_FROM + job.after_s)
    return entry | {
        "place": {
            "latitude_deg": latitude_deg,
            "longitude_deg": longitude_deg,
            "speed_kmh": 3.6 * SPEED_M_S,
            "altitude_m": None,
        },
        "signal_dbm": None,
        "recording": None,
        "measured": {
            "uplink": sound.measured(uplink, entry["tone"], "uplink"),
            "downlink": sound.measured(np.concatenate(connection.ivs_frames), entry["tone"], "downlink"),
        },
    }


def _record(job: Job, tables: CodeTables, leg: int, connection: Connection) -> CallRecord:
    name = f"{job.call.number:07d}" if leg == 1 else f"{job.call.number:07d}-{leg}"
    began = job.simulated_from + job.after_s
    return CallRecord(
        id=name,
        started=began + connection.began_s,
        source="demo",
        line="simulated",
        tables=tables.label,
        caller="",
        recording=f"{name}.wav",
        ended=began + connection.ended_s,
        end_reason=connection.ending,
        msds=tuple(connection.msds),
        events=tuple(connection.events),
        heard_sync=legs.first_at(connection.events, "sync_heard") is not None,
    )
