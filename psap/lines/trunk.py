"""The PSAP's SIP lines. Each call gets a line of its own, which is gone when the call is."""

import itertools
from typing import Any

from modem.errors import EcallError
from modem.telephone.interface import CallState
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.ecall.phone import SipPhone
from psap.config import TrunkConfig
from psap.lines.context import LineContext
from psap.lines.line import CallBack, Line

NAME = "SIP"
GAVE_WAY = "this test call gave way to another call, since all lines were taken"


class Trunk:
    """When all its lines are taken, the oldest test call gives way to any call that may be real."""

    def __init__(self, config: TrunkConfig, agent: Agent, context: LineContext) -> None:
        self.lines: list[Line] = []
        """Replaced and never changed, since the desk reads it from another thread."""
        self._config = config
        self._agent = agent
        self._context = context
        self._numbers: dict[Line, int] = {}
        """Of the lines that count towards max_calls."""

    @property
    def problems(self) -> list[str]:
        return [f"{NAME}: {problem}" for problem in self._agent.problems]

    @property
    def obstacle(self) -> str | None:
        """Why a real call would not be answered now."""
        if not self._agent.registered:
            return f"{NAME} is not registered"
        numbered = list(self._numbers)
        if len(numbered) >= self._config.max_calls and not any(line.has_a_test_call for line in numbered):
            return f"all {self._config.max_calls} {NAME} lines are taken"
        lowest, highest = self._config.rtp_ports
        if len(numbered) > (highest - lowest - lowest % 2) // 2:
            return "every RTP port is taken; widen sip.rtp_ports"
        return None

    def describe(self) -> dict[str, Any]:
        """In the form of a line that is never busy."""
        state = "not registered"
        if self._agent.registered:
            state = f"{len(self._numbers)} of {self._config.max_calls} calls"
        idle: dict[str, Any] = {
            "call": None,
            "calling_back": None,
            "level_dbfs": -96,
            "can_dial": True,
            "headset": False,
        }
        idle["voice"] = None
        return {"channel": None, "name": NAME, "state": state, **idle}

    def step(self, now: float) -> None:
        for report in self._agent.step(now):
            self._context.log(report)
        finished = [line for line in self.lines if line.telephone.state is CallState.IDLE and line.call is None]
        if finished:
            self.lines = [line for line in self.lines if line not in finished]
            for line in finished:
                self._numbers.pop(line, None)
        while self._agent.arrivals:
            phone = SipPhone(self._agent, vehicle=False)
            phone.ring(self._agent.arrivals.pop(0))
            line = self._add(phone)
            if not self._give_number(line):
                line.why_refuse = self._why_refuse

    def reaches(self, return_address: str) -> bool:
        return bool(return_address or self._config.servers)

    def call_back(self, call_back: CallBack, now: float) -> Line:
        if self._is_full and not any(line.has_a_test_call for line in self._numbers):
            raise EcallError(f"all {self._config.max_calls} SIP lines are taken")
        line = self._add(SipPhone(self._agent, vehicle=False))
        self._give_number(line)
        line.call_back(call_back, now)
        if line not in self._numbers:
            self._make_room()
            self._give_number(line)
        return line

    @property
    def _is_full(self) -> bool:
        return len(self._numbers) >= self._config.max_calls

    def _add(self, phone: SipPhone) -> Line:
        line = Line(NAME, None, self._context, phone, "sip")
        self.lines = [*self.lines, line]
        return line

    def _give_number(self, line: Line) -> bool:
        if self._is_full:
            return False
        taken = set(self._numbers.values())
        number = next(number for number in itertools.count(1) if number not in taken)
        self._numbers[line] = number
        line.name = f"{NAME} {number}"
        return True

    def _why_refuse(self, line: Line) -> str | None:
        """By now the line has read the INVITE's MSD."""
        if not line.has_a_test_call:
            self._make_room()
        if self._give_number(line):
            return None
        return f"refused, because all {self._config.max_calls} SIP lines are taken"

    def _make_room(self) -> None:
        oldest_test = next((line for line in self._numbers if line.has_a_test_call), None)
        if self._is_full and oldest_test:
            oldest_test.hang_up(GAVE_WAY)
            del self._numbers[oldest_test]
