"""One telephone line: answers its calls, and keeps each one's record and recording."""

import enum
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from modem.arrays import Floats, Pcm
from modem.audio.recorder import Recorder, Recording
from modem.audio.voice import level_dbfs
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard, UplinkLost
from modem.link.psap_modem import PsapModem
from modem.msd.codec import is_whole_msd
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ, Message
from modem.telephone.interface import (
    Attachment,
    AudioQuality,
    CallState,
    Located,
    MsdArrived,
    MsdUnavailable,
    News,
    Rang,
    Refusal,
    Telephone,
)
from modem.telephone.numbers import is_emergency
from psap.answer import Answer, Phase
from psap.config import CallsConfig, PsapConfig
from psap.store.clerk import Clerk
from psap.store.network_data import NetworkData
from psap.store.records import CallRecord, StoredMsd, new_call_id
from psap.store.schema import RECORDINGS

PRE_ROLL_FRAMES = 125
NO_ANSWER_S = 60.0
MAX_EVENTS = 1000
# While nothing happens in a call, its timers are looked at only this often.
REST_S = 0.2
_CALM_PHASES = (Phase.TRANSFER, Phase.ACKNOWLEDGING, Phase.OPERATOR)
_ACKNOWLEDGING, _TONE = Phase.ACKNOWLEDGING, Phase.TONE  # an enum's members are slow to look up at every frame


class _Stage(enum.Enum):
    """How far we have taken the telephone's present call."""

    FREE = enum.auto()
    RUNG = enum.auto()
    ANSWERING = enum.auto()
    CONNECTED = enum.auto()
    HANGING_UP = enum.auto()


@dataclass(frozen=True)
class _CallBack:
    caller: str
    return_address: str
    incident: str
    give_up_at: float


@dataclass(frozen=True)
class Office:
    """What all the lines share."""

    config: PsapConfig
    tables: CodeTables
    clerk: Clerk
    recorder: Recorder
    log: Callable[[Report], None]
    wall_clock: Callable[[], float]


class Line:
    def __init__(self, name: str, channel: int | None, office: Office, telephone: Telephone, source: str) -> None:
        self.name, self.telephone = name, telephone
        self._channel, self._office, self._source = channel, office, source
        self.call: CallRecord | None = None
        self.last_call: CallRecord | None = None
        self.answer: Answer | None = None
        self.headset: Callable[[Floats], Floats] | None = None
        """While it is on this line: takes what the caller says, and gives what the operator says."""
        self._modem = self._new_modem()
        self._recording: Recording | None = None
        self._pre_roll: deque[tuple[Floats, Floats | Pcm]] = deque(maxlen=PRE_ROLL_FRAMES)
        self._sample = self._call_start_sample = 0
        self._now = self._resting_until = 0.0
        self._stage = _Stage.FREE
        self._calling_back: _CallBack | None = None
        self._early_events: list[tuple[float, str, str]] = []
        self._early_data = NetworkData()
        self.refusal: str | None = None
        """Why this line refuses its caller, whose MSD is still stored and acknowledged."""

    @property
    def voice(self) -> bool:
        return self.answer is not None and self.answer.phase is Phase.OPERATOR

    @property
    def free(self) -> bool:
        """To call someone back."""
        telephone = self.telephone
        return telephone.can_dial and telephone.ready and telephone.state is CallState.IDLE

    def describe(self) -> dict[str, Any]:
        answer, call = self.answer, self.call
        return {
            "channel": self._channel,
            "name": self.name,
            "state": answer.phase.value if answer else self.telephone.condition,
            "call": call and call.id,
            "level_dbfs": round(level_dbfs(self.telephone.heard)),
            "can_dial": self.telephone.can_dial,
            "headset": self.headset is not None,
        }

    def is_with(self, call: CallRecord) -> bool:
        """Whether this line has that call's vehicle, or is calling it."""
        party = self._calling_back or self.call
        if not party:
            return False
        same_incident = (call.incident or call.id) in (party.incident, self.call and self.call.id)
        return same_incident or bool(party.caller and party.caller == call.caller)

    def call_back(self, call: CallRecord, now: float) -> None:
        caller, return_address = call.caller, call.return_address
        if caller and is_emergency(caller):
            raise EcallError(f"{caller} may reach the emergency services, and is not dialled")
        self.telephone.dial(return_address or caller)
        self._calling_back = _CallBack(caller, return_address, call.incident or call.id, now + NO_ANSWER_S)
        self._report(Report("calling_back", f"calling {caller or 'the caller'} back"))

    def wake(self) -> None:
        self._resting_until = 0.0

    def step(self, now: float) -> None:
        self._now, telephone = now, self.telephone
        if now < self._resting_until and not telephone.has_signalling:
            return
        for news in telephone.step(now):
            self._hear(news)
            self.wake()
        if now < self._resting_until and telephone.state is CallState.ACTIVE:
            return
        if self.answer and self.call:
            self.answer.step(now, self._office.clerk.has_msds_of(self.call))
        storing = self.answer is not None and self.answer.phase is Phase.STORING
        match telephone.state, self._stage:
            case CallState.IDLE, _:
                self._telephone_idle()
            case CallState.RINGING, _Stage.FREE | _Stage.RUNG if not storing:
                self._stage = _Stage.ANSWERING
                if self.refusal:
                    telephone.refuse(Refusal.BUSY, self.refusal)
                else:
                    telephone.answer()
            case CallState.DIALLING, _ if self._calling_back and now > self._calling_back.give_up_at:
                telephone.hang_up()
            case CallState.ACTIVE, _Stage.FREE | _Stage.RUNG | _Stage.ANSWERING:
                self._connected()
            case CallState.ACTIVE, _Stage.CONNECTED if self.answer and self.answer.wants_hang_up:
                self._stage = _Stage.HANGING_UP
                telephone.hang_up()
        if self.call and not self.call.caller and telephone.caller:  # a module may give it late
            self._update(caller=telephone.caller)
        telephone.use_voice(self.voice)
        calm = self._stage is _Stage.CONNECTED and self.answer is not None and self.answer.phase in _CALM_PHASES
        idle = self.call is None and not telephone.has_signalling
        self._resting_until = now + REST_S * (calm or idle)

    def process(self, heard: Floats) -> Floats | Pcm:
        """One frame in, and the frame to send."""
        sent: Floats | Pcm
        sent, events = self._modem.process(heard)
        for event in events:
            self._take(event)
        self._sample += FRAME_SAMPLES
        if not (self.answer and self._recording):
            self._pre_roll.append((heard, sent))
            return sent
        if events:
            self.answer.take(events, self._now)
            self.wake()
        phase = self.answer.phase
        if phase is _ACKNOWLEDGING:
            if not self._modem.busy:  # people are not to wait for a rest to end
                self.wake()
        elif phase is _TONE and (tone := self.answer.tone_frame()) is not None:
            sent = tone
        elif self.headset and self.voice:
            sent = self.headset(heard)
        self._recording.add(heard, sent)
        return sent

    def end(self, reason: str) -> None:
        if self.call and self._recording:
            self._report(Report("ended", f"call ended: {reason}"))
            self._update(ended=self._office.wall_clock(), end_reason=reason)
            self._recording.close()
            self.last_call = self.call
        self.call = self.answer = self._recording = None

    def abort(self) -> None:
        """After an exception that nobody expected. The caller is filed, with whatever the telephone still has."""
        self.telephone.abort()
        self._modem = self._new_modem()
        if self._stage is _Stage.FREE and self.telephone.state is CallState.RINGING:
            self._stage = _Stage.RUNG
        if self.answer:
            self.answer = Answer(self._modem, self._office.config.calls, self._report, self._now, self.telephone)
        self.wake()

    def _new_modem(self) -> PsapModem:
        tables, config = self._office.tables, self._office.config
        return PsapModem(
            tables,
            auto_acknowledge=False,
            link_acks=config.calls.link_acks,
            proposals=config.non_standard,
            pace=config.pace,
        )

    def _hear(self, news: News) -> None:
        match news:
            case Report():
                self._report(news)
            case Rang(text=text):
                self._stage = _Stage.RUNG
                self._report(Report("ringing", text))
            case MsdArrived(payload=payload):
                answer = self.answer or self._begin(self._office.config.calls)
                msd = StoredMsd.beside(payload, (self._sample - self._call_start_sample) / SAMPLE_RATE_HZ)
                self._report(Report("msd_received", "has an MSD from the SIP body", {"hex": msd.payload.hex()}))
                self._add_msd(msd)
                answer.take_beside(is_whole_msd(payload), self._now)
            case MsdUnavailable() if self.answer:
                self.answer.take_failure(news, self._now)
            case Located() | Attachment() | AudioQuality() if self.call:
                self._update(network=self.call.network.with_news(news))
            case Located() | Attachment() | AudioQuality():
                self._early_data = self._early_data.with_news(news)

    def _telephone_idle(self) -> None:
        cause = self.telephone.ending.cause
        if self._calling_back and not self.call:
            self._report(Report("call_back_failed", f"the call-back failed: {cause}"))
        elif self._stage in (_Stage.RUNG, _Stage.ANSWERING) and not self.call:
            self._begin(self._office.config.calls)  # the operator must know of a caller who never got through
        self.end(cause)
        self._stage, self._calling_back, self._early_events = _Stage.FREE, None, []
        self._early_data = NetworkData()

    def _connected(self) -> None:
        if not self.call and self._sample:
            self._modem, self._sample = self._new_modem(), 0
        answer = self.answer or self._begin(self._office.config.calls)
        self._report(Report("answered", "call answered", {"caller": self.telephone.caller}))
        if self._calling_back:
            answer.to_operator(beside=True)
        elif self._stage is _Stage.FREE:  # the telephone kept this call up while we restarted
            answer.request(self._now)
        self._stage = _Stage.CONNECTED

    def _begin(self, calls: CallsConfig) -> Answer:
        office, pre_roll_samples = self._office, len(self._pre_roll) * FRAME_SAMPLES
        started = office.wall_clock() - pre_roll_samples / SAMPLE_RATE_HZ
        call_id, party = new_call_id(started), self._calling_back or self.telephone
        source = "call-back" if self._calling_back else self._source
        self.call = CallRecord(call_id, started, source, self.name, office.tables.label, party.caller, f"{call_id}.wav")
        self._recording = Recording(office.recorder, office.config.data / RECORDINGS / f"{call_id}.wav")
        while self._pre_roll:
            self._recording.add(*self._pre_roll.popleft())
        self._call_start_sample = self._sample - pre_roll_samples
        self.answer = Answer(self._modem, calls, self._report, self._now, self.telephone, office.config.pace == "quick")
        incident = self._calling_back.incident if self._calling_back else ""
        self._update(
            return_address=party.return_address,
            events=tuple(self._early_events),
            network=self._early_data,
            incident=incident,
            taken=bool(incident),
        )
        return self.answer

    def _begin_on_modem_signal(self, why_the_last_ended: str) -> bool:
        if not self.telephone.begin_on_modem_signal():
            return False
        self.end(why_the_last_ended)
        self._begin(replace(self._office.config.calls, mode="push"))  # it has no moment of answering at which to pull
        self._report(Report("answered", "modem signal heard"))
        self._stage = _Stage.CONNECTED
        return True

    def _take(self, event: Event) -> None:
        sends = isinstance(event, MessageHeard) and event.message is Message.SEND and event.reliable
        if self.call and self.answer:
            another = sends and bool(self.call.msds) and self.answer.phase in (Phase.OPERATOR, Phase.CLEARING)
        else:
            another = sends or isinstance(event, SyncHeard | MsdReceived)
        if another:
            self._begin_on_modem_signal("another call began")
        if not (self.call and self.answer):
            return
        at_s = (event.at_sample - self._call_start_sample) / SAMPLE_RATE_HZ
        if not isinstance(event, MsdReceived):
            self._report(Report.of(event), at_s)
            if isinstance(event, UplinkLost) and not self.call.msds:
                self._update()  # the desk says so at once
            return
        msd, previous = StoredMsd.of(event, at_s), self.call.msds[-1] if self.call.msds else None
        stranger = previous and previous.vin != msd.vin and not self.answer.requested
        if stranger and self._begin_on_modem_signal("another vehicle was heard"):
            self._take(event)
            return
        self._report(Report(event.name, event.describe(), {"hex": event.payload.hex()}), at_s)
        if not previous or previous.payload != event.payload or self.answer.requested:
            self._add_msd(msd)

    def _add_msd(self, msd: StoredMsd) -> None:
        assert self.call
        self._update(msds=(*self.call.msds, msd))

    def _report(self, report: Report, at_s: float | None = None) -> None:
        call = self.call
        self._office.log(
            Report(report.name, report.text, {"line": self.name, "call": call and call.id, **report.details})
        )
        if call and len(call.events) < MAX_EVENTS:
            at_s = (self._sample - self._call_start_sample) / SAMPLE_RATE_HZ if at_s is None else at_s
            self.call = call.with_event(at_s, report.name, report.text)
            self._office.clerk.submit(self.call, urgent=False)
        elif not call and self._stage in (_Stage.RUNG, _Stage.ANSWERING):
            self._early_events.append((0.0, report.name, report.text))

    def _update(self, **changes: Any) -> None:
        assert self.call
        self.call = replace(self.call, **changes)
        self._office.clerk.submit(self.call, urgent=True)
