"""A trial through a running IVS service, in the field or on the rig. This is the vehicle's half."""

import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from harness.channel.call import random_payload
from harness.trials import journal, legs, sound
from harness.trials.failures import failure_seen_by_the_vehicle
from harness.trials.plan import Plan, PlannedCall
from harness.trials.schedule import Schedule
from ivs.trial import LONGEST_REDIALLING_S
from modem.audio.files.recordings import read_channel
from modem.errors import AudioError, EcallError
from modem.host.files import private_folder

POLL_S = 0.25
CALL_LIMIT_S = 180.0
_PLACE_KEYS = ("latitude_deg", "longitude_deg", "speed_kmh", "altitude_m")

Status = dict[str, Any]


@dataclass(frozen=True)
class Vehicle:
    """How to reach the service, and how to pass the time."""

    ask: Callable[..., Status]
    pause: Callable[[float], None] = time.sleep
    clock: Callable[[], float] = time.time
    before_call: Callable[[PlannedCall], None] = lambda call: None
    tell: Callable[[str], None] = lambda text: None
    """Takes what the trial is doing or waiting for."""


def run(plan: Plan, calls: Iterable[PlannedCall], folder: Path, vehicle: Vehicle) -> Iterator[journal.Entry]:
    """Yields each call's line of the log. A mark precedes each, so that an interrupted call is never placed twice."""
    _check_service(plan, vehicle.ask("status"))
    marks = {entry["number"]: entry for entry in journal.entries(folder) if "begun" in entry}
    schedule = Schedule(plan, max((mark["begun"] for mark in marks.values()), default=None))
    runner = _Runner(plan, folder, vehicle, schedule)
    for count, call in enumerate(calls):
        if count:
            runner.rest(plan.pause_s)
        entry = runner.run(call, marks.get(call.number))
        failure = failure_seen_by_the_vehicle(entry)
        entry["failure_seen"] = failure.cause if failure else None
        journal.append(folder, [entry])
        yield entry


def _check_service(plan: Plan, status: Status) -> None:
    if status["emergency"]:
        raise EcallError("a trial never dials an emergency number; give the IVS your own PSAP's number")
    is_plain = all(step.kind in ("msd", "tone") and step.trigger == "manual" for step in plan.step)
    if not is_plain and "trial_steps" not in status:
        raise EcallError("this IVS service knows only manual MSD and tone calls; upgrade it")


class _Runner:
    """Places one call after another, and watches the vehicle in between."""

    def __init__(self, plan: Plan, folder: Path, vehicle: Vehicle, schedule: Schedule) -> None:
        self._plan = plan
        self._folder = folder
        self._vehicle = vehicle
        self._schedule = schedule
        self._network_in_call: dict[str, Any] | None = None
        """A module on LTE may fall back to 2G or 3G for the call."""

    def rest(self, seconds: float) -> None:
        while seconds > 0:
            self._vehicle.pause(min(seconds, 1.0))
            seconds -= 1.0
            self._look()

    def run(self, call: PlannedCall, mark: journal.Entry | None) -> journal.Entry:
        """`mark` is from an earlier run, if that was interrupted in this call."""
        self._network_in_call = None
        status = self._when_idle(call)
        # If the IVS is as it was when the mark was made, the order never reached it.
        if mark is None or (mark["after_tag"] is not None and status["trial_tag"] == mark["after_tag"]):
            self._vehicle.before_call(call)
            if mark is None:
                self._wait_until_due()
            mark = self._place(call)
            status = self._when_idle(call)
        return self._collected(mark, status)

    def _look(self) -> Status | EcallError:
        """The error is for a service that is starting again."""
        try:
            status = self._vehicle.ask("status")
        except EcallError as error:
            return error
        self._schedule.follow(status["fix"])
        if status["state"] == "connected" and any(status.get("network", {}).values()):
            self._network_in_call = status["network"]
        return status

    def _wait_until_due(self) -> None:
        vehicle = self._vehicle
        while awaited := self._schedule.awaited(vehicle.clock()):
            vehicle.tell(awaited)
            vehicle.pause(POLL_S)
            self._look()

    def _when_idle(self, call: PlannedCall) -> Status:
        limit_s = CALL_LIMIT_S + (call.tone.duration_s if call.tone else 0.0)
        if call.step.kind in ("drop", "call-back"):
            limit_s += LONGEST_REDIALLING_S
        problem = "its call does not end"
        for _ in range(round(limit_s / POLL_S)):  # not by the clock, which a board may set in mid-call
            status = self._look()
            if isinstance(status, EcallError):
                problem = str(status)
            elif status["state"] == "idle":
                return status
            self._vehicle.pause(POLL_S)
        raise EcallError(f"the IVS is not ready ({problem}); mend that and run the same command to resume")

    def _place(self, call: PlannedCall) -> journal.Entry:
        vehicle = self._vehicle
        status = self._when_idle(call)
        fix = status["fix"]
        mark = {
            **journal.entry_for(call),
            "begun": vehicle.clock(),
            "after_tag": status["trial_tag"],
            "place": {key: fix[key] for key in _PLACE_KEYS} if fix and fix["trusted"] else None,
            "fix": fix,
            "signal_dbm": status["signal_dbm"],
            "network": status.get("network"),
        }
        journal.append(self._folder, [mark])
        self._schedule.start_call(vehicle.clock())
        self._network_in_call = None
        vehicle.tell(f"call {call.number}: {call.case}, {call.step.kind}")
        order = call.order()
        digits = None
        if call.step.payload == "random":
            digits = random_payload("random", np.random.default_rng([self._plan.seed, call.number])).hex()
        vehicle.ask(
            "trial",
            pull=order.pull,
            hex=digits,
            tone=astuple(call.tone) if call.tone else None,
            tag=_tag(mark),
            step=order.step,
            automatic=call.step.trigger == "automatic",
        )
        return mark

    def _collected(self, mark: journal.Entry, status: Status) -> journal.Entry:
        is_ours = status["trial_tag"] == _tag(mark)
        events = status["events"] if is_ours else []
        entry = {key: value for key, value in mark.items() if key not in ("begun", "after_tag")}
        entry |= legs.logged(events, self._vehicle.clock() - status["now_s"])
        entry |= {"triggered_at": mark["begun"], "recording": None, "measured": {}}
        entry["faults"] = [item["item"] for item in status.get("self_test", ()) if item["result"] == "fault"]
        if self._network_in_call:
            entry["network"] = self._network_in_call
        fixes = [event["fix"] for event in events if event["event"] == "fix_used"]
        if fixes:  # of the MSD whose times count
            entry["fix"] = fixes[-1] if legs.kind_of(entry) == "drop" else fixes[0]
        if is_ours and status["recording"]:
            self._collect_recording(entry, status["recording"])
        return entry

    def _collect_recording(self, entry: journal.Entry, path: str) -> None:
        """Of the last leg."""
        name = f"{journal.VEHICLE_RECORDINGS}/{entry['number']:07d}.wav"
        try:
            private_folder(self._folder / journal.VEHICLE_RECORDINGS)
            shutil.copyfile(path, self._folder / name)
            entry["recording"] = name
            heard = read_channel(self._folder / name)
            entry["measured"]["downlink"] = sound.measured(heard, entry["tone"], "downlink")
        except (OSError, AudioError) as error:
            entry["events"].append((0.0, "recording_lost", f"the recording could not be collected: {error}"))


def _tag(mark: journal.Entry) -> str:
    return f"{mark['number']}@{mark['begun']:.3f}"
