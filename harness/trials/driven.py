"""A trial through a running IVS service, in the field or on the rig. This is the vehicle's half."""

import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from harness.channel.call import random_payload
from harness.trials import journal
from harness.trials.plan import Plan, PlannedCall
from modem.audio.recordings import read_channel
from modem.errors import AudioError, EcallError
from modem.host.files import private_folder

POLL_S = 0.25
CALL_LIMIT_S = 180.0


@dataclass(frozen=True)
class Vehicle:
    ask: Callable[..., dict[str, Any]]
    pause: Callable[[float], None] = time.sleep
    clock: Callable[[], float] = time.time
    before_call: Callable[[PlannedCall], None] = lambda call: None


def run(plan: Plan, calls: Iterable[PlannedCall], folder: Path, vehicle: Vehicle) -> Iterator[None]:
    """Yields after each call. A line in the log precedes each, so that an interrupted one is never placed twice."""
    if vehicle.ask("status")["emergency"]:
        raise EcallError("a trial never dials an emergency number; give the IVS your own PSAP's number")
    begun = {entry["number"]: entry for entry in journal.entries(folder) if "begun" in entry}
    for call in calls:
        mark, status = begun.get(call.number), _when_idle(vehicle, CALL_LIMIT_S + _tone_s(call))
        # If the IVS is as it was when the mark was made, the order never reached it.
        if mark is None or (mark["after_tag"] is not None and status["trial_tag"] == mark["after_tag"]):
            vehicle.before_call(call)
            status = vehicle.ask("status")
            mark = {**journal.entry_for(call), "begun": vehicle.clock(), "after_tag": status["trial_tag"]}
            mark |= {"place": _place(status), "signal_dbm": status["signal_dbm"]}
            journal.append(folder, [mark])
            _place_call(plan, call, _tag(mark), vehicle)
            status = _when_idle(vehicle, CALL_LIMIT_S + _tone_s(call))
        journal.append(folder, [_collected(mark, status, folder, vehicle)])
        yield None
        vehicle.pause(plan.pause_s)


def _tone_s(call: PlannedCall) -> float:
    return call.tone.duration_s if call.tone else 0.0


def _tag(mark: journal.Entry) -> str:
    return f"{mark['number']}@{mark['begun']:.3f}"


def _place(status: dict[str, Any]) -> dict[str, Any] | None:
    fix = status["fix"]
    keys = ("latitude_deg", "longitude_deg", "speed_kmh", "altitude_m")
    return {key: fix[key] for key in keys} if fix and fix["trusted"] else None


def _place_call(plan: Plan, call: PlannedCall, tag: str, vehicle: Vehicle) -> None:
    digits = random_payload("random", np.random.default_rng([plan.seed, call.number])).hex()
    tone = astuple(call.tone) if call.tone else None
    vehicle.ask("trial", pull=call.pull, hex=digits if call.payload == "random" else None, tone=tone, tag=tag)


def _when_idle(vehicle: Vehicle, limit_s: float) -> dict[str, Any]:
    """Rides out a restart of the service."""
    deadline, problem = vehicle.clock() + limit_s, "its call does not end"
    while vehicle.clock() < deadline:
        try:
            status = vehicle.ask("status")
            if status["state"] == "idle":
                return status
        except EcallError as error:
            problem = str(error)
        vehicle.pause(POLL_S)
    raise EcallError(f"the IVS is not ready ({problem}); mend that and run the same command to resume")


def _collected(mark: journal.Entry, status: dict[str, Any], folder: Path, vehicle: Vehicle) -> journal.Entry:
    entry = {key: value for key, value in mark.items() if key not in ("begun", "after_tag")}
    ours = status["trial_tag"] == _tag(mark)
    events = status["events"] if ours else []
    connected_s = next((event["at_s"] for event in events if event["event"] == "connected"), None)
    origin_s = connected_s or (events[0]["at_s"] if events else 0)
    entry |= {
        "triggered_at": mark["begun"],
        "connected_at": None if connected_s is None else vehicle.clock() - (status["now_s"] - connected_s),
        "sent": [event["hex"] for event in events if event["event"] == "msd_made"],
        "events": [(round(event["at_s"] - origin_s, 3), event["event"], event["text"]) for event in events],
        "recording": None,
        "measured": {},
    }
    if ours and status["recording"]:
        name = f"{journal.VEHICLE_RECORDINGS}/{mark['number']:07d}.wav"
        try:
            private_folder(folder / journal.VEHICLE_RECORDINGS)
            shutil.copyfile(status["recording"], folder / name)
            entry["recording"] = name
            entry["measured"]["downlink"] = journal.measured(read_channel(folder / name), entry["tone"], "downlink")
        except (OSError, AudioError) as error:
            entry["events"].append((0.0, "recording_lost", f"the recording could not be collected: {error}"))
    return entry
