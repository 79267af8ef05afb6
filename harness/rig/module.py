"""An emulated module, which can call one other. It has not been compared with a real one."""

import math
import re

from harness.rig.personalities import PERSONALITIES, Personality
from modem.telephone.at.status import ACTIVE, ALERTING, DIALLING, ENDED, INCOMING

# From the range that the United Kingdom keeps for fiction.
VEHICLE_NUMBER = "+447700900123"
PSAP_NUMBER = "+447700900456"

BOOT_S = 1.0
SETUP_S = 0.3
RING_EVERY_S = 3.0
NORMAL, USER_BUSY, NO_CHANNEL, OUT_OF_ORDER = (
    (16, "Normal call clearing"),
    (17, "User busy"),
    (34, "No channel"),
    (38, "Network out of order"),
)
_ACCEPTED = re.compile(r"AT(|\+(CMEE|COLP|USPM|UHFP|UMGC|USGC|CMUT|QPCMV|CPCMREG)=.*)")


class EmulatedModule:
    def __init__(self, number: str, pin: str | None = None, personality: Personality = PERSONALITIES["leon"]) -> None:
        self.number, self.personality = number, personality
        self.pin, self.pin_tries_left = pin, 3
        self.signal_level = 18
        self.sends_reports = True
        self.plugged_in = True
        self.commands: list[str] = []
        """The latest ones."""
        self.peer: EmulatedModule | None = None
        self.busy_calls = 0
        self.call: int | None = None
        self._incoming = False
        self._now = self._booted_at = 0.0
        self._ring_at = self._alert_at = self._release_at = math.inf
        self._output = self._input = b""
        self._cause = (0, "No report available")
        self._attached = not personality.starts_detached  # it outlives a reboot
        self._forget()

    def exchange(self, now: float, received: bytes = b"") -> bytes:
        self._now = now
        if now >= self._booted_at:
            *lines, self._input = (self._input + received).split(b"\r")
            self._output += received * self._echo
            for line in filter(None, (line.strip().decode("latin-1") for line in lines)):
                self.commands = [*self.commands[-199:], line]
                self._say(*self._obey(line))
        self._progress()
        if self._flow_control:
            return b""
        output, self._output = self._output, b""
        return output

    def reboot(self) -> None:
        self.drop()
        self._forget()
        self._booted_at, self._output, self._input = self._now + BOOT_S, b"", b""

    def hang_up(self) -> None:
        """As if the network had cleared the call normally."""
        self._clear(NORMAL, "NO CARRIER")

    def drop(self) -> None:
        self._clear(OUT_OF_ORDER, "NO CARRIER")

    def _forget(self) -> None:
        self._echo, self._locked, self._flow_control = True, self.pin is not None, self.personality.flow_control
        self._hangs_up_on, self._sim_busy = self.personality.hangs_up_on, bool(self.personality.sim_busy_s)
        self._switches = {"CREG": 0, "CLIP": 0, "UCALLSTAT": 0}

    def _obey(self, line: str) -> list[str]:
        name, _, value = line.removeprefix("AT+").partition("=")
        if line in ("ATE0", "ATE1"):
            self._echo = line == "ATE1"
        elif line in ("AT&K0", "AT+IFC=0,0"):
            self._flow_control = False
        elif line == "AT+CVHU=0":
            self._hangs_up_on += ("ATH",)
        elif self._sim_busy and re.match(r"AT\+(CPIN|CLIP|COPS=)|AT.*(PINC|SPIC)", line):
            return ["+CME ERROR: SIM busy"]
        elif name in self._switches and value in ("0", "1"):
            self._switches[name] = int(value)
        elif name == "COPS":
            self._attached = value == "0"
        elif name == "CPIN":
            return [self._unlock(value.strip('"'))]
        elif re.fullmatch(r"ATD\+?\d+;|AT\+CECALL=[01]", line):
            return [self._dial()]
        elif line == "ATA":
            return [self._answer()]
        elif line in ("ATH", "AT+CHUP"):
            if line in self._hangs_up_on and self.call is not None:
                self._release_at = min(self._release_at, self._now + self.personality.release_s)
        elif not _ACCEPTED.fullmatch(line):
            return self._query(line)
        return ["OK"]

    def _query(self, line: str) -> list[str]:
        sim = "SIM PUK" if not self.pin_tries_left else "SIM PIN" if self._locked else "READY"
        other = self.peer.number if self.peer else ""
        listed = f'+CLCC: 1,{int(self._incoming)},{self.call},0,0,"{other}",145'
        answers = {
            "AT+CPIN?": [f"+CPIN: {sim}"],
            self.personality.tries_query: [self.personality.tries_form.format(tries=self.pin_tries_left)],
            "AT+COPS?": [f"+COPS: {0 if self._attached else 2}"],
            "AT+IFC?": ["+IFC: 0,0"],
            "AT+CREG?": [f"+CREG: {self._switches['CREG']},{self.personality.registration * self._registered}"],
            "AT+CSQ": [f"+CSQ: {self.signal_level},0"],
            "AT+CLCC": [listed] * (self.call is not None),
            "AT+CEER": ["+CEER: " + self.personality.cause_form.format(number=self._cause[0], words=self._cause[1])],
        }
        return [*answers[line], "OK"] if line in answers else ["+CME ERROR: operation not supported"]

    @property
    def _registered(self) -> bool:
        return self._attached and not (self._locked or self._sim_busy) and self._now >= self._booted_at

    def _unlock(self, pin: str) -> str:
        if pin != self.pin or not self.pin_tries_left:
            self.pin_tries_left = max(0, self.pin_tries_left - 1)
            return "+CME ERROR: incorrect password"
        self._locked, self.pin_tries_left = False, 3
        return "OK"

    def _dial(self) -> str:
        if self.call is not None or not self._registered:
            return "+CME ERROR: no network service"
        self._incoming, self._alert_at = False, self._now + SETUP_S
        self._enter(DIALLING)
        return "OK"

    def _answer(self) -> str:
        if self.call != INCOMING or not self.peer:
            return "NO CARRIER"
        self._enter(ACTIVE)
        self.peer._enter(ACTIVE)
        return "OK"

    def _progress(self) -> None:
        peer = self.peer
        if self._sim_busy and self._now >= self._booted_at + self.personality.sim_busy_s:
            self._sim_busy = False
            self._report("+CPIN: SIM PIN" if self._locked else "+CPIN: READY")
        if self._now >= self._release_at:
            self._clear(NORMAL, None)
        if self.call == DIALLING and self._now >= self._alert_at:
            if not peer or not peer._registered:
                self._end(NO_CHANNEL, "NO CARRIER")
            elif peer.call is not None or peer.busy_calls:
                peer.busy_calls = max(0, peer.busy_calls - 1)
                self._end(USER_BUSY, "BUSY")
            else:
                self._enter(ALERTING)
                peer._incoming, peer._ring_at = True, 0
                peer._enter(INCOMING)
        if self.call == INCOMING and self._now >= self._ring_at and peer:
            self._ring_at = self._now + RING_EVERY_S
            self._report("RING", *[f'+CLIP: "{peer.number}",145,,,,0'] * self._switches["CLIP"])

    def _clear(self, cause: tuple[int, str], word: str | None) -> None:
        if self.peer and self.call not in (None, DIALLING):
            self.peer._end(cause, "NO CARRIER")
        self._end(cause, word)

    def _end(self, cause: tuple[int, str], word: str | None) -> None:
        if self.call is not None:
            self._enter(ENDED)
            self.call, self._cause, self._release_at = None, cause, math.inf
            self._report(*[word] if word else [])

    def _enter(self, state: int) -> None:
        self.call = state
        self._report(*[f"+UCALLSTAT: 1,{state}"] * self._switches["UCALLSTAT"] * self.personality.reports_call_states)

    def _report(self, *lines: str) -> None:
        if self.sends_reports:
            self._say(*lines)

    def _say(self, *lines: str) -> None:
        self._output += "".join(f"\r\n{line}\r\n" for line in lines).encode()


def module_pair(
    vehicle_number: str = VEHICLE_NUMBER, personality: str = "leon"
) -> tuple[EmulatedModule, EmulatedModule]:
    """The vehicle's and the PSAP's. Whatever one dials reaches the other."""
    vehicle, psap = (
        EmulatedModule(number, personality=PERSONALITIES[personality]) for number in (vehicle_number, PSAP_NUMBER)
    )
    vehicle.peer, psap.peer = psap, vehicle
    return vehicle, psap
