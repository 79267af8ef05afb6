"""An emulated module, which can call one other. It has not been compared with a real one."""

import re
from dataclasses import dataclass

from harness.rig.personalities import PERSONALITIES, Personality
from modem.telephone.at.status import ACTIVE, ALERTING, DIALLING, ENDED, INCOMING

# From the range that the United Kingdom keeps for fiction.
VEHICLE_NUMBER = "+447700900123"
PSAP_NUMBER = "+447700900456"

BOOT_S = 1.0
SETUP_S = 0.3
RING_EVERY_S = 3.0
KEPT_COMMANDS = 200
SEARCHING = 2
_GSM = 0
_LTE = 7
_ACCEPTED = re.compile(r"AT\+(CMEE|COLP|USPM|UHFP|UMGC|USGC|CMUT|QPCMV|CPCMREG)=.*")
_NEEDS_THE_SIM = re.compile(r"AT\+(CPIN|CLIP|COPS=)|AT.*(PINC|SPIC)")
_NARROW_PCM = {"AT+CPCMBANDWIDTH=1,1", "AT+CPCMFRM=0"}
_NOT_SUPPORTED = "+CME ERROR: operation not supported"


@dataclass(frozen=True)
class Cause:
    """Of a call's end, from TS 24.008."""

    number: int
    words: str


NO_REPORT = Cause(0, "No report available")
NORMAL = Cause(16, "Normal call clearing")
USER_BUSY = Cause(17, "User busy")
NO_CHANNEL = Cause(34, "No channel")
OUT_OF_ORDER = Cause(38, "Network out of order")


class EmulatedModule:
    """Its public attributes are for a test to plant faults in."""

    def __init__(self, number: str, pin: str | None = None, personality: Personality = PERSONALITIES["leon"]) -> None:
        self.number = number
        self.personality = personality
        self.pin = pin
        self.pin_tries_left = 3
        self.has_sim = True
        self.has_coverage = True
        self.operator = "Rig Mobile"
        self.area_and_cell = ("00C3", "A13F")
        self.signal_level = 18
        self.sends_reports = True
        self.plugged_in = True
        self.busy_calls = 0
        self.commands: list[str] = []
        """The latest ones."""
        self.peer: EmulatedModule | None = None
        self.call: int | None = None
        self._is_incoming = False
        self._now = 0.0
        self._booted_at = 0.0
        self._alert_at = 0.0
        self._ring_at = 0.0
        self._release_at: float | None = None
        self._input = b""
        self._output = b""
        self._cause = NO_REPORT
        self._is_attached = not personality.starts_detached  # it outlives a reboot
        self._routing_requests = 0
        self._forget()

    @property
    def carries_sound(self) -> bool:
        """A SIM7600's PCM is of no use at 16 kHz either."""
        refusals = self.personality.routing_refusals
        return refusals is None or (self._routing_requests > refusals and self._pcm_settings == _NARROW_PCM)

    def exchange(self, now: float, received: bytes = b"") -> bytes:
        self._now = now
        if now >= self._booted_at:
            self._take(received)
        self._progress()
        if self._flow_control:
            return b""
        output = self._output
        self._output = b""
        return output

    def reboot(self) -> None:
        self.drop()
        self._forget()
        self._booted_at = self._now + BOOT_S
        self._output = b""
        self._input = b""

    def hang_up(self) -> None:
        """As if the network had cleared the call normally."""
        self._clear(NORMAL, "NO CARRIER")

    def drop(self) -> None:
        self._clear(OUT_OF_ORDER, "NO CARRIER")

    def _forget(self) -> None:
        personality = self.personality
        self._echoes = True
        self._is_locked = self.pin is not None
        self._flow_control = personality.flow_control
        self._hangs_up_on = personality.hangs_up_on
        self._sim_is_busy = personality.sim_busy_s > 0
        self._pcm_settings: set[str] = set()
        self._switches = {"CREG": 0, "CLIP": 0, "UCALLSTAT": 0}
        if personality.lte_registration is not None:
            self._switches["CEREG"] = 0

    def _take(self, received: bytes) -> None:
        if self._echoes:
            self._output += received
        *lines, self._input = (self._input + received).split(b"\r")
        for line in lines:
            command = line.strip().decode("latin-1")
            if command:
                self.commands = [*self.commands, command][-KEPT_COMMANDS:]
                self._say(*self._obey(command))

    def _obey(self, line: str) -> list[str]:
        name, _, value = line.removeprefix("AT+").partition("=")
        if line in ("AT", "AT&K0") and not self.personality.answers_bare_at:
            return ["ERROR"]
        if _NEEDS_THE_SIM.match(line) and not self.has_sim:
            return ["+CME ERROR: SIM not inserted"]
        if _NEEDS_THE_SIM.match(line) and self._sim_is_busy:
            return ["+CME ERROR: SIM busy"]
        if line.startswith("AT+CPCM") and self.personality.routing_refusals is not None:
            return [self._set_pcm(line, self.personality.routing_refusals)]
        if line in ("ATE0", "ATE1"):
            self._echoes = line == "ATE1"
        elif line in ("AT&K0", "AT+IFC=0,0"):
            self._flow_control = False
        elif line == "AT+CVHU=0":
            self._hangs_up_on += ("ATH",)
        elif name in self._switches and (value in ("0", "1") or (value == "2" and name.endswith("REG"))):
            self._switches[name] = int(value)
        elif name == "COPS":
            self._is_attached = value == "0"
        elif name == "CPIN":
            return [self._unlock(value.strip('"'))]
        elif re.fullmatch(r"ATD\+?\d+;|AT\+CECALL=[01]", line):
            return [self._dial()]
        elif line == "ATA":
            return [self._answer()]
        elif line in ("ATH", "AT+CHUP"):
            if line in self._hangs_up_on and self.call is not None and self._release_at is None:
                self._release_at = self._now + self.personality.release_s
        elif line != "AT" and not _ACCEPTED.fullmatch(line):
            return self._query(line)
        return ["OK"]

    def _set_pcm(self, line: str, refusals: int) -> str:
        if line == "AT+CPCMREG=1":
            if self.call == ACTIVE:
                self._routing_requests += 1
            return "OK" if self._routing_requests > refusals else "ERROR"
        if line in _NARROW_PCM:
            self._pcm_settings.add(line)
        return "OK"

    def _query(self, line: str) -> list[str]:
        personality = self.personality
        match line:
            case "AT+CPIN?":
                answer = f"+CPIN: {self._sim_state}"
            case personality.tries_query:
                answer = personality.tries_form.format(tries=self.pin_tries_left)
            case "AT+COPS?" if self._is_registered:
                answer = f'+COPS: 0,0,"{self.operator}",{self._technology}'
            case "AT+COPS?":
                answer = f"+COPS: {0 if self._is_attached else 2}"
            case "AT+IFC?":
                answer = "+IFC: 0,0"
            case "AT+CREG?":
                answer = self._registration("CREG", personality.registration)
            case "AT+CEREG?" if personality.lte_registration is not None:
                answer = self._registration("CEREG", personality.lte_registration)
            case "AT+CSQ":
                answer = f"+CSQ: {self.signal_level if self.has_coverage else 99},0"
            case "AT+CLCC" if self.call is None:
                return ["OK"]
            case "AT+CLCC":
                other = self.peer.number if self.peer else ""
                answer = f'+CLCC: 1,{int(self._is_incoming)},{self.call},0,0,"{other}",145'
            case "AT+CEER":
                answer = "+CEER: " + personality.cause_form.format(number=self._cause.number, words=self._cause.words)
            case _:
                return [_NOT_SUPPORTED]
        return [answer, "OK"]

    def _registration(self, name: str, state: int) -> str:
        mode = self._switches[name]
        if not self._is_registered:
            return f"+{name}: {mode},{0 if self.has_coverage else SEARCHING}"
        if mode < 2 or not state:
            return f"+{name}: {mode},{state}"
        quote = '"' if self.personality.quotes_cells else ""
        area, cell = self.area_and_cell
        return f"+{name}: {mode},{state},{quote}{area}{quote},{quote}{cell}{quote},{self._technology}"

    @property
    def _technology(self) -> int:
        return _GSM if self.personality.lte_registration is None else _LTE

    @property
    def _sim_state(self) -> str:
        if not self.pin_tries_left:
            return "SIM PUK"
        return "SIM PIN" if self._is_locked else "READY"

    @property
    def _is_registered(self) -> bool:
        sim_is_ready = self.has_sim and not (self._is_locked or self._sim_is_busy)
        return self._is_attached and self.has_coverage and sim_is_ready and self._now >= self._booted_at

    def _unlock(self, pin: str) -> str:
        if pin != self.pin or not self.pin_tries_left:
            self.pin_tries_left = max(0, self.pin_tries_left - 1)
            return "+CME ERROR: incorrect password"
        self._is_locked = False
        self.pin_tries_left = 3
        return "OK"

    def _dial(self) -> str:
        if self.call is not None or not self._is_registered:
            return "+CME ERROR: no network service"
        self._is_incoming = False
        self._alert_at = self._now + SETUP_S
        self._enter(DIALLING)
        return "OK"

    def _answer(self) -> str:
        if self.call != INCOMING or not self.peer:
            return "NO CARRIER"
        self._enter(ACTIVE)
        self.peer._enter(ACTIVE)
        return "OK"

    def _progress(self) -> None:
        if self._sim_is_busy and self._now >= self._booted_at + self.personality.sim_busy_s:
            self._sim_is_busy = False
            self._report(f"+CPIN: {self._sim_state}")
        if self._release_at is not None and self._now >= self._release_at:
            self._clear(NORMAL, None)
        if self.call == DIALLING and self._now >= self._alert_at:
            self._reach_peer()
        if self.call == INCOMING and self._now >= self._ring_at and self.peer:
            self._ring_at = self._now + RING_EVERY_S
            self._report("RING")
            if self._switches["CLIP"]:
                self._report(f'+CLIP: "{self.peer.number}",145,,,,0')

    def _reach_peer(self) -> None:
        peer = self.peer
        if not peer or not peer._is_registered:
            self._end(NO_CHANNEL, "NO CARRIER")
        elif peer.call is not None or peer.busy_calls:
            peer.busy_calls = max(0, peer.busy_calls - 1)
            self._end(USER_BUSY, "BUSY")
        else:
            self._enter(ALERTING)
            peer._is_incoming = True
            peer._ring_at = 0.0
            peer._enter(INCOMING)

    def _clear(self, cause: Cause, word: str | None) -> None:
        if self.peer and self.call not in (None, DIALLING):
            self.peer._end(cause, "NO CARRIER")
        self._end(cause, word)

    def _end(self, cause: Cause, word: str | None) -> None:
        if self.call is None:
            return
        self._enter(ENDED)
        self.call = None
        self._cause = cause
        self._release_at = None
        self._routing_requests = 0
        if word:
            self._report(word)

    def _enter(self, state: int) -> None:
        self.call = state
        if self._switches["UCALLSTAT"] and self.personality.reports_call_states:
            self._report(f"+UCALLSTAT: 1,{state}")

    def _report(self, line: str) -> None:
        if self.sends_reports:
            self._say(line)

    def _say(self, *lines: str) -> None:
        self._output += "".join(f"\r\n{line}\r\n" for line in lines).encode()


def module_pair(
    vehicle_number: str = VEHICLE_NUMBER, personality: str = "leon"
) -> tuple[EmulatedModule, EmulatedModule]:
    """The vehicle's and the PSAP's. Whatever one dials reaches the other."""
    vehicle = EmulatedModule(vehicle_number, personality=PERSONALITIES[personality])
    psap = EmulatedModule(PSAP_NUMBER, personality=PERSONALITIES[personality])
    vehicle.peer = psap
    psap.peer = vehicle
    return vehicle, psap
