"""Takes and places the calls of a run, plays a script in each, and keeps their traces."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from harness.conform.bearers import DIALLING, Bearer, PipeTelephone
from harness.conform.ear import Ear
from harness.conform.judging import NG
from harness.conform.our_limits import our_limit_in
from harness.conform.settings import ConformConfig
from harness.conform.trace import Signal, Trace
from modem.arrays import Floats, Pcm
from modem.audio.card import FRAME_S
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.link.stream import SILENCE
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.interface import AudioQuality, CallState, MsdArrived, MsdWanted, News
from modem.telephone.numbers import is_emergency
from modem.telephone.sip.message.parser import parse_message
from modem.telephone.sip.message.syntax import SipError

READY_WAIT_S = 30.0
HANG_UP_WAIT_S = 10.0
NO_AUDIO_S = 5.0
LONGEST_CALL_S = 300.0
BETWEEN_CALLS_S = 1.5
# After a trigger has come to nothing, a unit that is simply not there should not cost the whole wait each time.
WAIT_AFTER_NO_CALL_S = 10.0
# Each further try begins this much later, so that a fade that recurs strikes other words.
SHIFT_PER_TRY_FRAMES = 7

Part = Generator[Pcm, None, None]
"""Yields each signal to send, in whole frames, and goes on when that has been sent."""
Script = Callable[["Call"], Part]


class Call:
    """What a script can see and do."""

    def __init__(self, tester: "Tester", trace: Trace) -> None:
        self.trace, self.tables, self.config = trace, tester.tables, tester.config
        self.limits, self.telephone = tester.config.limits, tester.bearer.telephone
        self.dials = DIALLING in tester.bearer.shows
        self.message = tester.tables.air.control.link_message
        self.news: list[News] = []
        self.inverted = False
        self.is_ng_only = tester.profile == NG

    @property
    def now_s(self) -> float:
        return self.trace.length_s

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> Part:
        yield from self.repeat(SILENCE, seconds, until)

    def repeat(self, signal: Pcm, seconds: float, until: Callable[[], object] = lambda: False) -> Part:
        deadline_s = self.now_s + seconds - FRAME_S / 2
        while self.now_s < deadline_s and not until():
            yield signal


class Tester:
    def __init__(
        self, bearer: Bearer, tables: CodeTables, config: ConformConfig, plays_vehicle: bool, profile: str | None = None
    ) -> None:
        self.bearer = bearer
        self.tables = tables
        self.config = config
        self.profile = profile
        self.script = ""
        self.attempt = 1
        self.run = 1
        self.traces: list[Trace] = []
        self.caller = self.return_address = ""
        self.msd = b""
        """What a tester that plays the vehicle sends when it is asked by INFO."""
        self._telephone, self._plays_vehicle = bearer.telephone, plays_vehicle
        self._now = bearer.pause()
        self._call: Call | None = None
        self._frames: Iterator[Pcm] = iter(())
        self._signals: dict[bytes, Signal] = {}
        self._triggered: tuple[float, float] | None = None
        self._heard_at = 0.0
        self._script_over = self._unreachable = False

    def get_ready(self) -> None:
        telephone = self._telephone
        self._tick()
        if not self._until(lambda: telephone.ready and telephone.registered, READY_WAIT_S):
            raise EcallError(f"the tester's own telephone is not ready: {telephone.problem or 'it has no network'}")

    def title(self, call: str = "") -> str:
        parts = [self.script, call]
        if self.run > 1:
            parts.append(f"run {self.run}")
        if self.attempt > 1:
            parts.append(f"try {self.attempt}")
        return ", ".join(filter(None, parts))

    def pause(self, seconds: float) -> None:
        self._until(lambda: False, seconds)

    def trigger(self, script: Script, acknowledge_ng: bool = False, refusal: int | None = None) -> Trace:
        """Has the IVS call, and takes that call."""
        behaviour, bearer = self.config.tester, self.bearer
        self._until(lambda: self._telephone.state is CallState.IDLE, HANG_UP_WAIT_S)
        self._signals.clear()
        earliest = bearer.wall_clock()
        bearer.trigger()
        wait_s = min(behaviour.wait_s, WAIT_AFTER_NO_CALL_S if self._unreachable else math.inf)
        self._until(lambda: self._rings() or bearer.trouble(), wait_s)
        self._triggered, self._unreachable = (earliest, bearer.wall_clock()), not self._rings()
        if self._unreachable:
            return self._no_call(bearer.trouble() or f"no call came within {wait_s:g} s of the trigger")
        for _ in range(behaviour.refuse * (DIALLING in bearer.shows)):
            self.bearer.refuse(behaviour.refusal_status)
            self._until(lambda: not self._rings(), HANG_UP_WAIT_S)
            self._signals.clear()
            if not self._until(self._rings, self.config.limits.redial_s):
                return self._no_call(f"it did not call again within {self.config.limits.redial_s:g} s of a refusal")
        return self._answer(script, acknowledge_ng, refusal)

    def watch_for_redial(self, trace: Trace, seconds: float, script: Script) -> None:
        if DIALLING not in self.bearer.shows or trace.failure:
            return
        began = self._now
        self._signals.clear()
        if self._until(self._rings, seconds):
            trace.redial_s = self._now - began
            trace.redial = self._answer(script, acknowledge_ng=self.profile == NG, title="redial")
            trace.redial.is_redial = True
        trace.watched_s = seconds

    def take_stray_calls(self, script: Script) -> None:
        """So that a unit that redials is at rest again before the next trigger."""
        for _ in range(3 * (DIALLING in self.bearer.shows)):
            self._signals.clear()
            if not self._until(self._rings, BETWEEN_CALLS_S):
                return
            stray = self._answer(script, acknowledge_ng=self.profile == NG, title="a call that was not asked for")
            stray.script = "stray"

    def dial(
        self, target: str, script: Script, msd: bytes | None = None, wait_s: float = 0.0, title: str = ""
    ) -> Trace:
        if any(is_emergency(each) for each in (target.partition(" ")[0], self.caller) if each):
            raise EcallError(f"{target} may reach the emergency services, and the tester never dials those")
        self._until(lambda: self._telephone.state is CallState.IDLE, HANG_UP_WAIT_S)
        self.pause(BETWEEN_CALLS_S * (DIALLING in self.bearer.shows))
        self._signals.clear()
        call, began = self._new_call(title), self._now
        self._telephone.dial(target, msd)
        wait_s = wait_s or min(self.config.tester.wait_s, WAIT_AFTER_NO_CALL_S if self._unreachable else math.inf)
        self._until(lambda: self._telephone.state is not CallState.DIALLING, wait_s)
        call.trace.waited_s = self._now - began
        trace = self._play(call, script)
        if not trace.connected:
            trace.ending = self._why_not(wait_s, trace)
        if self._plays_vehicle:
            self._unreachable = not (trace.connected or trace.final)
            if not (trace.connected or trace.failure):
                trace.failure = f"our call was {trace.ending}"
        return trace

    def _why_not(self, wait_s: float, trace: Trace) -> str:
        if trace.waited_s >= wait_s:
            return f"not answered within {wait_s:g} s"
        if trace.final:
            return f"refused with {trace.final.message.summary}"
        return f"not connected: {self._telephone.ending.cause}"

    def _rings(self) -> bool:
        return self._telephone.state is CallState.RINGING

    def _no_call(self, why: str) -> Trace:
        trace = self._new_call("").trace
        self._call = None
        trace.connected = False
        trace.signals = [replace(each, at_s=each.at_s - self._now) for each in self._signals.values()]
        trace.our_limit = our_limit_in(trace.signals)
        if not trace.our_limit:
            trace.failure = why
        return trace

    def _new_call(self, title: str) -> Call:
        title = self.title(title)
        ears = Ear(self.tables, decodes=self.script != "bad-crc"), Ear(self.tables, uplink=False)
        trace = Trace(title, *ears, self.script, self.attempt, self.run, triggered=self._triggered)
        self.traces.append(trace)
        if isinstance(self._telephone, PipeTelephone):
            self._telephone.call_title = title
        self._call = Call(self, trace)
        return self._call

    def _answer(
        self, script: Script, acknowledge_ng: bool = False, refusal: int | None = None, title: str = ""
    ) -> Trace:
        call, telephone = self._new_call(title), self._telephone
        self._until(lambda: not self._rings(), self.config.tester.ring_s * (DIALLING in self.bearer.shows))
        self.caller, self.return_address = telephone.caller, telephone.return_address
        if acknowledge_ng:
            telephone.confirm_msds(True)
        if self._rings():
            telephone.answer() if refusal is None else self.bearer.refuse(refusal)
        self._until(lambda: not self._rings(), HANG_UP_WAIT_S)
        self.caller = telephone.caller or self.caller
        trace = self._play(call, script)
        if not trace.connected:
            trace.our_limit = our_limit_in(trace.signals)
        if not trace.connected and refusal is None and not trace.our_limit:
            trace.failure = trace.failure or f"the call ended before it was connected: {telephone.ending.cause}"
        return trace

    def _play(self, call: Call, script: Script) -> Trace:
        trace, telephone, began = call.trace, self._telephone, self._now
        trace.connected = telephone.state is CallState.ACTIVE
        self._frames, self._script_over, self._heard_at = self._frames_of(call, script), False, self._now

        def over() -> bool:
            return (
                self._script_over or telephone.state is not CallState.ACTIVE or self._now > self._heard_at + NO_AUDIO_S
            )

        self._until(over, LONGEST_CALL_S)
        if trace.connected and not self._script_over:
            if telephone.state is CallState.ACTIVE:
                raise EcallError(self.bearer.board.problem or "the tester's own sound card has stopped")
            trace.hung_up_s = trace.length_s
        if telephone.problem and DIALLING not in self.bearer.shows:
            trace.failure = f"after {trace.length_s:.2f} s {telephone.problem}"
        self._call = None
        telephone.hang_up()
        self._until(lambda: telephone.state is CallState.IDLE, HANG_UP_WAIT_S)
        trace.uplink.finish(), trace.downlink.finish()  # type: ignore[func-returns-value]
        if isinstance(telephone, PipeTelephone):
            self._note_the_line(call, telephone)
        signals = list(self._signals.values())
        ours = next((each.message.get("call-id") for each in signals if each.message.method == "INVITE"), None)
        trace.signals = [
            replace(each, at_s=each.at_s - began) for each in signals if each.message.get("call-id") == ours
        ]
        return trace

    def _note_the_line(self, call: Call, pipe: PipeTelephone) -> None:
        if pipe.line is None:
            call.trace.line_is_perfect = True
            return
        said = [-frame for frame in pipe.unit_said] if call.inverted else pipe.unit_said
        call.trace.at_the_unit = (pipe.unit_heard, said) if self._plays_vehicle else (said, pipe.unit_heard)

    def _frames_of(self, call: Call, script: Script) -> Iterator[Pcm]:
        yield from [SILENCE] * (SHIFT_PER_TRY_FRAMES * (self.attempt - 1))
        for signal in script(call):
            yield from np.reshape(signal, (-1, FRAME_SAMPLES))

    def _process(self, heard: Floats) -> Pcm | None:
        call, self._heard_at = self._call, self._now
        if call is None or self._script_over or not call.trace.connected:
            return None
        sent = next(self._frames, None)
        if sent is None:
            self._script_over = True
            return None
        sent, heard = (-sent, -heard) if call.inverted else (sent, heard)
        call.trace.uplink.push(sent if self._plays_vehicle else heard)
        call.trace.downlink.push(heard if self._plays_vehicle else sent)
        return sent

    def _until(self, condition: Callable[[], object], limit_s: float) -> bool:
        deadline = self._now + limit_s
        while not condition():
            if self._now >= deadline:
                return False
            self._tick()
        return True

    def _tick(self) -> None:
        bearer, telephone = self.bearer, self._telephone
        self._now = bearer.pause()
        was_active = telephone.state is CallState.ACTIVE
        for news in telephone.step(self._now):
            if isinstance(news, MsdWanted):
                telephone.send_msd(self.msd)
            elif isinstance(news, MsdArrived) and telephone.state is CallState.ACTIVE and self._call:
                self._call.news.append(news)
            elif isinstance(news, AudioQuality) and self.traces:
                self.traces[-1].packets_lost = news.lost + (news.far_end_lost or 0)
        for _ in bearer.board.turns(self._now):
            if was_active:  # else the script is not in place yet
                telephone.carry(self._now, self._process)
        while bearer.tapped:
            ours, data = bearer.tapped.pop(0)
            with contextlib.suppress(SipError):
                self._signals.setdefault(data, Signal(self._now, ours == self._plays_vehicle, parse_message(data)))
