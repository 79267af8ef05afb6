"""The answering point: its lines, the headset, and the operators' orders. The clock may be virtual."""

import queue
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

from modem.audio.recorder import Recorder
from modem.audio.voice import Switchboard
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.internal_errors import InternalErrors
from modem.host.ports import Port
from modem.host.reports import Report
from modem.link.psap_modem import PsapModem
from modem.msd import schema
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.at.transcript import recorded_driver
from modem.telephone.card import ListeningLine
from modem.telephone.interface import CallState, Telephone
from modem.telephone.sip.agent import Agent
from psap.config import LineConfig, PsapConfig
from psap.incidents.events import UNNAMED_OPERATOR, Entry
from psap.incidents.incident import CallView
from psap.lines import orders
from psap.lines.context import LineContext
from psap.lines.line import CallBack, Line
from psap.lines.orders import Order
from psap.lines.trunk import Trunk
from psap.store.journal import Journal

WATCH_S = 0.2


@dataclass(frozen=True)
class Devices:
    """What the service runs on: real, emulated or in memory."""

    audio: Switchboard
    modules: Mapping[int, Port] = field(default_factory=dict)
    """By the channel of their line."""
    wall_clock: Callable[[], float] = time.time
    source: str = "line"
    sip: Agent | None = None


@dataclass(frozen=True)
class _Request:
    """An order on its way from another thread."""

    order: Order
    view: CallView
    outcome: Future[list[Entry]]


class PsapService:
    """Only `order` and the methods that describe it may be called from other threads."""

    def __init__(self, config: PsapConfig, tables: CodeTables, devices: Devices, log: Callable[[Report], None]) -> None:
        self.config = config
        self.journal = Journal(config.data, config.node, [webhook.url for webhook in config.webhook])
        self.context = LineContext(config, tables, self.journal, Recorder(), log, devices.wall_clock)
        self.stepped_at = 0.0
        self._devices = devices
        self._log = log
        self._card_lines = [
            Line(line.label, line.channel, self.context, self._telephone(line), devices.source)
            for line in config.card_lines
        ]
        self._module_lines = [line for line in self._card_lines if line.telephone.has_signalling]
        self._trunk = Trunk(config.sip, devices.sip, self.context) if config.sip and devices.sip else None
        self._headset: Line | None = None
        self._requests: queue.SimpleQueue[_Request] = queue.SimpleQueue()
        self._storage_problems: list[str] = []
        self._internal_errors = InternalErrors()
        self._watch_at = 0.0
        for module_name in ("msd", "additional"):  # now, rather than in the middle of the first call
            schema.compiled(module_name)
        PsapModem(tables)
        log(Report("started", f"PSAP started, tables {tables.label}", {"tables": tables.label}))

    @property
    def lines(self) -> list[Line]:
        return self._card_lines + self._trunk.lines if self._trunk else self._card_lines

    def order(self, name: str, view: CallView, operator: str = UNNAMED_OPERATOR) -> Future[list[Entry]]:
        """The future gives what was written of it so far, or fails with EcallError if it cannot be carried out."""
        request = _Request(Order(name, view.call.id, operator), view, Future())
        self._requests.put(request)
        return request.outcome

    def step(self, now: float) -> None:
        self.stepped_at = now
        if self._trunk:
            self._trunk.step(now)
        while not self._requests.empty():
            self._take_request(self._requests.get(), now)
        lines = self.lines
        for line in lines:
            try:
                line.step(now)
            except Exception as error:
                self._abort(line, error, now)
        if not (self._headset and self._headset.call):
            self._move_headset(next((line for line in lines if line.voice), None))
        for frames in self._devices.audio.turns(now, in_batches=True):
            # The last turn has no frames of the card's. It is for the lines that keep their own time.
            for line in lines if frames else lines[len(self._card_lines) :]:
                try:
                    line.telephone.carry(now, line.process)
                except Exception as error:
                    self._abort(line, error, now)
        self._log_news(now)
        if now >= self._watch_at:
            self._watch_at = now + WATCH_S
            self._free_a_line_from_tests(now)

    def alarms(self) -> list[str]:
        """What is out of order."""
        problems = [self._devices.audio.problem, self.journal.problem, self.context.recorder.problem]
        for line in self.lines:
            problem = line.telephone.problem or line.telephone.audio_problem
            if problem:
                problems.append(f"{line.name}: {problem}")
        if self._trunk:
            problems += self._trunk.problems
        problems.append(self._internal_errors.alarm(self.stepped_at))
        return [problem for problem in problems if problem]

    def obstacles(self) -> list[str]:
        """Why a crash call would not be answered now, though nothing need be broken."""
        obstacles = []
        for line in self._module_lines:
            if not (line.telephone.ready and line.telephone.registered):
                obstacles.append(f"{line.name} is not on the mobile network")
        if self._module_lines and self._modules_are_busy:
            obstacles.append("every line with a module is busy")
        if self._trunk and (obstacle := self._trunk.obstacle):
            obstacles.append(obstacle)
        return obstacles

    def describe(self) -> dict[str, Any]:
        overruns, underruns = self._devices.audio.xruns
        return {
            "lines": [line.describe() for line in (*self.lines, self._trunk) if line],
            "node": self.journal.node,
            "tables": self.context.tables.label,
            "tables_proved": self.context.tables.proved,
            "demo": self._devices.source == "demo",
            "overruns": overruns,
            "underruns": underruns,
        }

    def close(self) -> None:
        """Raises StoreError if any calls could not be stored."""
        self._devices.audio.close()
        for line in self.lines:
            line.orders.abandon("the PSAP stopped")
            line.end("the PSAP stopped")
            line.telephone.close()
        self.context.recorder.flush()
        try:
            self.journal.close()
        except EcallError as error:
            self._log(Report("storage_problem", str(error)))
            raise
        finally:
            self._log(Report("stopped", "PSAP stopped"))

    @property
    def _modules_are_busy(self) -> bool:
        return all(line.telephone.state is not CallState.IDLE for line in self._module_lines)

    def _free_a_line_from_tests(self, now: float) -> None:
        """A module cannot know that somebody else is trying to call, so a test may keep the last line only so long."""
        if not self._modules_are_busy:
            return
        for line in self._module_lines:
            if line.voice and line.has_a_test_call and now > line.connected_at + self.config.calls.test_hold_s:
                line.hang_up("this test call was cleared, since all lines were taken")
                return

    def _abort(self, line: Line, error: Exception, now: float) -> None:
        self._log(self._internal_errors.record(error, now))
        line.abort()

    def _take_request(self, request: _Request, now: float) -> None:
        order = request.order
        if not request.outcome.set_running_or_notify_cancel():
            return
        line = next((line for line in self.lines if line.call and line.call.id == order.call_id), None)
        if line and order.name in (orders.REQUEST_MSD, orders.CLEAR_DOWN) and line.orders.has(order.name):
            request.outcome.set_result([])  # it is under way already
            return
        written = [order.begin(self.context)]
        try:
            self._obey(order, request.view, line, now)
        except EcallError as error:
            order.finish(self.context, done=False, result=str(error))
            request.outcome.set_exception(error)
        except Exception as error:
            self._log(self._internal_errors.record(error, now))
            order.finish(self.context, done=False, result="an internal error")
            request.outcome.set_exception(EcallError("an internal error stopped the order"))
        else:
            request.outcome.set_result(written)

    def _obey(self, order: Order, view: CallView, line: Line | None, now: float) -> None:
        if order.name == orders.CALL_BACK:
            self._call_back(order, view, now).orders.follow(order, now)
            return
        if order.name == orders.CANCEL_CALL_BACK:
            self._cancel_call_back(view)
            order.finish(self.context, done=True, result="it no longer rings")
            return
        if line is None or line.answer is None:
            raise EcallError("the call has ended")
        if order.name == orders.TALK:
            self._move_headset(line)
            order.finish(self.context, done=True, result=f"the headset is on {line.name}")
            return
        if order.name == orders.REQUEST_MSD:
            line.answer.request()
        else:
            line.answer.clear_down()
        line.orders.follow(order, now)
        line.wake()

    def _call_back(self, order: Order, view: CallView, now: float) -> Line:
        """By the way that the call came, if that is there."""
        call = view.call
        if not (call.caller or call.return_address):
            raise EcallError("the caller's number is not known")
        ids = {each.id for each in view.incident.vehicle_of(call).calls}
        for line in self.lines:
            if (line.call and line.call.id in ids) or (line.calling_back and line.calling_back.call_id in ids):
                raise EcallError(f"this vehicle is on {line.name}, or is being called there already")
        call_back = CallBack(call.id, call.caller, call.return_address, order.operator)
        free = next((line for line in self._card_lines if line.can_call_back), None)
        if self._trunk and self._trunk.reaches(call.return_address) and (call.return_address or not free):
            return self._trunk.call_back(call_back, now)
        if not free:
            raise EcallError("no line that can call this number is free")
        free.call_back(replace(call_back, return_address=""), now)
        return free

    def _cancel_call_back(self, view: CallView) -> None:
        ids = {call.id for call in view.incident.calls}
        for line in self.lines:
            if line.is_dialling and line.calling_back and line.calling_back.call_id in ids:
                line.hang_up("cancelled")
                return
        raise EcallError("no call-back is ringing")

    def _move_headset(self, line: Line | None) -> None:
        if self._headset:
            self._headset.headset = None
        if line:
            line.headset = self._devices.audio.talk
        self._headset = line

    def _telephone(self, line: LineConfig) -> Telephone:
        if line.module is None:
            return ListeningLine(self._devices.audio, line.channel)
        driver = recorded_driver(line.module, self.config.data / f"pin-tries-{line.channel}")
        return ModuleTelephone(driver, self._devices.modules[line.channel], self._devices.audio, line.channel)

    def _log_news(self, now: float) -> None:
        for report in self._devices.audio.reports(now):
            self._log(report)
        problems = [problem for problem in (self.journal.problem, self.context.recorder.problem) if problem]
        for problem in problems:
            if problem not in self._storage_problems:
                self._log(Report("storage_problem", problem))
        self._storage_problems = problems
