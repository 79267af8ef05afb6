"""The answering point: its lines, and whether all is well with them. The clock may be virtual."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from modem.audio.cards.voice import Switchboard
from modem.audio.files.recorder import Recorder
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
from psap.counters import Counters
from psap.incidents.call import CallRecord
from psap.incidents.events import UNNAMED_OPERATOR, Entry
from psap.incidents.incident import CallView
from psap.incidents.joining import INCIDENT_S
from psap.incidents.search import Filter
from psap.lines.bridge.dialler import Dialler
from psap.lines.bridge.parties import Browser
from psap.lines.context import LineContext
from psap.lines.dispatch import Dispatch
from psap.lines.hearing import Hearing
from psap.lines.line import Line
from psap.lines.orders import Order
from psap.lines.screening import Screening
from psap.lines.trunk import Trunk
from psap.lines.turns import in_turn
from psap.store.journal import Journal
from psap.store.schema import StoreError

if TYPE_CHECKING:
    from psap.centre.node import Node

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


class PsapService:
    """Only `order`, `carry_out`, `drain` and the methods that describe it may be called from other threads."""

    def __init__(self, config: PsapConfig, tables: CodeTables, devices: Devices, log: Callable[[Report], None]) -> None:
        self.config = config
        self.node: Node | None = None
        """Set if it shares its calls with others."""
        self._devices = devices
        dialler = Dialler(config, devices.sip)
        self.journal = Journal(config.data, config.node, {each.url: each.events for each in config.webhook})
        screening = Screening(config, self._calls_to_screen_by(devices.wall_clock()))
        self.context = LineContext(
            config, tables, self.journal, Recorder(), log, self._wall_clock, dialler, screening, Counters()
        )
        self.hearing = Hearing(config, devices.audio)
        self.is_draining = False
        self.reload_problem: str | None = None
        self.stepped_at = 0.0
        self._log = log
        self._card_lines = [
            Line(line.label, line.channel, self.context, self._telephone(line), devices.source)
            for line in config.card_lines
        ]
        self._module_lines = [line for line in self._card_lines if line.telephone.has_signalling]
        self._trunk = Trunk(config.sip, devices.sip, self.context) if config.sip and devices.sip else None
        self._dispatch = Dispatch(self.context, self._card_lines, self._trunk, self.hearing, self._record_error)
        self.has_left_sip = False
        self._storage_problems: list[str] = []
        self._internal_errors = InternalErrors()
        self._watch_at = 0.0
        for module_name in ("msd", "additional"):  # now, rather than in the middle of the first call
            schema.compiled(module_name)
        PsapModem(tables)
        log(Report("started", f"PSAP started, tables {tables.label}", {"tables": tables.label}))
        if not self.hearing.has_means:
            log(
                Report(
                    "no_headset", "there is no headset and no forward_to, so callers are heard only at the desk's page"
                )
            )

    @property
    def lines(self) -> list[Line]:
        return self._card_lines + self._trunk.lines if self._trunk else self._card_lines

    @property
    def is_drained(self) -> bool:
        """It is draining, and the last call has ended."""
        return self.has_left_sip and all(line.telephone.state is CallState.IDLE for line in self.lines)

    def order(
        self,
        name: str,
        view: CallView,
        operator: str = UNNAMED_OPERATOR,
        *,
        to: str = "",
        held: bool = True,
        party: Browser | None = None,
    ) -> Future[list[Entry]]:
        """The future gives what was written of it so far, or fails with EcallError if it cannot be carried out."""
        order = Order(name, view.call.id, operator, to, held)
        elsewhere = self.node.order_elsewhere(order, view, party) if self.node else None
        return elsewhere or self.carry_out(order, view, party)

    def carry_out(self, order: Order, view: CallView, party: Browser | None) -> Future[list[Entry]]:
        """On our own lines."""
        return self._dispatch.submit(order, view, party)

    def drain(self) -> None:
        self.is_draining = True

    def change_access(self, config: PsapConfig) -> None:
        """The desk reads its operators from `config` for each request."""
        if self._devices.sip and config.sip:
            self._devices.sip.change_allowed_peers(config.sip)
        self.config = config

    def step(self, now: float) -> None:
        self.stepped_at = now
        if self.is_draining and not self.has_left_sip:
            self._leave_sip()
        if self._trunk:
            self._trunk.step(now)
        self._dispatch.step(now)
        lines = self.lines
        for line in lines:
            try:
                line.step(now)
            except Exception as error:
                self._abort(line, error)
        self.hearing.offer_headset(lines)
        for _ in self._devices.audio.frames(now, in_batches=True):
            self._carry(self._card_lines, now)
        if self._trunk:
            self._carry(in_turn(self._trunk.lines, now), now)
        self._log_news(now)
        if now >= self._watch_at:
            self._watch_at = now + WATCH_S
            self._free_a_line_from_tests(now)
            self.hearing.watch(lines, now)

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
        obstacles = ["the PSAP is draining, and takes no new SIP calls"] if self.is_draining else []
        for line in self._module_lines:
            if not (line.telephone.ready and line.telephone.registered):
                obstacles.append(f"{line.name} is not on the mobile network")
        if self._module_lines and self._modules_are_busy:
            obstacles.append("every line with a module is busy")
        if self._trunk and (obstacle := self._trunk.obstacle):
            obstacles.append(obstacle)
        return obstacles

    def describe_lines(self) -> list[dict[str, Any]]:
        return [line.describe() for line in (*self.lines, self._trunk) if line]

    def describe(self) -> dict[str, Any]:
        overruns, underruns = self._devices.audio.xruns
        return {
            "lines": self.describe_lines(),
            "is_shared": self.node is not None,
            **(self.node.describe() if self.node else {"other_nodes": [], "other_lines": []}),
            "node": self.journal.node,
            "tables": self.context.tables.label,
            "tables_proved": self.context.tables.proved,
            "demo": self._devices.source == "demo",
            "has_headset": self.hearing.has_headset,
            "can_hear": self.hearing.has_means,
            "unheard": self.hearing.problem,
            "draining": self.is_draining,
            "reload_problem": self.reload_problem,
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

    def _wall_clock(self) -> float:
        return self.node.time() if self.node else self._devices.wall_clock()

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

    def _carry(self, lines: Iterable[Line], now: float) -> None:
        for line in lines:
            try:
                line.telephone.carry(now, line.process)
            except Exception as error:
                self._abort(line, error)

    def _abort(self, line: Line, error: Exception) -> None:
        self._record_error(error)
        line.abort()

    def _record_error(self, error: Exception) -> None:
        self._log(self._internal_errors.record(error, self.stepped_at))

    def _leave_sip(self) -> None:
        """A module goes on answering, since its caller has nowhere else to go."""
        self.has_left_sip = True
        self._log(Report("draining", "draining: new SIP calls are refused, and the PSAP stops after the last call"))
        if self._devices.sip:
            self._devices.sip.leave()

    def _calls_to_screen_by(self, time: float) -> list[CallRecord]:
        calls = self.config.calls
        if not (calls.clear_tests or calls.nuisance_numbers):
            return []
        try:
            return list(self.journal.store.every_call(Filter(since=time - INCIDENT_S)))
        except StoreError:  # the journal raises the alarm
            return []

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
