"""What the module has told us. Every information line is read alike, whether we asked for it or not."""

import re
from dataclasses import dataclass, field

from modem.telephone.at.causes import read_cause
from modem.telephone.at.framing import fields
from modem.telephone.at.registration import UNKNOWN, Registration, technology_named
from modem.telephone.interface import ServingNetwork

ACTIVE, HELD, DIALLING, ALERTING, INCOMING, WAITING, ENDED, VOICE_CONNECTED = range(8)
_VOICE_MODES = (0, 3, 4, 5)
_DEREGISTERED = 2


@dataclass
class ModuleStatus:
    sim: str = ""
    pin_tries_left: int | None = None
    circuit: Registration = field(default_factory=Registration)
    lte: Registration = field(default_factory=Registration)
    operator: str | None = None
    operator_technology: str | None = None
    attached: bool | None = None
    """Whether it is allowed on the network. This outlives our process."""
    flow_control: bool | None = None
    signal_dbm: int | None = None
    caller: str = ""
    cause: str = ""
    cause_number: int | None = None
    calls: dict[int, tuple[bool, int]] = field(default_factory=dict)
    """From +CLCC, by index: whether it is incoming, and its state."""

    @property
    def registered(self) -> bool:
        return self._serving.can_call

    @property
    def registration(self) -> int:
        return self._serving.state

    @property
    def registration_reports(self) -> bool | None:
        """A module forgets at a reboot that we asked for them."""
        if self.circuit.reports_are_on is None:
            return self.lte.reports_are_on
        return self.circuit.reports_are_on

    @property
    def network(self) -> ServingNetwork:
        serving = self._serving
        if not serving.can_call:
            return ServingNetwork()
        technology = serving.technology or ("LTE" if serving is self.lte else self.operator_technology)
        cell = f"{serving.area}/{serving.cell}" if serving.area and serving.cell else None
        return ServingNetwork(self.operator, technology, cell)

    @property
    def _serving(self) -> Registration:
        """A module on LTE alone is registered only by +CEREG."""
        if self.circuit.can_call:
            return self.circuit
        if self.lte.can_call or self.circuit.state == UNKNOWN:
            return self.lte
        return self.circuit

    def read(self, line: str) -> None:
        name, _, rest = line.partition(":")
        values = fields(rest)
        numbers = [int(value) if re.fullmatch(r"[0-9]{1,5}", value) else None for value in values]
        match name, numbers:
            case "+CPIN", _:
                self.sim = rest.strip()
            case "+UPINCNT" | "+SPIC" | "^SPIC" | "#PCT", [int(tries), *_]:
                self.pin_tries_left = tries
            case "+CPINR" | "+QPINC", [None, int(tries), *_] if values[0] in ("SIM PIN", "SC"):
                self.pin_tries_left = tries
            case "+COPS", [int(mode), *_]:
                self.attached = mode != _DEREGISTERED
                operator, technology = [*values, "", "", ""][2:4]
                self.operator = operator.strip() or None
                self.operator_technology = technology_named(technology)
            case "+IFC", [int(inward), int(outward)]:
                self.flow_control = bool(inward or outward)
            case "+CREG", _:
                self.circuit.read(rest)
            case "+CEREG", _:
                self.lte.read(rest)
            case "+CSQ", [int(level), *_]:
                self.signal_dbm = -113 + 2 * level if level <= 31 else None
            case "+CLIP", _:
                self.caller = values[0]
            case "+CLCC", [int(index), int(direction), int(state), mode, *_] if mode in _VOICE_MODES and state != ENDED:
                self.calls[index] = (direction == 1, state)
                if direction == 1 and state != WAITING and len(values) > 5:
                    self.caller = values[5] or self.caller
            case "+CEER", _:
                self.cause, self.cause_number = read_cause(rest)
