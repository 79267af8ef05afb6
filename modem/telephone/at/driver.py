"""The AT driver. It does no I/O and reads no clock: `step` takes the bytes read and returns the bytes to write.

The dialogue is one generator, which yields a command and is sent its final result. Reports from the module only
make it look at +CLCC sooner, or stand in for that list, so a lost or garbled report delays things but changes nothing.
"""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from modem.host.reports import Report
from modem.telephone.at import status
from modem.telephone.at.config import ECHO_COMMANDS, ModuleConfig
from modem.telephone.at.framing import (
    ABORTED,
    CALL_ENDINGS,
    COMMAND_GAP_S,
    TIMEOUT,
    Command,
    Dialogue,
    LineSplitter,
    is_final,
)
from modem.telephone.at.pin import PinGuard
from modem.telephone.at.sim import Sim, blames_the_sim
from modem.telephone.at.status import ModuleStatus
from modem.telephone.causes import NORMAL_CLEARING
from modem.telephone.interface import CallState, Ending

CALL_POLL_S = 0.5
IDLE_POLL_S = 2.0
# A call that was just dialled may not be listed yet, and one list may be garbled.
UNLISTED_AFTER_DIAL_S = 5.0
EMPTY_LISTS_TO_END = 2
SILENCES_UNTIL_LOST = 3
PROBES_UNTIL_REPORTED = 10
OPERATOR_POLL_S = 30.0
# A SIM7600 refuses to route the sound of a call that has only just connected. It is asked quickly for this long.
ROUTING_PATIENCE_S = 3.0
QUICK_RETRY_S = 0.1
_SETUP = ("ATE0", "AT+CMEE=2", "AT+CLIP=1", "AT+COLP=0")
# A module whose RTS is not wired hears us, but holds its answers back until its flow control is off.
_PROBES = ("AT", "AT&K0")
# Under +CVHU=1, ATH answers OK and keeps the call.
_HANG_UPS = (("AT+CHUP",), ("ATH",), ("AT+CVHU=0", "ATH"))
_UNSUPPORTED = (
    "it does not list its calls (+CLCC); analog voice modems are not supported, so use a mobile module or SIP"
)

Note = Callable[[float, str, str], None]
"""Takes the time, one of the marks in transcript.py, and a line."""


@dataclass
class _Routing:
    """The profile's `connected` commands that the module has not yet taken in this call."""

    commands: list[str] = field(default_factory=list)
    began_at: float = 0.0
    next_at: float = 0.0


class Driver:
    """Sets a module up, keeps watch on it, and makes and takes its calls."""

    def __init__(self, config: ModuleConfig, pin_guard: PinGuard, note: Note = lambda *line: None) -> None:
        self.status = ModuleStatus()
        self.ready = False
        self.refused: list[str] = []
        """The profile's commands that the module does not accept."""
        self.audio_problem: str | None = None
        self.call = CallState.IDLE
        self.ending = Ending("", True)
        """Of the last call."""
        self.reports: list[Report] = []
        self.audio_path = "modem_path"
        """Set this to the profile's group of commands that should be in force."""
        self.attached = True
        """Set this to False to leave the network."""
        self._config = config
        self._pin_guard = pin_guard
        self._note = note
        self._problems: dict[str, str] = {}
        self._call_noted = self.call
        self._now = 0.0
        self._dialled_at = 0.0
        self._deadline = 0.0
        self._quiet_at = 0.0
        self._operators_areas: tuple[object, ...] = ()
        self._to_dial: str | None = None
        self._to_answer = False
        self._to_hang_up = False
        self._last_word = ""
        self._command: Command | None
        self._dialogue: Dialogue
        self._silences: int
        self._restart()

    @property
    def problem(self) -> str | None:
        return next(iter(self._problems.values()), None)

    @property
    def sim_problem(self) -> str | None:
        return self._problems.get("SIM")

    def dial(self, command: str) -> None:
        self._note(self._now, "!", f"dial {command}")
        self._to_dial = command
        self._to_hang_up = False
        self.call = CallState.DIALLING

    def answer(self) -> None:
        self._note(self._now, "!", "answer")
        self._to_answer = True

    def hang_up(self) -> None:
        self._note(self._now, "!", "hang up")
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
            self._note(now, "<", line)
            self._take(line)
        if self.call is not self._call_noted:
            self._call_noted = self.call
            how = "normally" if self.ending.normal else "abnormally"
            self._note(now, "=", f"ended {how}" if self.call is CallState.IDLE else self.call.name.lower())
        if self._command and self._to_hang_up and self._command.sets_up_call:
            self._command = None
            self._result = ABORTED
            self._quiet_at = now + 0.5
            return b"\r"  # any character aborts a call that is being set up
        if self._command and now >= self._deadline:
            self._command = None
            self._result = TIMEOUT
            self._silences = self._silences + 1
            if self.ready and self._silences >= SILENCES_UNTIL_LOST:
                self._set_problem("module", "the module has stopped answering; check its power")
                self._restart()
        if self._command or now < self._quiet_at:
            return b""
        self._command = self._dialogue.send(self._result)
        if self._command is None:
            return b""
        self._deadline = now + self._command.timeout_s
        self._note(now, ">", self._command.text)
        return self._command.text.encode("ascii") + b"\r"

    def _restart(self) -> None:
        self.ready = False
        self.audio_problem = None
        self._splitter = LineSplitter()
        self._command = None
        self._result = ""
        self._silences = 0
        self._empty_lists = 0
        self._refused_lists = 0
        self._poll_at = 0.0
        self._check_at = 0.0
        self._operator_at = 0.0
        self._dialogue = self._converse()
        next(self._dialogue)

    def _take(self, line: str) -> None:
        if self._command and is_final(line, self._command):
            self._command = None
            self._result = line
            self._silences = 0
        elif line in CALL_ENDINGS or re.fullmatch(rf"\+UCALLSTAT: *\d+,{status.ENDED}", line):
            if line in CALL_ENDINGS:
                self._last_word = line
            elif not self._last_word:
                self._last_word = "NO CARRIER"
            self._poll_at = 0
        elif re.fullmatch(rf"\+UCALLSTAT: *\d+,{status.ACTIVE}", line) and self.call is CallState.DIALLING:
            if not self._to_dial:  # else the report is of an earlier call
                self.call = CallState.ACTIVE
        elif line == "RING" or line.startswith(("+CRING", "+UCALLSTAT")):
            self._poll_at = 0
            if "RING" in line and self.call is CallState.IDLE:
                self.call = CallState.RINGING
                self._empty_lists = 0
        else:
            self.status.read(line)

    def _converse(self) -> Dialogue:
        yield None
        while True:
            yield from self._start_up()
            yield from self._serve()
            self.ready = False

    def _start_up(self) -> Dialogue:
        probes = itertools.cycle(_PROBES)
        while (yield Command(next(probes), 0.5)) == TIMEOUT:  # some answer ERROR, and are well
            if self._silences == PROBES_UNTIL_REPORTED:
                self._set_problem(
                    "module", f"no module answers on {self._config.port}; check its power, wiring and baud"
                )
                if self.call is not CallState.IDLE:
                    self._end("the module is gone", normal=False)
        if self.status.registration_reports is not None:  # we have set it up before
            result = yield Command("AT+CEREG?" if self.status.circuit.reports_are_on is None else "AT+CREG?")
            if result == "OK" and not self.status.registration_reports:
                self.reports.append(Report("module_rebooted", "the module has rebooted"))
        self.status = ModuleStatus(caller=self.status.caller)
        self._problems = {}
        self.refused = []
        self._sim = Sim(self._config.pin, self._pin_guard, self.status, self._now)
        self._sim_served = False
        for text in (*_SETUP, "AT+IFC?"):
            yield Command(text)
        if self.status.flow_control:
            yield from self._send("AT+IFC=0,0", "AT+IFC?")
        for name in ("CREG", "CEREG"):
            if (yield Command(f"AT+{name}=2")) != "OK":  # 2 adds the cell to the reports
                yield Command(f"AT+{name}=1")
        yield Command("AT+CEREG?")
        while (yield Command("AT+CREG?")) == "ERROR" and (yield Command("AT+CLCC")) == "ERROR":
            self._set_problem("list", _UNSUPPORTED)
            yield from self._wait(IDLE_POLL_S)
        yield from self._look_at_sim()
        if not self._sim_served:
            yield from self._run("startup")
        yield from self._ask_operator()
        yield from self._send("AT+CSQ")
        self._check_at = self._now + (IDLE_POLL_S if self.status.registered else 0)
        yield from self._poll_calls()

    def _serve(self) -> Dialogue:
        """Until the module turns out to have rebooted: it has then forgotten that we asked for +CREG reports."""
        reports_were_on = self.status.registration_reports
        path = ""
        in_call = False
        attach_at = 0.0
        routing = _Routing()
        while self.status.registration_reports or not reports_were_on:
            if self._to_hang_up:
                yield from self._hang_up()
            elif path != self.audio_path:
                path = self.audio_path
                yield from self._run(path)
            elif not self.ready:
                self.ready = True
                self._note(self._now, "=", "ready")
                self.reports.append(Report("module_ready", "the module is ready"))
            elif in_call != (self.call is CallState.ACTIVE):
                in_call = not in_call
                self.audio_problem = None
                routing = _Routing([*self._config.commands("connected")] if in_call else [], self._now)
                if not in_call:
                    yield from self._run("ended")
            elif routing.commands and self._now >= routing.next_at:
                yield from self._route_sound(routing)
            elif self._must_change_attachment() and self._now >= attach_at:
                wanted = self.attached
                yield from self._attach(wanted)
                attach_at = self._now if self.status.attached == wanted else self._now + IDLE_POLL_S
            elif self._to_dial:
                yield from self._dial(self._to_dial)
            elif self._to_answer:
                self._to_answer = False
                self._poll_at = 0
                if (yield Command("ATA", 20)) in ("OK", "CONNECT") and self.call is CallState.RINGING:
                    self.call = CallState.ACTIVE
            elif self._now >= self._poll_at:
                yield from self._poll_calls()
            elif self._now >= self._check_at:
                yield from self._check()
            else:
                yield None

    def _must_change_attachment(self) -> bool:
        attached = self.status.attached
        if attached is None and self.status.registered:
            attached = True
        return attached != self.attached

    def _attach(self, wanted: bool) -> Dialogue:
        result = yield Command("AT+COPS=0" if wanted else "AT+COPS=2", 180)
        if result == "OK":
            self.status.attached = wanted
        yield from self._send("AT+COPS?")
        yield from self._ask_registration()

    def _ask_registration(self) -> Dialogue:
        yield Command("AT+CREG?")
        if self.status.lte.reports_are_on is not None or not self.status.registered:
            yield Command("AT+CEREG?")

    def _ask_operator(self) -> Dialogue:
        self._operator_at = self._now + OPERATOR_POLL_S
        self._operators_areas = self._areas
        yield Command("AT+COPS?", 5)

    @property
    def _areas(self) -> tuple[object, ...]:
        """When this changes, so may the operator."""
        status = self.status
        return status.registration, status.circuit.area, status.lte.area

    def _check(self) -> Dialogue:
        self._check_at = self._now + IDLE_POLL_S
        yield from self._ask_registration()
        if self._to_dial:
            return
        is_settled = self.status.registered and self._sim_served and self._sim.ready
        if not is_settled:
            yield from self._look_at_sim()
        if not is_settled or self._areas != self._operators_areas or self._now >= self._operator_at:
            yield from self._ask_operator()
        if not self._to_dial:
            yield Command("AT+CSQ")

    def _look_at_sim(self) -> Dialogue:
        yield from self._sim.unlock(self._now)
        self._set_problem("SIM", self._sim.problem)
        if self._sim.ready and not self._sim_served:  # these may need the SIM
            yield from self._run("startup")
            yield Command("AT+CLIP=1")
        self._sim_served = self._sim.ready

    def _send(self, *texts: str) -> Dialogue:
        for text in texts:
            yield Command(text, 5)

    def _wait(self, seconds: float) -> Dialogue:
        until = self._now + seconds
        while self._now < until:
            yield None

    def _run(self, group: str) -> Dialogue:
        for text in self._config.commands(group):
            result = yield Command(text)
            if result == TIMEOUT:
                result = yield Command(text)
            self._note_result(text, result)

    def _route_sound(self, routing: _Routing) -> Dialogue:
        """Without these commands a call may be silent, so they are repeated for as long as it lasts."""
        is_late = self._now >= routing.began_at + ROUTING_PATIENCE_S
        for text in list(routing.commands):
            result = yield Command(text)
            if result == "OK":
                routing.commands.remove(text)
            if result == "OK" or is_late:
                self._note_result(text, result)
        routing.next_at = self._now + (CALL_POLL_S if is_late else QUICK_RETRY_S)
        self.audio_problem = None
        if routing.commands and is_late:
            self.audio_problem = f"the module refuses {routing.commands[0]}, so this call may have no sound"

    def _note_result(self, text: str, result: str) -> None:
        if result == "OK":
            self.refused = [each for each in self.refused if each != text]
        elif text not in self.refused and not blames_the_sim(result):
            self.refused.append(text)
            advice = "it is unconfirmed, and we go on" if text in ECHO_COMMANDS else "check the module's profile"
            self.reports.append(Report("command_refused", f"{text} gave {result}; {advice}"))

    def _dial(self, command: str) -> Dialogue:
        self._to_dial = None
        self._last_word = ""
        self._empty_lists = 0
        result = yield Command(command, 180)
        self._dialled_at = self._now
        self._poll_at = 0
        if result not in ("OK", "CONNECT", TIMEOUT, ABORTED):
            self._end(result, normal=False)

    def _hang_up(self) -> Dialogue:
        """Only the list of calls proves it. Another caller may be on that list already."""
        ours = {status.INCOMING} if self.call is CallState.RINGING else {status.DIALLING, status.ALERTING}
        for attempt, texts in enumerate(itertools.cycle(_HANG_UPS)):
            yield from self._send(*texts)
            accepted = self._result == "OK"
            self.status.calls = {}
            listed = yield Command("AT+CLCC")
            states = {state for _, state in self.status.calls.values()}
            is_still_listed = bool(states & {status.ACTIVE, status.HELD, *ours})
            has_no_list = accepted and "ERROR" in listed
            if not is_still_listed and (listed == "OK" or has_no_list):
                break
            if attempt == 2 * len(_HANG_UPS):
                self._set_problem("hang-up", "the module will not hang up; cut its power")
            if accepted:
                yield from self._wait(CALL_POLL_S)
        self._set_problem("hang-up", None)
        if not self._to_dial:
            self._end("hung up", normal=True)

    def _poll_calls(self) -> Dialogue:
        self.status.calls = {}
        self._poll_at = self._now + (IDLE_POLL_S if self.call is CallState.IDLE else CALL_POLL_S)
        result = yield Command("AT+CLCC")
        listed = result == "OK"
        refused = "ERROR" in result and self._sim.ready and not blames_the_sim(result)
        self._refused_lists = self._refused_lists + 1 if refused else 0
        self._set_problem("list", _UNSUPPORTED if self._refused_lists >= EMPTY_LISTS_TO_END else None)
        states = {state for _, state in self.status.calls.values()}
        if self._to_dial:
            return
        if states:
            self._empty_lists = 0
            self._last_word = ""
            if states & {status.ACTIVE, status.HELD}:
                self.call = CallState.ACTIVE
            elif self.call is CallState.IDLE:
                self.call = CallState.DIALLING if states & {status.DIALLING, status.ALERTING} else CallState.RINGING
        elif self.call is not CallState.IDLE:
            if listed:
                self._empty_lists += 1
            too_soon = self.call is CallState.DIALLING and self._now < self._dialled_at + UNLISTED_AFTER_DIAL_S
            if self._last_word or (self._empty_lists >= EMPTY_LISTS_TO_END and not too_soon):
                yield from self._ask_why()
        else:
            self._last_word = ""

    def _ask_why(self) -> Dialogue:
        self.status.cause = ""
        self.status.cause_number = None
        yield Command("AT+CEER")
        cause = self.status.cause
        says_nothing = not cause or re.match(r"(?i)no (rep|cause)", cause)
        if self.status.cause_number == 0 or (self.status.cause_number is None and says_nothing):
            cause = self._last_word or "the call is gone"
        self._end(cause, normal=self.status.cause_number in NORMAL_CLEARING)

    def _end(self, cause: str, normal: bool) -> None:
        self.call = CallState.IDLE
        self.ending = Ending(cause, normal)
        self._to_dial = None
        self._to_answer = False
        self._to_hang_up = False
        self._last_word = ""
        self.status.caller = ""

    def _set_problem(self, subject: str, problem: str | None) -> None:
        if problem is None:
            self._problems.pop(subject, None)
        elif problem != self._problems.get(subject):
            self._problems[subject] = problem
            self._note(self._now, "=", f"problem with the {subject}")
            self.reports.append(Report("module_problem", problem))
