"""One telephone line: answers its calls, calls back, and passes each frame between the telephone and the modem."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modem.arrays import Floats, Pcm
from modem.audio.cards.voice import level_dbfs
from modem.errors import EcallError
from modem.host.reports import Report
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard, UplinkLost
from modem.msd.codec import is_whole_msd
from modem.phy.waveforms import FRAME_SAMPLES, MESSAGE_SAMPLES, SAMPLE_RATE_HZ, Message
from modem.telephone.interface import (
    Attachment,
    AudioQuality,
    CallState,
    Ending,
    Located,
    MsdArrived,
    MsdUnavailable,
    News,
    Rang,
    Refusal,
    Telephone,
)
from modem.telephone.numbers import is_emergency
from psap.config import CallsConfig
from psap.incidents.events import ClearedAutomatically
from psap.incidents.msd import StoredMsd
from psap.lines.answer import Answer
from psap.lines.bridge.bridge import Bridge
from psap.lines.context import LineContext
from psap.lines.end import ModemSettings, PsapEnd
from psap.lines.in_band import Phase
from psap.lines.live_call import LiveCall
from psap.lines.orders import REQUEST_MSD, OpenOrders
from psap.lines.outcomes import (
    CallBackAnswered,
    CallBackFailed,
    CallOver,
    MsdCame,
    Outcome,
    RequestRefused,
    TransferTimedOut,
)
from psap.lines.pre_roll import PreRoll
from psap.lines.trial import BEFORE_CALL_BACK_S
from psap.lines.turns import Need

NO_ANSWER_S = 60.0
MAX_EARLY_STEPS = 100
# A vehicle stops sending after two ACKs. They follow the store's write, and the message that is under way.
FIRST_ACKS_SAMPLES = 4 * MESSAGE_SAMPLES
# While nothing happens in a call, its timers are looked at only this often.
REST_S = 0.2
_CALM_PHASES = (Phase.TRANSFER, Phase.ACKNOWLEDGING, Phase.OPERATOR)
_PATIENT_PHASES = (Phase.STORING, Phase.ACKNOWLEDGING, Phase.OPERATOR)
# An enum's members are slow to look up at every frame.
_ACKNOWLEDGING = Phase.ACKNOWLEDGING
_OPERATOR = Phase.OPERATOR
_TONE = Phase.TONE


class _Stage(enum.Enum):
    """How far we have taken the telephone's present call."""

    FREE = enum.auto()
    RUNG = enum.auto()
    ANSWERING = enum.auto()
    CONNECTED = enum.auto()
    HANGING_UP = enum.auto()


@dataclass(frozen=True)
class CallBack:
    """Whom to call, and for whom."""

    call_id: str
    caller: str
    return_address: str
    operator: str
    is_for_a_trial: bool = False

    def __post_init__(self) -> None:
        if self.caller and is_emergency(self.caller):
            raise EcallError(f"{self.caller} may reach the emergency services, and is not dialled")


class Line:
    """A call gets its record when it brings data, is connected, or ends, whichever comes first."""

    def __init__(self, name: str, channel: int | None, context: LineContext, telephone: Telephone, source: str) -> None:
        self.name = name
        self.telephone = telephone
        telephone.in_batches = True
        self.call: LiveCall | None = None
        self.calling_back: CallBack | None = None
        self.orders = OpenOrders(context)
        self.bridge: Bridge | None = None
        self.why_refuse: Callable[[Line], str | None] | None = None
        """Asked before each answer. A caller who is refused still has the MSD stored and acknowledged."""
        self.connected_at = 0.0
        self._channel = channel
        self._context = context
        self._source = source
        config = context.config
        settings = ModemSettings(context.tables, config.calls.link_acks, config.pace, config.non_standard)
        self._end = PsapEnd(settings, telephone, self._take, self.report, self._take_outcome)
        self._pre_roll = PreRoll()
        self._sample = 0
        self._call_start_sample = 0
        self._msd_sample = 0
        self._now = 0.0
        self._resting_until = 0.0
        self._stage = _Stage.FREE
        self._give_up_at = 0.0
        self._own_ending: Ending | None = None
        """Why we hung up, where the telephone would only say that we did."""
        self._early_steps: list[Report] = []
        self._is_cleared_automatically = False

    @property
    def answer(self) -> Answer | None:
        return self._end.answer

    @property
    def voice(self) -> bool:
        return self._end.voice

    @property
    def can_call_back(self) -> bool:
        telephone = self.telephone
        return telephone.can_dial and telephone.ready and telephone.state is CallState.IDLE

    @property
    def is_dialling(self) -> bool:
        return self.calling_back is not None and self.call is None and self._own_ending is None

    @property
    def has_a_test_call(self) -> bool:
        """One that has not been told to go."""
        return self.call is not None and self._own_ending is None and self.call.is_test

    @property
    def need(self) -> Need:
        answer = self._end.answer
        if self.bridge and self.bridge.carries_sound:
            return Need.CONVERSATION
        phase = answer.in_band.phase if answer and answer.in_band else None
        if phase is _ACKNOWLEDGING and self._sample < self._msd_sample + FIRST_ACKS_SAMPLES:
            return Need.FIRST_ACKS
        if phase in _PATIENT_PHASES:
            return Need.LITTLE
        return Need.MSD

    def describe(self) -> dict[str, Any]:
        answer = self.answer
        call = self.call
        calling_back = self.calling_back
        bridge = self.bridge
        return {
            "channel": self._channel,
            "name": self.name,
            "state": answer.description if answer else self.telephone.condition,
            "call": call.id if call else None,
            "calling_back": calling_back.call_id if calling_back and not call else None,
            "level_dbfs": round(level_dbfs(self.telephone.heard)),
            "can_dial": self.telephone.can_dial,
            "headset": bridge is not None and any(party.kind == "headset" for party in bridge.parties),
            "voice": bridge.describe() if bridge else None,
        }

    def call_back(self, call_back: CallBack, now: float) -> None:
        caller = call_back.caller
        self.telephone.dial(call_back.return_address or caller)
        self.calling_back = call_back
        self._give_up_at = now + NO_ANSWER_S
        self.report(Report("calling_back", f"calling {caller or 'the caller'} back"))

    def hang_up(self, why: str) -> None:
        """In a way that the vehicle takes for no failure, so that it does not call again."""
        self._own_ending = Ending(why, normal=True, plain_words=why)
        self.telephone.hang_up()
        self.wake()

    def wake(self) -> None:
        self._resting_until = 0.0

    def step(self, now: float) -> None:
        self._now = now
        telephone = self.telephone
        bridge = self.bridge
        if bridge and (bridge.legs or bridge.parties) and bridge.step_parties(now):
            self.wake()
        if now < self._resting_until and not telephone.has_signalling:
            return
        for news in telephone.step(now):
            self._hear(news)
            self.wake()
        if now < self._resting_until and telephone.state is CallState.ACTIVE:
            return
        if telephone.state is CallState.ACTIVE and self._stage in (_Stage.FREE, _Stage.RUNG, _Stage.ANSWERING):
            self._connect()
        if self.call:
            self._end.step(now, self.call.msds_are_stored)
        self._follow_telephone()
        self._step_bridge(now)
        self.orders.step(now)
        if self.call and not self.call.caller and telephone.caller and not self.calling_back:
            self.call.identify(telephone.caller, now)
        telephone.use_voice(self.voice)
        if self._may_rest():
            self._resting_until = now + REST_S

    def process(self, heard: Floats) -> Floats | Pcm:
        """One frame or a batch of them in, and as much to send."""
        if len(heard) > FRAME_SAMPLES and self._needs_single_frames():
            return np.concatenate([self.process(each) for each in heard.reshape(-1, FRAME_SAMPLES)], dtype=np.float32)
        sent = self._end.process(self._now, heard)
        self._sample += len(heard)
        call = self.call
        answer = self._end.answer
        if not (call and answer and answer.in_band):
            self._pre_roll.add(heard, sent)
            return sent
        modem = self._end.modem
        phase = answer.in_band.phase
        if phase is _ACKNOWLEDGING and not modem.busy:  # people are not to wait for a rest to end
            self.wake()
        bridge = self.bridge
        if bridge and bridge.carries_sound:
            is_transferring = phase is not _OPERATOR or modem.busy
            spoken = bridge.carry(heard, is_transferring, modem.hears_a_transmission, self._now)
            if spoken is not None:
                sent = spoken
        call.recording.add(heard, sent)
        return sent

    def end(self, reason: str) -> None:
        call = self.call
        if call:
            self.report(Report("ended", f"call ended: {reason}"))
        bridge = self.bridge
        self.call = None
        if self._end.finish() and call:
            self._context.trial_call_backs.append((self._now + BEFORE_CALL_BACK_S, call.id))
        self.bridge = None
        self._is_cleared_automatically = False
        if bridge:
            bridge.close("the call has ended")
        if call:
            call.end(reason, self._now)
            self.orders.take(CallOver(reason))

    def abort(self) -> None:
        """After an exception that nobody expected. The caller is filed, with whatever the telephone still has."""
        self.telephone.abort()
        self._end.renew_modem()
        if self._stage is _Stage.FREE and self.telephone.state is CallState.RINGING:
            self._stage = _Stage.RUNG
        if self.answer:
            self._end.begin(self._context.config.calls)
        if self.bridge and self.answer:
            self.bridge.answer = self.answer
            self.bridge.close("an internal error ended the call")
        self.wake()

    def _needs_single_frames(self) -> bool:
        """The modem and the recording take any number. A test tone and people's voices do not."""
        answer = self._end.answer
        if not (answer and answer.in_band and self.bridge):
            return False
        return answer.in_band.phase is _TONE or self.bridge.carries_sound

    def _step_bridge(self, now: float) -> None:
        if not self.bridge:
            return
        if self._is_cleared_automatically and self.voice and not self.bridge.answer.is_ending:
            self._is_cleared_automatically = False
            self.bridge.answer.clear_after_msd(False)
            self.bridge.alert("it could not be cleared without an operator")
        is_connected = self._stage is _Stage.CONNECTED and self._own_ending is None
        self.bridge.step(now, modems_are_done=self.voice and is_connected)

    def _screen(self, call: LiveCall, answer: Answer) -> None:
        """A call that somebody has, or has placed, is theirs to end."""
        why = self._context.screening.why_clear(call, self.telephone.dialled_as_real_crash, self._context.wall_clock())
        if self.calling_back or (self.bridge and self.bridge.parties):
            why = None
        answer.clear_after_msd(why is not None)
        if why:
            self.report(Report("cleared_automatically", f"it is cleared without an operator: {why}"))
            call.write(ClearedAutomatically(why), self._now)
        self._is_cleared_automatically = why is not None

    def _may_rest(self) -> bool:
        if self.answer is None:
            return not self.telephone.has_signalling
        return self._stage is _Stage.CONNECTED and self.answer.phase in _CALM_PHASES and not self.answer.is_storing

    def _follow_telephone(self) -> None:
        match self.telephone.state, self._stage:
            case CallState.IDLE, _:
                self._finish_call()
            case CallState.RINGING, _Stage.FREE | _Stage.RUNG if not (self.answer and self.answer.is_storing):
                self._stage = _Stage.ANSWERING
                refusal = self.why_refuse(self) if self.why_refuse else None
                if refusal:
                    self.telephone.refuse(Refusal.BUSY, refusal)
                else:
                    self.telephone.answer()
            case CallState.DIALLING, _ if self.is_dialling and self._now > self._give_up_at:
                self.hang_up("no answer")
            case CallState.ACTIVE, _Stage.CONNECTED if self.answer and self.answer.wants_hang_up:
                self._stage = _Stage.HANGING_UP
                self.telephone.hang_up()

    def _hear(self, news: News) -> None:
        match news:
            case Report():
                self.report(news)
            case Rang(text=text):
                self._stage = _Stage.RUNG
                self.report(Report("ringing", text))
            case MsdArrived(payload=payload):
                call, _ = self._call_and_answer()
                msd = StoredMsd.out_of_band(payload, self._call_time_s(self._sample))
                self.report(Report("msd_received", "has an MSD from the SIP body", {"hex": msd.payload.hex()}))
                self._add_msd(call, msd, readable=is_whole_msd(payload))
                self._end.take_out_of_band_msd(payload, is_whole_msd(payload), self._now)
            case MsdUnavailable() if self.answer:
                self.answer.take_failure(news)
            case Located() | Attachment():
                call, _ = self._call_and_answer()
                call.add_network_data(news, self._now)
            case AudioQuality() if self.call:
                self.call.add_network_data(news, self._now)

    def _connect(self) -> None:
        if self._sample:  # the modem has heard an earlier call
            self._end.renew_modem()
            self._sample = 0
            self._call_start_sample = 0
        _, answer = self._call_and_answer()
        self.report(Report("answered", "call answered", {"caller": self.telephone.caller}))
        self._end.connect(self._now, is_call_back=self.calling_back is not None)
        if self._stage is _Stage.FREE and not self.calling_back:  # the telephone kept this call up while we restarted
            answer.request()
        self._stage = _Stage.CONNECTED
        self.connected_at = self._now

    def _finish_call(self) -> None:
        ending = self._own_ending or self.telephone.ending
        if self.calling_back and not self.call:
            self.report(Report("call_back_failed", f"the call-back failed: {ending.cause}"))
            self.orders.take(CallBackFailed(ending))
        elif self._stage in (_Stage.RUNG, _Stage.ANSWERING):
            self._call_and_answer()  # the operator must know of a caller who never got through
        self.end(ending.cause)
        self._stage = _Stage.FREE
        self.calling_back = None
        self._own_ending = None
        self._early_steps.clear()

    def _call_and_answer(self) -> tuple[LiveCall, Answer]:
        if self.call and self.answer:
            return self.call, self.answer
        return self._begin(self._context.config.calls)

    def _begin(self, config: CallsConfig) -> tuple[LiveCall, Answer]:
        if self.telephone.has_signalling:  # whatever waits there is the end of another caller's call
            self._pre_roll.clear()
        pre_roll_samples = self._pre_roll.samples
        call = LiveCall(self._context, self._now, pre_roll_samples / SAMPLE_RATE_HZ)
        self.call = call
        back = self.calling_back
        answer = self._end.begin(config, back is not None, back is not None and back.is_for_a_trial)
        self.bridge = Bridge(call, answer, self._context, self.report)
        self._call_start_sample = self._sample - pre_roll_samples
        if back:
            call.begin("call-back", self.name, back.caller, back.return_address, back.call_id, back.operator)
            self.orders.take(CallBackAnswered(call.id))
        else:
            call.begin(self._source, self.name, self.telephone.caller, self.telephone.return_address, "", "")
        for report in self._early_steps:
            call.add_step(0.0, report.name, report.text, self._now)
        self._early_steps.clear()
        self._pre_roll.move_to(call.recording)
        return call, answer

    def _begin_on_modem_signal(self, why_the_last_ended: str) -> bool:
        if not self.telephone.begin_on_modem_signal():
            return False
        self.end(why_the_last_ended)
        # It has no moment of answering at which to pull.
        self._begin(replace(self._context.config.calls, mode="push"))
        self.report(Report("answered", "modem signal heard"))
        self._end.connect(self._now)
        self._stage = _Stage.CONNECTED
        return True

    def _take(self, event: Event) -> None:
        if self._opens_another_call(event):
            self._begin_on_modem_signal("another call began")
        if not (self.call and self.answer):
            return
        self.wake()
        if isinstance(event, MsdReceived):
            self._take_in_band_msd(event, self.call, self.answer)
            return
        self.report(Report.of(event), event.at_sample)
        if isinstance(event, SyncHeard):
            self.call.note_sync(self._now)
        elif isinstance(event, UplinkLost):
            self.call.note_failed_transfer(self._now)

    def _opens_another_call(self, event: Event) -> bool:
        is_send = isinstance(event, MessageHeard) and event.message is Message.SEND and event.reliable
        if self.call and self.answer:
            return is_send and bool(self.call.msds) and self.answer.phase in (Phase.OPERATOR, Phase.CLEARING)
        return is_send or isinstance(event, SyncHeard | MsdReceived)

    def _take_in_band_msd(self, event: MsdReceived, call: LiveCall, answer: Answer) -> None:
        self._msd_sample = event.at_sample
        msd = StoredMsd.in_band(event, self._call_time_s(event.at_sample))
        previous = call.msds[-1] if call.msds else None
        is_a_strangers = previous is not None and previous.vin != msd.vin and not answer.has_asked
        if is_a_strangers and self._begin_on_modem_signal("another vehicle was heard"):
            self._take(event)
            return
        self.report(Report(event.name, event.describe(), {"hex": event.payload.hex()}), event.at_sample)
        is_a_repeat = previous is not None and previous.payload == event.payload and not answer.has_asked
        if not is_a_repeat:
            self._add_msd(call, msd, readable=msd.vin is not None)

    def _add_msd(self, call: LiveCall, msd: StoredMsd, readable: bool) -> None:
        bridge = self.bridge
        assert bridge
        was_asked_for = self.orders.has(REQUEST_MSD) or any(leg.wants_msd for leg in bridge.legs)
        call.add_msd(msd, was_asked_for, self._now)
        self._screen(call, bridge.answer)
        if readable:
            bridge.pass_on_msd()
        else:
            bridge.refuse_msd_requests()
        self.orders.take(MsdCame(len(call.msds), readable))

    def _take_outcome(self, outcome: Outcome) -> None:
        if isinstance(outcome, TransferTimedOut) and self.call:
            self.call.note_failed_transfer(self._now)
        if isinstance(outcome, TransferTimedOut | RequestRefused) and self.bridge:
            self.bridge.refuse_msd_requests()
        self.orders.take(outcome)

    def _call_time_s(self, sample: int) -> float:
        return (sample - self._call_start_sample) / SAMPLE_RATE_HZ

    def report(self, report: Report, at_sample: int | None = None) -> None:
        call = self.call
        details = {"line": self.name, "call": call.id if call else None, **report.details}
        self._context.log(Report(report.name, report.text, details))
        if call:
            at_s = self._call_time_s(self._sample if at_sample is None else at_sample)
            call.add_step(at_s, report.name, report.text, self._now)
        elif self._stage in (_Stage.RUNG, _Stage.ANSWERING) and len(self._early_steps) < MAX_EARLY_STEPS:
            self._early_steps.append(report)
