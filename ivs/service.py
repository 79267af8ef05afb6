"""The in-vehicle service: joins its end of a call to its devices. `step` is given the time, which may be virtual."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, get_args

from ivs import clock
from ivs.config import IvsConfig
from ivs.control import Vehicle
from ivs.end import IvsEnd
from ivs.gnss import Navigator
from ivs.incident import Incident, IncidentFile
from ivs.recordings import Recordings
from ivs.selftest.lamp import Lamp
from ivs.selftest.parts import Parts
from ivs.selftest.watch import SelfTest
from ivs.sensors import Sensors
from ivs.session import Session
from ivs.trial import Step, TrialOrder
from ivs.triggers import Trigger
from modem.audio.cards.voice import Switchboard
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.files import private_folder
from modem.host.internal_errors import InternalErrors
from modem.host.ports import Port
from modem.host.reports import Report
from modem.msd.codec import encode_msd
from modem.msd.model import UNKNOWN_TIME, Msd
from modem.telephone.interface import Telephone

if TYPE_CHECKING:
    from modem.telephone.sip.agent import Agent

MAX_KEPT_REPORTS = 600


@dataclass(frozen=True)
class Devices:
    """What the service runs on: real, emulated or in memory."""

    bearer: "Port | Agent"
    audio: Switchboard
    gnss: Port | None = None
    wall_clock: Callable[[], float] = time.time
    lamp: Lamp | None = None
    device_classes: Path | None = None
    """/sys/class, for the power supply."""


def _telephone(config: IvsConfig, devices: Devices) -> Telephone:
    """Only the one that is configured is imported, which saves memory."""
    if config.module:
        from modem.telephone.at.telephone import ModuleTelephone
        from modem.telephone.at.transcript import recorded_driver

        driver = recorded_driver(config.module, config.state / "pin-tries")
        return ModuleTelephone(driver, cast(Port, devices.bearer), devices.audio, config.audio.channel)
    from modem.telephone.sip.ecall.phone import SolePhone

    return SolePhone(cast("Agent", devices.bearer), config.call.ng_ecall, emergency_calls=config.call.emergency)


class IvsService(Vehicle):
    """It is the vehicle that call control asks for its position and its disk."""

    def __init__(
        self, config: IvsConfig, tables: CodeTables, devices: Devices, log: Callable[[Report], None], now: float
    ) -> None:
        config.check_tables(tables)
        self._config = config
        self._tables = tables
        self._devices = devices
        self._log = log
        self._now = now
        self._reports: deque[dict[str, Any]] = deque(maxlen=MAX_KEPT_REPORTS)
        self._internal_errors = InternalErrors()
        with contextlib.suppress(EcallError):  # the self-test reports it
            private_folder(config.state)
        self._file = IncidentFile(config.state)
        self._recordings = Recordings(config.state / "recordings")
        self._recorded_session: Session | None = None
        self._telephone = _telephone(config, devices)
        self._navigator = Navigator(config.gnss.stale_s) if config.gnss else Navigator()
        self.sensors = Sensors(config)
        self._end = IvsEnd(config.rules, tables, self._telephone, self._report, self, devices.audio.talk)
        self._end.tap = self._recordings.add
        self.control = self._end.control
        self._report(Report("started", f"IVS started, tables {tables.label}", {"tables": tables.label}))
        parts = Parts(
            config,
            self._telephone,
            devices.audio,
            devices.gnss,
            self._navigator,
            self.sensors,
            devices.lamp,
            self._internal_errors,
        )
        self._self_test = SelfTest(parts, self.control, devices.device_classes, self._utc, self._report)
        self._resume()

    def step(self, now: float) -> None:
        self._now = now
        if self._devices.gnss and (sentences := self._devices.gnss.read(now)):
            self._navigator.feed(sentences, now)
        self._hear_sensors(now)
        self.control.step(now)
        try:
            self._follow_call(now)
        except Exception as error:  # call control sees a dropped call, and redials
            self._report(self._internal_errors.record(error, now))
            self._telephone.abort()
        self._self_test.step(now)

    def trigger(self, trigger: Trigger, trial: TrialOrder | None = None) -> bool:
        """When this returns True, the call is on disk."""
        if trial and self._config.call.emergency:
            raise EcallError("a trial never dials an emergency number; give the IVS your own PSAP's number")
        if self.control.state == "idle":
            self._reports.clear()
            self._recordings.finished = None
        elif trial:
            return False
        return self.control.trigger(self._incident(trigger, trial), self._now)

    def status(self) -> dict[str, Any]:
        telephone = self._telephone
        incident = self.control.incident
        recording = self._recordings.finished
        return {
            "state": self.control.state,
            "tables": self._tables.label,
            "tables_proved": self._tables.proved,
            "emergency": self._config.call.emergency,
            "module_ready": telephone.ready,
            "registered": telephone.registered,
            "signal_dbm": telephone.signal_dbm,
            "network": asdict(telephone.network),
            "fix": self._described_fix(),
            "xruns": sum(self._devices.audio.xruns),
            "problems": self._problems(),
            **self._self_test.describe(),
            "recording": str(recording) if recording else None,
            "trial_tag": incident.trial.tag if incident and incident.trial else None,
            "trial_steps": get_args(Step),
            "now_s": self._now,
            "events": list(self._reports),
        }

    def close(self) -> None:
        """A pending call stays on disk, for the next start to take over."""
        self.sensors.close()
        self._recordings.stop()
        self._self_test.save(self._now)
        for device in (self._devices.audio, self._telephone, self._devices.gnss, self._devices.lamp):
            if device:
                device.close()
        self._report(Report("stopped", "IVS stopped"))

    def placed(self, msd: Msd) -> Msd:
        return self._navigator.placed(msd, self._now)

    def encoded(self, msd: Msd) -> bytes:
        incident = self.control.incident
        if incident and incident.trial:
            self._report(Report("fix_used", "the MSD takes the latest fix", {"fix": self._described_fix()}))
        return encode_msd(msd)

    def save(self, incident: Incident | None) -> None:
        try:
            self._file.save(incident)
        except EcallError as error:  # the call matters more than its record
            self._report(Report("storage_problem", f"{error}; calling all the same"))
            self._self_test.storage.note_failure(str(error), self._now)

    def _hear_sensors(self, now: float) -> None:
        while self.sensors.news:
            news = self.sensors.news.popleft()
            if isinstance(news, Report):
                self._report(news)
            elif news.source == "button":
                self.control.press(self._incident(news), now)
            else:
                self.trigger(news)

    def _follow_call(self, now: float) -> None:
        self._end.listen(now)
        for report in self._devices.audio.reports(now):
            self._report(report)
        if self.control.session is not self._recorded_session:
            self._change_recording()
        for _ in self._devices.audio.turns(now):
            self._end.carry(now)

    def _change_recording(self) -> None:
        """Only a trial's calls are recorded."""
        self._recorded_session = self.control.session
        self._recordings.stop()
        if self.control.session and self.control.incident and self.control.incident.trial:
            try:
                self._recordings.start()
            except (EcallError, OSError) as error:
                self._report(Report("storage_problem", f"the call is not recorded: {error}"))

    def _resume(self) -> None:
        try:
            incident = self._file.load()
        except EcallError as error:
            self._report(Report("storage_problem", str(error)))
            return
        if incident is None:
            return
        test_call = not self._config.call.emergency
        if incident.msd.test_call and not test_call:
            self._report(Report("not_resumed", "a stored test call is not resumed toward an emergency number"))
            return
        # The car may have been moved since.
        msd = replace(incident.msd, position_trusted=False, test_call=test_call)
        self.control.resume(replace(incident, msd=msd), self._now)

    def _incident(self, trigger: Trigger, trial: TrialOrder | None = None) -> Incident:
        vehicle = self._config.vehicle.msd()
        counts = (trigger.occupants, self.sensors.occupants, vehicle.occupants)
        msd = replace(
            vehicle,
            automatic=trigger.automatic,
            test_call=not self._config.call.emergency,
            timestamp=int(self._utc() or UNKNOWN_TIME),
            occupants=next((count for count in counts if count is not None), None),
        )
        if trial:
            msd = trial.in_msd(msd)
        return Incident(self.placed(msd), trial=trial)

    def _utc(self) -> float | None:
        """The receiver's, or else the system's if that can be believed."""
        utc = self._navigator.utc(self._now)
        if utc:
            return utc
        wall = self._devices.wall_clock()
        return wall if self._config.trust_clock or clock.was_set(wall) else None

    def _described_fix(self) -> dict[str, Any] | None:
        fix = self._navigator.fix
        if fix is None:
            return None
        return {**asdict(fix), "trusted": self._navigator.trusted(self._now), "age_s": self._now - fix.heard_at}

    def _problems(self) -> list[str]:
        devices = self._devices
        problems = [self._telephone.problem, devices.audio.problem, devices.gnss.problem if devices.gnss else None]
        problems += [sensor.problem for sensor in self.sensors.all]
        problems += [self._telephone.audio_problem, self._internal_errors.alarm(self._now), *self._self_test.faults]
        return [problem for problem in dict.fromkeys(problems) if problem]

    def _report(self, report: Report) -> None:
        self._reports.append({"at_s": round(self._now, 3), "event": report.name, "text": report.text, **report.details})
        self._log(report)
