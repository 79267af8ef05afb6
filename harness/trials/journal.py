"""A trial's folder: its header, and the vehicle's log with one JSON line per call. The PSAP's log is its call store."""

import contextlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from harness.trials.fading import fades_of, tones_in
from harness.trials.plan import Plan, PlannedCall
from modem.arrays import Floats, Pcm
from modem.errors import EcallError
from modem.host.config import from_table
from modem.host.files import read_text, write_durably
from modem.phy.waveforms import FRAME_SAMPLES
from modem.version import VERSION
from psap.incidents.times import iso_time

FILE_FORMAT = "ecall-modem trial"
FILE_VERSION = 1
HEADER = "trial.json"
VEHICLE_LOG = "vehicle.jsonl"
VEHICLE_RECORDINGS = "vehicle"
PSAP_STORE = "psap"
Entry = dict[str, Any]


def begin(folder: Path, plan: Plan, setting: str, tables_label: str, proved: bool | None = None) -> None:
    """Start a trial in this folder, or check that the one in it is the same."""
    identity = {"digest": plan.digest, "setting": setting, "tables": tables_label}
    origin = {"begun": iso_time(time.time()), "software": VERSION}
    if (folder / HEADER).exists():
        header = read_header(folder)
        origin = {key: header[key] for key in origin}
        if changed := [key for key in identity if header[key] != identity[key]]:
            what = "plan" if changed[0] == "digest" else changed[0]
            raise EcallError(f"{folder} holds a trial with another {what}; give another --out")
    content = {
        "format": FILE_FORMAT,
        "version": FILE_VERSION,
        **identity,
        **origin,
        "tables_proved": proved,
        "plan": as_table(plan),
    }
    write_durably(folder / HEADER, json.dumps(content, indent=1) + "\n")
    with contextlib.suppress(FileNotFoundError), (folder / VEHICLE_LOG).open("r+b") as log:
        log.truncate(sum(len(line) for line in log if line.endswith(b"\n")))  # a power cut can tear the last line


def as_table(settings: Any) -> Any:
    """A plan or a part of one, as its file would have it."""
    return json.loads(json.dumps(asdict(settings), default=str), object_hook=_without_nulls)


def _without_nulls(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def read_header(folder: Path) -> dict[str, Any]:
    try:
        header = json.loads(read_text(folder / HEADER, 64 << 20))
        if header["version"] != FILE_VERSION:
            raise EcallError(f"{folder} has trial format {header['version']!r}, which needs a newer ecall-modem")
        return {
            **{key: header[key] for key in ("digest", "setting", "tables")},
            **{key: header.get(key) for key in ("tables_proved", "begun", "software")},
            "plan": from_table(header["plan"], Plan, folder),
        }
    except (ValueError, KeyError, TypeError, RecursionError):
        raise EcallError(f"{folder / HEADER} is damaged") from None


def append(folder: Path, entries: Iterable[Entry]) -> None:
    with (folder / VEHICLE_LOG).open("a", encoding="utf-8") as log:
        log.writelines(json.dumps(entry) + "\n" for entry in entries)
        log.flush()
        os.fsync(log.fileno())


def entries(folder: Path) -> Iterator[Entry]:
    """Those with `begun` say only that a call was about to be placed."""
    with contextlib.suppress(FileNotFoundError), (folder / VEHICLE_LOG).open("rb") as log:
        for number, line in enumerate(log, 1):
            try:
                entry = json.loads(line) if line.endswith(b"\n") and line.strip() else None
                if entry is not None and not (
                    {"number", "case"} <= entry.keys() and ("begun" in entry or "events" in entry)
                ):
                    raise ValueError
            except (ValueError, AttributeError, RecursionError):
                raise EcallError(
                    f"{folder / VEHICLE_LOG}, line {number}: damaged; restore it or delete the line"
                ) from None
            if entry:
                yield entry


def entry_for(call: PlannedCall) -> Entry:
    step = {"mode": "pull" if call.pull else "push", "payload": call.payload, "tone": call.tone and asdict(call.tone)}
    return {"number": call.number, "case": call.case, **step}


def measured(heard: Floats | Pcm, tone: dict[str, Any] | None, direction: str) -> dict[str, Any]:
    """Of what one end heard: its level while there is signal, and the fades of any tone in this direction."""
    audio = heard[: len(heard) // FRAME_SAMPLES * FRAME_SAMPLES].astype(np.float32)
    if not len(audio):
        return {"level_dbfs": None, "fades": None}
    power = np.percentile(np.mean(np.square(audio.reshape(-1, FRAME_SAMPLES)), axis=1), 90)
    fades = None
    if tone and tone["direction"] in (direction, "both"):
        blocks = np.array_split(audio[:, None], len(audio) // 40000 + 1)
        fades = fades_of(tones_in(blocks, tone["frequency_hz"])[0])
    level_dbfs = round(float(10 * np.log10(max(power, 0.27) / 32768**2)), 1)
    return {"level_dbfs": level_dbfs, "fades": asdict(fades) if fades and fades.steps else None}
