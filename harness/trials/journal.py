"""A trial's folder: its header, and the vehicle's log with one JSON line per call. The PSAP's log is its call store.

Version 2 adds `simulated_from` to the header, and to a line its kind, trigger, network, fix and `later_calls`.
"""

import contextlib
import json
import math
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from harness.trials.plan import Plan, PlannedCall
from modem.errors import EcallError
from modem.host.config import from_table
from modem.host.files import read_text, whole_file, write_durably
from modem.version import VERSION
from psap.incidents.times import iso_time

FILE_FORMAT = "ecall-modem trial"
FILE_VERSION = 2
MAX_HEADER_BYTES = 64 << 20
HEADER = "trial.json"
VEHICLE_LOG = "vehicle.jsonl"
VEHICLE_RECORDINGS = "vehicle"
PSAP_STORE = "psap"
ROUTE_FOLDER = "route"
SIMULATION = "simulation"
# Where the clock of every simulation of version 1 began.
VERSION_1_SIMULATED_FROM = 1_780_000_000.0
Entry = dict[str, Any]


@dataclass(frozen=True)
class Header:
    """trial.json. Release 0.1.0 wrote no `tables_proved`, `begun` or `software`."""

    plan: Plan
    digest: str
    setting: str
    tables: str
    tables_proved: bool | None
    begun: str | None
    software: str | None
    simulated_from: float

    @property
    def clock_shift_s(self) -> float:
        """To add to a logged time, which in an older simulation was on a clock of its own."""
        if self.setting != SIMULATION or self.begun is None or self.simulated_from != VERSION_1_SIMULATED_FROM:
            return 0.0
        return datetime.fromisoformat(self.begun).timestamp() - self.simulated_from


def begin(folder: Path, plan: Plan, setting: str, tables_label: str, proved: bool | None = None) -> Header:
    """Start a trial in this folder, or check that the one in it is the same."""
    now = time.time()
    header = Header(plan, plan.digest, setting, tables_label, proved, iso_time(now), VERSION, math.ceil(now))
    if (folder / HEADER).exists():
        first = read_header(folder)
        for key, what in (("digest", "plan"), ("setting", "setting"), ("tables", "tables")):
            if getattr(first, key) != getattr(header, key):
                raise EcallError(f"{folder} holds a trial with another {what}; give another --out")
        header = Header(
            plan, plan.digest, setting, tables_label, proved, first.begun, first.software, first.simulated_from
        )
    content = {"format": FILE_FORMAT, "version": FILE_VERSION, **vars(header), "plan": as_table(plan)}
    write_durably(folder / HEADER, json.dumps(content, indent=1) + "\n")
    if plan.route:
        keep_route(folder, plan.route)
    with contextlib.suppress(FileNotFoundError), (folder / VEHICLE_LOG).open("r+b") as log:
        log.truncate(sum(len(line) for line in log if line.endswith(b"\n")))  # a power cut can tear the last line
    return header


def keep_route(folder: Path, route: Path) -> None:
    """A copy in the folder lets the report be made again anywhere. It takes the place of any earlier one."""
    copy = folder / ROUTE_FOLDER / f"reference{route.suffix.lower()}"
    earlier = route_in(folder)
    copy.parent.mkdir(exist_ok=True)
    with whole_file(copy, 0o600) as scratch:
        shutil.copyfile(route, scratch)
    if earlier and earlier != copy:
        earlier.unlink()


def route_in(folder: Path) -> Path | None:
    return next((folder / ROUTE_FOLDER).glob("reference*"), None)


def as_table(settings: Any) -> Any:
    """A plan or a part of one, as its file would have it."""
    return json.loads(json.dumps(asdict(settings), default=str), object_hook=_without_nulls)


def _without_nulls(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def read_header(folder: Path) -> Header:
    try:
        content = json.loads(read_text(folder / HEADER, MAX_HEADER_BYTES))
        if content["version"] not in (1, FILE_VERSION):
            raise EcallError(f"{folder} has trial format {content['version']!r}, which needs a newer ecall-modem")
        if content.get("begun") is not None:
            datetime.fromisoformat(content["begun"])
        return Header(
            plan=from_table(content["plan"], Plan, folder),
            digest=content["digest"],
            setting=content["setting"],
            tables=content["tables"],
            tables_proved=content.get("tables_proved"),
            begun=content.get("begun"),
            software=content.get("software"),
            simulated_from=float(content.get("simulated_from", VERSION_1_SIMULATED_FROM)),
        )
    except (ValueError, KeyError, TypeError, RecursionError):
        raise EcallError(f"{folder / HEADER} is damaged") from None


def append(folder: Path, entries: Iterable[Entry]) -> None:
    with (folder / VEHICLE_LOG).open("a", encoding="utf-8") as log:
        log.writelines(json.dumps(entry) + "\n" for entry in entries)
        log.flush()
        os.fsync(log.fileno())


def entries(folder: Path) -> Iterator[Entry]:
    """Those with `begun` say only that a call was about to be placed."""
    path = folder / VEHICLE_LOG
    with contextlib.suppress(FileNotFoundError), path.open("rb") as log:
        for number, line in enumerate(log, 1):
            if not line.endswith(b"\n") or not line.strip():
                continue
            entry = _entry_in(line)
            if entry is None:
                raise EcallError(f"{path}, line {number}: damaged; restore it or delete the line")
            yield entry


def finished_entries(folder: Path) -> Iterator[Entry]:
    return (entry for entry in entries(folder) if "begun" not in entry)


def _entry_in(line: bytes) -> Entry | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    if not isinstance(entry, dict) or not {"number", "case"} <= entry.keys():
        return None
    return entry if "begun" in entry or "events" in entry else None


def entry_for(call: PlannedCall) -> Entry:
    step = call.step
    return {
        "number": call.number,
        "case": call.case,
        "kind": step.kind,
        "trigger": step.trigger,
        "mode": step.mode,
        "payload": step.payload,
        "tone": asdict(call.tone) if call.tone else None,
    }
