"""The in-vehicle service: joins call control to its devices. `step` is given the time, so the clock may be virtual."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ivs import clock
from ivs.config import IvsConfig
from ivs.control import CallControl
from ivs.gnss import Navigator
from ivs.incident import Incident, IncidentFile, TrialOrder
from ivs.sensors import Sensors
from ivs.triggers import Trigger
from modem.arrays import Floats, Pcm
from modem.audio.recorder import Recorder, Recording
from modem.audio.voice import Switchboard
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.files import private_folder
from modem.host.internal_errors import InternalErrors
from modem.host.ports import Port
from modem.host.reports import Report
from modem.msd import tone_order
from modem.msd.model import UNKNOWN_TIME, Msd
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.at.transcript import recorded_driver
from modem.telephone.interface import EarlyAudio, Telephone
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.ecall.phone import SolePhone

MAX_KEPT_REPORTS = 400
# The trial runner collects each recording as soon as its call is over.
KEPT_RECORDINGS = 20


@dataclass(frozen=True)
class Devices:
    bearer: Port | Agent
    audio: Switchboard
    gnss: Port | None = None
    wall_clock: Callable[[], float] = time.time


def _telephone(config: IvsConfig, devices: Devices) -> Telephone:
    if isinstance(devices.bearer, Agent):
        return SolePhone(devices.bearer, config.call.ng_ecall, emergency_calls=config.call.emergency)
    assert config.module
    driver = recorded_driver(config.module, config.state / "pin-tries")
    return ModuleTelephone(driver, devices.bearer, devices.audio, config.audio.channel)


class IvsService:
    def __init__(
        self, config: IvsConfig, tables: CodeTables, devices: Devices, log: Callable[[Report], None], now: float
    ) -> None:
        config.check_tables(tables)
        self._config, self._tables, self._devices, self._log, self._now = config, tables, devices, log, now
        self._file = IncidentFile(private_folder(config.state))
        self._telephone = _telephone(config, devices)
        self._navigator = Navigator(config.gnss.stale_s) if config.gnss else Navigator()
        self.sensors = Sensors(config)
        self.control = CallControl(config, tables, self._telephone, self._placed, self._save, self._report)
        self._reports: deque[dict[str, Any]] = deque(maxlen=MAX_KEPT_REPORTS)
        self._recorder = Recorder()
        self._internal_errors = InternalErrors()
        self._recording: Recording | None = None
        self._recording_path: Path | None = None
        self._report(Report("started", f"IVS started, tables {tables.label}", {"tables": tables.label}))
        self._resume()

    def step(self, now: float) -> None:
        self._now = now
        if self._devices.gnss and (sentences := self._devices.gnss.read(now)):
            self._navigator.feed(sentences, now)
        while self.sensors.news:
            news = self.sensors.news.popleft()
            if isinstance(news, Report):
                self._report(news)
            elif news.source == "button":
                self.control.press(self._incident(news), now)
            else:
                self.trigger(news)
        self.control.step(now)
        try:
            self._follow_call(now)
        except Exception as error:  # call control sees a dropped call, and redials
            self._report(self._internal_errors.record(error, now))
            self._telephone.abort()

    def trigger(self, trigger: Trigger, trial: TrialOrder | None = None) -> bool:
        """When this returns True, the call is on disk."""
        if trial and self._config.call.emergency:
            raise EcallError("a trial never dials an emergency number; give the IVS your own PSAP's number")
        if self.control.state != "idle" and trial:
            return False
        if self.control.state == "idle":
            self._reports.clear()
            self._recording_path = None
        return self.control.trigger(self._incident(trigger, trial), self._now)

    def status(self) -> dict[str, Any]:
        telephone, fix = self._telephone, self._navigator.fix
        incident = self.control.incident
        gnss_problem = self._devices.gnss and self._devices.gnss.problem
        problems = [telephone.problem, self._devices.audio.problem, gnss_problem, *self.sensors.problems.values()]
        problems += [telephone.audio_problem, self._internal_errors.alarm(self._now)]
        return {
            "state": self.control.state,
            "tables": self._tables.label,
            "tables_proved": self._tables.proved,
            "emergency": self._config.call.emergency,
            "module_ready": telephone.ready,
            "registered": telephone.registered,
            "signal_dbm": telephone.signal_dbm,
            "fix": fix and {**asdict(fix), "trusted": self._navigator.trusted(self._now)},
            "xruns": sum(self._devices.audio.xruns),
            "problems": [problem for problem in problems if problem],
            "recording": None if self._recording or not self._recording_path else str(self._recording_path),
            "trial_tag": incident.trial.tag if incident and incident.trial else None,
            "now_s": self._now,
            "events": list(self._reports),
        }

    def close(self) -> None:
        """A pending call stays on disk, for the next start to take over."""
        self.sensors.close()
        self._stop_recording()
        for device in (self._devices.audio, self._telephone, self._devices.gnss):
            if device:
                device.close()
        self._report(Report("stopped", "IVS stopped"))

    def _follow_call(self, now: float) -> None:
        for news in (*self._telephone.step(now), *self._devices.audio.reports(now)):
            match news:
                case Report():
                    self._report(news)
                case EarlyAudio(frame=frame):
                    self._devices.audio.talk(frame)
                case _:
                    self.control.hear(news)
        self._move_audio(now)

    def _resume(self) -> None:
        try:
            incident = self._file.load()
        except EcallError as error:
            self._report(Report("storage_problem", str(error)))
            return
        test_call = not self._config.call.emergency
        if incident and incident.msd.test_call and not test_call:
            self._report(Report("not_resumed", "a stored test call is not resumed toward an emergency number"))
        elif incident:
            # The car may have been moved since.
            msd = replace(incident.msd, position_trusted=False, test_call=test_call)
            self.control.resume(replace(incident, msd=msd), self._now)

    def _incident(self, trigger: Trigger, trial: TrialOrder | None = None) -> Incident:
        vehicle, wall = self._config.vehicle.msd(), self._devices.wall_clock()
        utc = self._navigator.utc(self._now) or (
            wall if self._config.trust_clock or clock.was_set(wall) else UNKNOWN_TIME
        )
        counts = (trigger.occupants, self.sensors.occupants, vehicle.occupants)
        msd = replace(
            vehicle,
            automatic=trigger.automatic,
            test_call=not self._config.call.emergency,
            timestamp=int(utc),
            occupants=next((count for count in counts if count is not None), None),
        )
        if trial and trial.tone:
            msd = replace(msd, oid=tone_order.OID, additional_data=trial.tone.to_bytes())
        return Incident(self._placed(msd), trial=trial)

    def _placed(self, msd: Msd) -> Msd:
        return self._navigator.placed(msd, self._now)

    def _save(self, incident: Incident | None) -> None:
        try:
            self._file.save(incident)
        except EcallError as error:  # the call matters more than its record
            self._report(Report("storage_problem", f"{error}; calling all the same"))

    def _report(self, report: Report) -> None:
        self._reports.append({"at_s": round(self._now, 3), "event": report.name, "text": report.text, **report.details})
        self._log(report)

    def _move_audio(self, now: float) -> None:
        incident = self.control.incident
        if not self.control.session:
            self._stop_recording()
        elif incident and incident.trial and not self._recording:
            self._start_recording()
        for _ in self._devices.audio.turns(now):
            self._telephone.carry(now, self._process)

    def _process(self, heard: Floats) -> Floats | Pcm | None:
        session, incident = self.control.session, self.control.incident
        if not session:
            return None
        sent = session.process(self._now, heard)
        if session.voice and not (incident and incident.trial):
            sent = self._devices.audio.talk(session.for_speaker(self._now, heard))
        if self._recording:
            self._recording.add(heard, sent)
        return sent

    def _start_recording(self) -> None:
        folder = private_folder(self._config.state / "recordings")
        older = sorted(folder.glob("[0-9]*.wav"))
        for path in older[:-KEPT_RECORDINGS]:
            path.unlink()
        self._recording_path = folder / f"{int(older[-1].stem) + 1 if older else 1:08d}.wav"
        self._recording = Recording(self._recorder, self._recording_path)

    def _stop_recording(self) -> None:
        if self._recording:
            self._recording.close()
            self._recorder.flush()
            self._recording = None
