"""The PSAP's SIP lines. Each call gets a line of its own, which is gone when the call is."""

import itertools
from typing import Any

from modem.errors import EcallError
from modem.telephone.interface import CallState
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.ecall.phone import SipPhone
from psap.config import TrunkConfig
from psap.line import Line, Office
from psap.store.records import CallRecord

NAME = "SIP"


class Trunk:
    def __init__(self, config: TrunkConfig, agent: Agent, office: Office) -> None:
        self.lines: list[Line] = []
        """Replaced and never changed, since the desk reads it from another thread."""
        self._config, self._agent, self._office = config, agent, office
        self._taken: dict[int, Line] = {}

    @property
    def problems(self) -> list[str]:
        return [f"{NAME}: {problem}" for problem in self._agent.problems]

    def describe(self) -> dict[str, Any]:
        """In the form of a line that is never busy."""
        state = f"{len(self._taken)} of {self._config.max_calls} calls" if self._agent.registered else "not registered"
        idle = {"call": None, "level_dbfs": -96, "can_dial": True, "headset": False}
        return {"channel": None, "name": NAME, "state": state, **idle}

    def step(self, now: float) -> None:
        for report in self._agent.step(now):
            self._office.log(report)
        if any(line.telephone.state is CallState.IDLE for line in self.lines):
            self.lines = [line for line in self.lines if line.telephone.state is not CallState.IDLE]
            self._taken = {n: line for n, line in self._taken.items() if line.telephone.state is not CallState.IDLE}
        while self._agent.arrivals:
            phone = SipPhone(self._agent, vehicle=False)
            phone.ring(self._agent.arrivals.pop(0))
            self._add(phone)

    def reaches(self, call: CallRecord) -> bool:
        return bool(call.return_address or self._config.servers)

    def call_back(self, call: CallRecord, now: float) -> Line:
        if self._full:
            raise EcallError(f"all {self._config.max_calls} SIP lines are taken")
        line = self._add(SipPhone(self._agent, vehicle=False))
        line.call_back(call, now)
        return line

    @property
    def _full(self) -> bool:
        return len(self._taken) >= self._config.max_calls

    def _add(self, phone: SipPhone) -> Line:
        number = None if self._full else next(n for n in itertools.count(1) if n not in self._taken)
        line = Line(f"{NAME} {number}" if number else NAME, None, self._office, phone, "sip")
        if number:
            self._taken[number] = line
        else:
            line.refusal = f"refused, because all {self._config.max_calls} SIP lines are taken"
        self.lines = [*self.lines, line]
        return line
