"""What the module has told us. Every information line is read alike, whether we asked for it or not."""

import re
from dataclasses import dataclass, field

from modem.telephone.at.causes import read_cause
from modem.telephone.at.framing import fields

ACTIVE, HELD, DIALLING, ALERTING, INCOMING, WAITING, ENDED, VOICE_CONNECTED = range(8)
REGISTRATIONS = {
    0: "not registered",
    1: "home network",
    2: "searching",
    3: "registration denied",
    4: "unknown",
    5: "roaming",
    6: "home network, for SMS only",
    7: "roaming, for SMS only",
    8: "emergency calls only",
    9: "home network, fallback to 2G or 3G not preferred",
    10: "roaming, fallback to 2G or 3G not preferred",
    11: "the local operator's restricted services only",
}
_CAN_CALL = (1, 5, 9, 10)
_VOICE_MODES = (0, 3, 4, 5)
_DEREGISTERED = 2


@dataclass
class ModuleStatus:
    sim: str = ""
    pin_tries_left: int | None = None
    registration: int = 4
    registration_reports: bool | None = None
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
        return self.registration in _CAN_CALL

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
            case "+IFC", [int(inward), int(outward)]:
                self.flow_control = bool(inward or outward)
            # The answer to a query starts with the report mode; a report's second field is a quoted area code.
            case "+CREG", [int(mode), int(state), *_] if '"' not in rest.split(",")[1]:
                self.registration_reports = mode > 0
                self.registration = state
            case "+CREG", [int(state), *_]:
                self.registration = state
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
