"""The answering point: its lines, the headset, and the operator's orders. The clock may be virtual."""

import math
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
from modem.telephone.interface import Telephone
from modem.telephone.sip.agent import Agent
from psap.config import LineConfig, PsapConfig
from psap.line import Line, Office
from psap.orders import Orders
from psap.store.clerk import Clerk
from psap.store.records import FAILED, CallRecord, Order
from psap.trunk import Trunk

ORDERS = ("request-msd", "clear-down", "call-back", "talk")


@dataclass(frozen=True)
class Devices:
    audio: Switchboard
    modules: Mapping[int, Port] = field(default_factory=dict)
    """By the channel of their line."""
    wall_clock: Callable[[], float] = time.time
    source: str = "line"
    sip: Agent | None = None


class PsapService:
    def __init__(self, config: PsapConfig, tables: CodeTables, devices: Devices, log: Callable[[Report], None]) -> None:
        self.config, self._devices, self._log = config, devices, log
        self.clerk = Clerk(config.data, [webhook.url for webhook in config.webhook])
        self.office = Office(config, tables, self.clerk, Recorder(), log, devices.wall_clock)
        self._card_lines = [
            Line(line.label, line.channel, self.office, self._telephone(line), devices.source)
            for line in config.card_lines
        ]
        self._trunk = Trunk(config.sip, devices.sip, self.office) if config.sip and devices.sip else None
        self.stepped_at = 0.0
        self._headset: Line | None = None
        self._orders: queue.SimpleQueue[tuple[str, CallRecord, Future[None]]] = queue.SimpleQueue()
        self._under_way = Orders(self._keep_order, config.calls.t8_s)
        self._alarms: list[str] = []
        self._internal_errors = InternalErrors()
        for module_name in ("msd", "additional"):  # now, rather than in the middle of the first call
            schema.compiled(module_name)
        PsapModem(tables)
        log(Report("started", f"PSAP started, tables {tables.label}", {"tables": tables.label}))

    @property
    def lines(self) -> list[Line]:
        return self._card_lines + self._trunk.lines if self._trunk else self._card_lines

    def order(self, name: str, call: CallRecord) -> Future[None]:
        """From any thread. The future fails with EcallError if the order cannot be carried out."""
        future: Future[None] = Future()
        self._orders.put((name, call, future))
        return future

    def step(self, now: float) -> None:
        self.stepped_at = now
        if self._trunk:
            self._trunk.step(now)
        while not self._orders.empty():
            name, call, future = self._orders.get()
            order = Order(call.id, self.office.wall_clock(), name)
            try:
                if future.set_running_or_notify_cancel():
                    line = self._obey(name, call, now)
                    line.wake()
                    self._under_way.follow(order, line.call or call, line, now)
                    future.set_result(None)
            except EcallError as error:
                self._keep_order(replace(order, state=FAILED, result=str(error)))
                future.set_exception(error)
        lines = self.lines
        for line in lines:
            try:
                line.step(now)
            except Exception as error:
                self._abort(line, error, now)
        self._under_way.step(now)
        if not (self._headset and self._headset.call):
            self._move_headset(next((line for line in lines if line.voice), None))
        for frames in self._devices.audio.turns(now, in_batches=True):
            for line in lines if frames else lines[len(self._card_lines) :]:
                try:
                    line.telephone.carry(now, line.process)
                except Exception as error:
                    self._abort(line, error, now)
        self._log_news(now)

    def alarms(self) -> list[str]:
        problems = [self._devices.audio.problem, self.clerk.problem, self.office.recorder.problem]
        for line in self.lines:
            problem = line.telephone.problem or line.telephone.audio_problem
            if problem:
                problems.append(f"{line.name}: {problem}")
        if self._trunk:
            problems += self._trunk.problems
        problems.append(self._internal_errors.alarm(self.stepped_at))
        return [problem for problem in problems if problem]

    def describe(self) -> dict[str, Any]:
        overruns, underruns = self._devices.audio.xruns
        return {
            "lines": [line.describe() for line in (*self.lines, self._trunk) if line],
            "tables": self.office.tables.label,
            "tables_proved": self.office.tables.proved,
            "demo": self._devices.source == "demo",
            "overruns": overruns,
            "underruns": underruns,
        }

    def close(self) -> None:
        self._devices.audio.close()
        for line in self.lines:
            line.end("the PSAP stopped")
            line.telephone.close()
        self._under_way.step(math.inf)
        self.office.recorder.flush()
        self.clerk.close()
        self._log(Report("stopped", "PSAP stopped"))

    def _abort(self, line: Line, error: Exception, now: float) -> None:
        self._log(self._internal_errors.record(error, now))
        line.abort()

    def _keep_order(self, order: Order) -> None:
        self.clerk.submit_order(order)
        text = f"{order.name}: {order.state}{f' ({order.result})' * bool(order.result)}"
        self._log(Report("order", text, {"call": order.call}))

    def _obey(self, name: str, call: CallRecord, now: float) -> Line:
        if name == "call-back":
            return self._call_back(call, now)
        line = next((line for line in self.lines if line.call and line.call.id == call.id), None)
        if line is None or line.answer is None:
            raise EcallError("the call has ended")
        if name == "request-msd":
            line.answer.request(now)
        elif name == "clear-down":
            line.answer.clear_down()
        else:
            self._move_headset(line)
        return line

    def _call_back(self, call: CallRecord, now: float) -> Line:
        """By the way that the call came, if that is there."""
        if not (call.caller or call.return_address):
            raise EcallError("the caller's number is not known")
        if busy := next((line for line in self.lines if line.is_with(call)), None):
            raise EcallError(f"this vehicle is on {busy.name}, or is being called there already")
        free = next((line for line in self._card_lines if line.free), None)
        if self._trunk and self._trunk.reaches(call) and (call.return_address or not free):
            return self._trunk.call_back(call, now)
        if not free:
            raise EcallError("no line that can call this number is free")
        free.call_back(replace(call, return_address=""), now)
        return free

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
        problems = [problem for problem in (self.clerk.problem, self.office.recorder.problem) if problem]
        for problem in problems:
            if problem not in self._alarms:
                self._log(Report("storage_problem", problem))
        self._alarms = problems
