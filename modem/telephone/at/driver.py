"""The AT driver. It does no I/O and reads no clock: `step` takes the bytes read and returns the bytes to write.

The dialogue is one generator, which yields a command and is sent its final result. Reports from the module only
make it look at +CLCC sooner, or stand in for that list, so a lost or garbled report delays things but changes nothing.
"""

import re
from collections.abc import Generator

from modem.host.reports import Report
from modem.telephone.at import status
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.framing import ABORTED, CALL_ENDINGS, COMMAND_GAP_S, TIMEOUT, Command, LineSplitter, is_final
from modem.telephone.at.pin import PinGuard
from modem.telephone.at.status import ModuleStatus
from modem.telephone.interface import NORMAL_CLEARING, CallState, Ending

CALL_POLL_S = 0.5
IDLE_POLL_S = 2.0
# A call that was just dialled may not be listed yet, and one list may be garbled.
UNLISTED_AFTER_DIAL_S = 5.0
EMPTY_LISTS_TO_END = 2
SILENCES_UNTIL_LOST = 3
_SETUP = ("ATE0", "AT+CMEE=2", "AT+CREG=1", "AT+CLIP=1", "AT+COLP=0")

_Dialogue = Generator[Command | None, str, None]


class Driver:
    def __init__(self, config: ModuleConfig, pin_guard: PinGuard) -> None:
        self.status = ModuleStatus()
        self.ready = False
        self.problem: str | None = None
        self.refused: list[str] = []
        """The profile's commands that the module does not accept."""
        self.call = CallState.IDLE
        self.ending = Ending("", True)
        """Of the last call."""
        self.reports: list[Report] = []
        self.audio_path = "modem_path"
        """Set this to the profile's group of commands that should be in force."""
        self.attached = True
        """Set this to False to leave the network."""
        self._config, self._pin_guard = config, pin_guard
        self._now = self._dialled_at = self._deadline = self._quiet_at = 0.0
        self._to_dial: str | None = None
        self._to_answer = self._to_hang_up = False
        self._last_word = ""
        self._command: Command | None
        self._dialogue: _Dialogue
        self._silences: int
        self._restart()

    def dial(self, command: str) -> None:
        self._to_dial, self._to_hang_up, self.call = command, False, CallState.DIALLING

    def answer(self) -> None:
        self._to_answer = True

    def hang_up(self) -> None:
        if self._to_dial:
            self._end("hung up", normal=True)
        self._to_hang_up = self.call is not CallState.IDLE

    def port_changed(self) -> None:
        """The port vanished or came back. A call may have outlived that, so the next +CLCC decides."""
        self._restart()

    def step(self, now: float, received: bytes) -> bytes:
        self._now = now
        for line in self._splitter.lines(received) if received else ():
            self._quiet_at = now + COMMAND_GAP_S
            self._take(line)
        if self._command and self._to_hang_up and self._command.sets_up_call:
            self._command, self._result, self._quiet_at = None, ABORTED, now + 0.5
            return b"\r"  # any character aborts a call that is being set up
        if self._command and now >= self._deadline:
            self._command, self._result, self._silences = None, TIMEOUT, self._silences + 1
            if self.ready and self._silences >= SILENCES_UNTIL_LOST:
                self._report_problem("the module has stopped answering; check its power")
                self._restart()
        if self._command or now < self._quiet_at:
            return b""
        self._command = self._dialogue.send(self._result)
        if self._command is None:
            return b""
        self._deadline = now + self._command.timeout_s
        return self._command.text.encode("ascii") + b"\r"

    def _restart(self) -> None:
        self.ready, self._splitter = False, LineSplitter()
        self._command = None
        self._result, self._silences, self._empty_lists = "", 0, 0
        self._poll_at = self._check_at = 0.0
        self._dialogue = self._converse()
        next(self._dialogue)

    def _take(self, line: str) -> None:
        if self._command and is_final(line, self._command):
            self._command, self._result, self._silences = None, line, 0
        elif line in CALL_ENDINGS or re.fullmatch(rf"\+UCALLSTAT: *\d+,{status.ENDED}", line):
            self._last_word = line if line in CALL_ENDINGS else self._last_word or "NO CARRIER"
            self._poll_at = 0
        elif re.fullmatch(rf"\+UCALLSTAT: *\d+,{status.ACTIVE}", line) and self.call is CallState.DIALLING:
            self.call = self.call if self._to_dial else CallState.ACTIVE
        elif line == "RING" or line.startswith(("+CRING", "+UCALLSTAT")):
            self._poll_at = 0
            if "RING" in line and self.call is CallState.IDLE:
                self.call, self._empty_lists = CallState.RINGING, 0
        else:
            self.status.read(line)

    def _converse(self) -> _Dialogue:
        yield None
        while True:
            yield from self._start_up()
            yield from self._serve()
            self.reports.append(Report("module_rebooted", "the module has rebooted"))
            self.ready = False

    def _start_up(self) -> _Dialogue:
        while (yield Command("AT", 0.5)) != "OK":
            if self._silences == 10:
                self._report_problem(f"no module answers on {self._config.port}; check its power, wiring and baud")
                if self.call is not CallState.IDLE:
                    self._end("the module is gone", normal=False)
        self.status, self.problem, self.refused = ModuleStatus(caller=self.status.caller), None, []
        for text in _SETUP:
            yield Command(text)
        yield from self._run("startup")
        yield from self._unlock_sim()
        yield Command("AT+CREG?")
        yield Command("AT+CSQ")
        yield from self._poll_calls()

    def _serve(self) -> _Dialogue:
        """Until the module turns out to have rebooted: it has then forgotten that we asked for +CREG reports."""
        reports_were_on, path, attached = self.status.registration_reports, "", True
        while self.status.registration_reports or not reports_were_on:
            if self._to_hang_up:
                yield from self._hang_up()
            elif path != self.audio_path:
                path = self.audio_path
                yield from self._run(path)
            elif not self.ready:
                self.ready = True
                self.reports.append(Report("module_ready", "the module is ready"))
            elif attached != self.attached:
                attached = self.attached
                yield Command("AT+COPS=0" if attached else "AT+COPS=2", 180)
            elif self._to_dial:
                yield from self._dial(self._to_dial)
            elif self._to_answer:
                self._to_answer, self._poll_at = False, 0
                if (yield Command("ATA", 20)) in ("OK", "CONNECT") and self.call is CallState.RINGING:
                    self.call = CallState.ACTIVE
            elif self._now >= self._poll_at:
                yield from self._poll_calls()
            elif self._now >= self._check_at:
                self._check_at = self._now + IDLE_POLL_S
                yield Command("AT+CREG?")
                if not self._to_dial:
                    yield from [] if self.status.sim in ("READY", "SIM PUK") else self._unlock_sim()
                    yield Command("AT+CSQ")
            else:
                yield None

    def _run(self, group: str) -> _Dialogue:
        for text in self._config.commands(group):
            result = yield Command(text)
            if result == TIMEOUT:
                result = yield Command(text)
            if result != "OK" and text not in self.refused:
                self.refused.append(text)
                self.reports.append(Report("command_refused", f"{text} gave {result}; check the module's profile"))

    def _unlock_sim(self) -> _Dialogue:
        self.status.sim = ""
        result = yield Command("AT+CPIN?")
        pin, tries_left = self._config.pin, self.status.pin_tries_left
        may_try = self.status.sim == "SIM PIN" and pin and tries_left != 1 and self._pin_guard.may_try(pin)
        if may_try and (yield Command(f'AT+CPIN="{pin}"', 10)) == "OK":
            self.status.sim = "READY"
            yield from self._run("startup")  # some commands need the SIM
            yield Command("AT+CLIP=1")
        if self.status.sim == "READY":
            self._pin_guard.unlocked()
            self.problem = None
        elif self.status.sim == "SIM PIN" and pin:
            remedy = f"correct module.pin, or unlock the SIM in a phone and delete {self._pin_guard.path}"
            self._report_problem(f"the PIN was refused or has one try left, and will not be sent again; {remedy}")
        elif self.status.sim:
            remedy = "set module.pin" if self.status.sim == "SIM PIN" else "unlock it in a phone"
            self._report_problem(f"the SIM asks for its {self.status.sim}; {remedy}")
        elif result.startswith(("+CME", "ERROR")):
            self._report_problem(f"the SIM cannot be read ({result}); check that it is in its holder")

    def _dial(self, command: str) -> _Dialogue:
        self._to_dial, self._last_word, self._empty_lists = None, "", 0
        result = yield Command(command, 180)
        self._dialled_at, self._poll_at = self._now, 0
        if result not in ("OK", "CONNECT", TIMEOUT, ABORTED):
            self._end(result, normal=False)

    def _hang_up(self) -> _Dialogue:
        if (yield Command("ATH", 5)) == "OK" or (yield Command("AT+CHUP", 5)) == "OK":
            self._end("hung up", normal=True)
        else:
            yield from self._poll_calls()

    def _poll_calls(self) -> _Dialogue:
        self.status.calls = {}
        self._poll_at = self._now + (IDLE_POLL_S if self.call is CallState.IDLE else CALL_POLL_S)
        listed = (yield Command("AT+CLCC")) == "OK"
        states = {state for _, state in self.status.calls.values()}
        if self._to_dial:
            return
        if states:
            self._empty_lists, self._last_word = 0, ""
            if states & {status.ACTIVE, status.HELD}:
                self.call = CallState.ACTIVE
            elif self.call is CallState.IDLE:
                self.call = CallState.DIALLING if states & {status.DIALLING, status.ALERTING} else CallState.RINGING
        elif self.call is not CallState.IDLE:
            self._empty_lists += listed
            too_soon = self.call is CallState.DIALLING and self._now < self._dialled_at + UNLISTED_AFTER_DIAL_S
            if self._last_word or (self._empty_lists >= EMPTY_LISTS_TO_END and not too_soon):
                yield from self._ask_why()
        else:
            self._last_word = ""

    def _ask_why(self) -> _Dialogue:
        self.status.cause, self.status.cause_number = "", None
        yield Command("AT+CEER")
        cause = self.status.cause if self.status.cause_number else self._last_word or "the call is gone"
        self._end(cause, normal=self.status.cause_number in NORMAL_CLEARING)

    def _end(self, cause: str, normal: bool) -> None:
        self.call, self.ending = CallState.IDLE, Ending(cause, normal)
        self._to_dial, self._to_answer, self._to_hang_up = None, False, False
        self._last_word = self.status.caller = ""

    def _report_problem(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            self.reports.append(Report("module_problem", problem))
