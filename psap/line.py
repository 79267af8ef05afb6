"""One telephone line: finds where calls begin and end, and keeps each one's record and recording.

With a module, the module says. Without one, a call begins with the first modem signal and ends in silence.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modem.arrays import Floats, Pcm
from modem.audio.recorder import Recorder, Recording
from modem.audio.voice import level_dbfs
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard
from modem.link.psap_modem import PsapModem
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ, Message
from modem.telephone.at.driver import CallState
from modem.telephone.at.wired import WiredPhone
from modem.telephone.numbers import dialable, is_emergency
from psap.answer import Answer, Phase
from psap.config import LineConfig, PsapConfig
from psap.store.clerk import Clerk
from psap.store.database import RECORDINGS
from psap.store.records import CallRecord, StoredMsd, new_call_id

PRE_ROLL_FRAMES = 125
QUIET_DBFS = -45.0
QUIET_UNTIL_ENDED_S = 20.0
LONGEST_CALL_S = 3600.0
NO_ANSWER_S = 60.0
MAX_EVENTS = 1000


@dataclass(frozen=True)
class Office:
    """What all the lines share."""

    config: PsapConfig
    tables: CodeTables
    clerk: Clerk
    recorder: Recorder
    log: Callable[[Report], None]
    wall_clock: Callable[[], float]
    source: str = "line"


class Line:
    def __init__(self, config: LineConfig, office: Office, module: WiredPhone | None) -> None:
        self.config, self.module, self._office = config, module, office
        self.call: CallRecord | None = None
        self.answer: Answer | None = None
        self._modem = self._new_modem()
        self._recording: Recording | None = None
        self._pre_roll: deque[tuple[Pcm, Pcm]] = deque(maxlen=PRE_ROLL_FRAMES)
        self._sample = self._call_start_sample = 0
        self._last_heard: Floats = np.zeros(FRAME_SAMPLES, np.float32)
        self._began_at = self._loud_at = 0.0
        self._answering = self._hanging_up = False
        self._calling_back: tuple[str, float] | None = None

    @property
    def voice(self) -> bool:
        return self.answer is not None and self.answer.phase is Phase.OPERATOR

    def describe(self) -> dict[str, Any]:
        answer, call, module = self.answer, self.call, self.module
        state = "listening"
        if module:
            state = module.phone.call.name.lower() if module.phone.ready else "out of order"
        return {
            "channel": self.config.channel,
            "name": self.config.label,
            "state": answer.phase.value if answer else state,
            "call": call and call.id,
            "level_dbfs": round(level_dbfs(self._last_heard)),
            "can_dial": module is not None,
        }

    def call_back(self, number: str, now: float) -> None:
        assert self.module
        if is_emergency(number):
            raise EcallError(f"{number} may reach the emergency services, and is not dialled")
        self.module.phone.dial(f"ATD{dialable(number)};")
        self._calling_back = number, now
        self._report(Report("calling_back", f"calling {number} back"))

    def step(self, now: float) -> None:
        if self.module:
            for report in self.module.step(now):
                self._report(report)
            self._follow_module(self.module, now)
        if not (self.answer and self.call):
            return
        self.answer.step(now, self._office.clerk.has_msds_of(self.call))
        if self.module:
            if self.answer.wants_hang_up and not self._hanging_up:
                self._hanging_up = True
                self.module.phone.hang_up()
            self.module.phone.audio_path = "voice_path" if self.voice else "modem_path"
        elif self.answer.wants_hang_up:
            self.end("cleared down")
        elif not self.voice or level_dbfs(self._last_heard) > QUIET_DBFS:
            self._loud_at = now
        if (
            not self.module
            and self.voice
            and now > min(self._loud_at + QUIET_UNTIL_ENDED_S, self._began_at + LONGEST_CALL_S)
        ):
            self.end("the line fell silent")

    def process(self, now: float, heard: Floats, microphone: Floats | None) -> Floats | Pcm | None:
        """One frame in; the frame to send, if any. `microphone` is None unless the headset is on this line."""
        self._last_heard = heard
        if self.module and not self.answer:
            return None
        sent: Floats | Pcm
        sent, events = self._modem.process(heard)
        for event in events:
            self._take(event, now)
        self._sample += FRAME_SAMPLES
        if not (self.answer and self._recording):
            self._pre_roll.append((heard.clip(-32768, 32767).astype(np.int16), sent))
            return sent
        if events:
            self.answer.take(events, now)
        if self.answer.phase is Phase.TONE and (tone := self.answer.tone_frame()) is not None:
            sent = tone
        elif self.voice and microphone is not None:
            sent = microphone
        self._recording.add(heard, sent)
        return sent

    def end(self, reason: str) -> None:
        if self.call and self._recording:
            self._report(Report("ended", f"call ended: {reason}"))
            self._update(ended=self._office.wall_clock(), end_reason=reason)
            self._recording.close()
        self.call = self.answer = self._recording = None

    def _new_modem(self) -> PsapModem:
        tables, config = self._office.tables, self._office.config
        return PsapModem(
            tables, auto_acknowledge=False, link_acks=config.calls.link_acks, proposals=config.non_standard
        )

    def _follow_module(self, module: WiredPhone, now: float) -> None:
        phone = module.phone
        if phone.call is CallState.IDLE:
            if self._calling_back and not self.call:
                self._report(Report("call_back_failed", f"the call-back failed: {phone.ending.cause}"))
            self.end(phone.ending.cause)
            self._answering = self._hanging_up = False
            self._calling_back, phone.audio_path = None, "modem_path"
        elif phone.call is CallState.RINGING and not self._answering:
            self._answering = True
            phone.answer()
            self._report(Report("ringing", "ringing"))
        elif phone.call is CallState.DIALLING and now > (self._calling_back or ("", math.inf))[1] + NO_ANSWER_S:
            phone.hang_up()
        elif phone.call is CallState.ACTIVE and not self.call:
            self._modem, self._sample = self._new_modem(), 0
            answer = self._begin(now, "call-back" if self._calling_back else self._office.source)
            if self._calling_back:
                answer.to_operator()
            elif not self._answering:  # the module kept this call up while we restarted
                answer.request(now)
        caller = self._calling_back[0] if self._calling_back else phone.status.caller
        if self.call and caller and not self.call.caller:
            self._update(caller=caller)

    def _begin(self, now: float, source: str) -> Answer:
        office, pre_roll_samples = self._office, len(self._pre_roll) * FRAME_SAMPLES
        started = office.wall_clock() - pre_roll_samples / SAMPLE_RATE_HZ
        call_id = new_call_id(started)
        self.call = CallRecord(call_id, started, source, self.config.label, office.tables.label, "", f"{call_id}.wav")
        self._recording = Recording(office.recorder, office.config.data / RECORDINGS / f"{call_id}.wav")
        while self._pre_roll:
            self._recording.add(*self._pre_roll.popleft())
        self._call_start_sample, self._began_at, self._loud_at = self._sample - pre_roll_samples, now, now
        calls = office.config.calls
        # A line that listens has no moment of answering at which to pull.
        self.answer = Answer(self._modem, calls if self.module else replace(calls, mode="push"), self._report, now)
        self._report(Report("answered", "call answered" if self.module else "modem signal heard"))
        self._update()
        return self.answer

    def _take(self, event: Event, now: float) -> None:
        sends = isinstance(event, MessageHeard) and event.message is Message.SEND and event.reliable
        if not self.module and (sends or isinstance(event, SyncHeard | MsdReceived)):
            done = (
                self.call and self.call.msds and self.answer and self.answer.phase in (Phase.OPERATOR, Phase.CLEARING)
            )
            if done and sends:
                self.end("another call began")
            if not self.call:
                self._begin(now, self._office.source)
        if not (self.call and self.answer):
            return
        at_s = (event.at_sample - self._call_start_sample) / SAMPLE_RATE_HZ
        if not isinstance(event, MsdReceived):
            self._report(Report.of(event), at_s)
            return
        msd, previous = StoredMsd.of(event, at_s), self.call.msds[-1] if self.call.msds else None
        if previous and not self.module and previous.vin != msd.vin and not self.answer.requested:
            self.end("another vehicle was heard")
            self._begin(now, self._office.source)
            self._take(event, now)
            return
        self._report(Report(event.name, event.describe(), {"hex": event.payload.hex()}), at_s)
        if not previous or previous.payload != event.payload or self.answer.requested:
            self._update(msds=(*self.call.msds, msd))

    def _report(self, report: Report, at_s: float | None = None) -> None:
        call = self.call
        self._office.log(
            replace(report, details={"line": self.config.label, "call": call and call.id, **report.details})
        )
        if call and len(call.events) < MAX_EVENTS:
            at_s = (self._sample - self._call_start_sample) / SAMPLE_RATE_HZ if at_s is None else at_s
            self.call = replace(call, events=(*call.events, (at_s, report.name, report.text)))
            self._office.clerk.submit(self.call, urgent=False)

    def _update(self, **changes: Any) -> None:
        assert self.call
        self.call = replace(self.call, **changes)
        self._office.clerk.submit(self.call, urgent=True)
