"""One connected call: the modem, the timers T5 to T7, and who has the line. No I/O and no clock.

    T5 --sync sent--> T7 --ACK--> T6 --higher-layer ACK--> voice --START--> T5

People have the line whenever no timer runs, and so after any timer has expired.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ivs.config import CallRules
from modem.arrays import Floats, Pcm
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.link.events import (
    Acknowledged,
    DownlinkLost,
    Event,
    HigherLayerAckHeard,
    HigherLayerAcknowledged,
    MessageHeard,
    SyncSent,
)
from modem.link.ivs_modem import IvsModem
from modem.link.messages import ACK_REPEATS, CLEAR_DOWN_ACK
from modem.link.pace import is_quick
from modem.link.stream import QUIET
from modem.msd.tone_order import ToneOrder
from modem.phy.waveforms import Message

# One message, and a frame for its reading.
NEXT_ACK_S = 0.43
# The lock takes two more messages, so a first START that is just in time gets this much longer.
LOCKING_S = 1.0


@dataclass(frozen=True)
class _Timer:
    name: Literal["T5", "T6", "T7"]
    deadline: float


class Session:
    """It begins when the call is connected."""

    def __init__(
        self,
        tables: CodeTables,
        rules: CallRules,
        msd: Callable[[], bytes],
        report: Callable[[Report], None],
        now: float,
        *,
        push: bool,
        expect_request: bool,
        tone: ToneOrder | None = None,
    ) -> None:
        self.msds_acknowledged = 0
        self.is_sending = False
        self.cleared_down = False
        self.timed_out = False
        self._modem = IvsModem(tables, msd, push=push, proposals=rules.proposals, pace=rules.pace)
        self._timers = rules.timers
        self._is_quick = is_quick(rules.pace)
        self._report = report
        self._timer: _Timer | None = None
        self._t7_deadline = now
        self._ignoring_until = now
        self._acks_heard = 0
        self._acks_until = now
        self._tone = tone
        self._tone_frame: int | None = None
        """The next one, while a test tone has the line."""
        if expect_request:
            self._mute(_Timer("T5", now + self._timers.t5_s))
        else:
            self._report(Report("voice_on", "microphone and speaker connected"))

    @property
    def voice(self) -> bool:
        return self._timer is None and self._tone_frame is None

    def for_speaker(self, now: float, heard: Floats) -> Floats:
        """At the quick pace the microphone opens on the first ACK, and the other four are kept out of the cabin."""
        return QUIET if now < self._acks_until else heard

    def process(self, now: float, heard: Floats | Pcm) -> Floats | Pcm:
        """One frame in, and the frame to send if the people do not have the line."""
        reply, events = self._modem.process(heard)
        for event in events:
            self._report(Report.of(event))
            self._take(event, now)
        if self._tone is None or self._tone_frame is None:
            return reply
        frame = self._tone.frame(self._tone_frame, "uplink")
        if frame is None:
            self._tone_frame = None
            self._report(Report("tone_done", "the test tone is over"))
            return reply
        self._tone_frame += 1
        return frame

    def release(self) -> None:
        """The modem has nothing more to do, until the PSAP asks again."""
        self.is_sending = False
        self._modem.stop()
        self._unmute()

    def check_timers(self, now: float) -> None:
        """Apart from `process`, so that people get the line even if the audio has stopped."""
        timer = self._timer
        if timer is None or now < timer.deadline:
            return
        self._report(Report("timer_expired", f"{timer.name} expired"))
        self.timed_out = True
        if timer.name == "T7":  # the PSAP may be asking still, and would at once cut the people off again
            self._ignoring_until = now + self._timers.t5_s
        self.release()

    def _take(self, event: Event, now: float) -> None:
        timers = self._timers
        match event:
            case MessageHeard(message=Message.START, reliable=True) | SyncSent() if now < self._ignoring_until:
                self._modem.stop()
            case MessageHeard(message=Message.START, reliable=True) if not self.is_sending:
                if self._timer and self._timer.name == "T5":
                    self._mute(_Timer("T5", max(self._timer.deadline, now + LOCKING_S)))
                else:
                    self._mute(_Timer("T5", now + timers.t5_s))
            case HigherLayerAckHeard() if self._is_quick:
                self._acks_heard += 1
                is_the_last = self._acks_heard % ACK_REPEATS == 0
                self._acks_until = now if is_the_last else now + NEXT_ACK_S
            case SyncSent():
                self._acks_heard = 0
                if not self.is_sending:
                    self.is_sending = True
                    self._t7_deadline = now + timers.t7_s
                self._mute(_Timer("T7", self._t7_deadline))
            case DownlinkLost() if self.is_sending:
                self._mute(_Timer("T7", min(self._t7_deadline, now + timers.t5_s)))
            case Acknowledged():
                self._acknowledged()
                self._mute(_Timer("T6", now + timers.t6_s))
            case HigherLayerAcknowledged(value=value):
                self._acknowledged()
                self.cleared_down = bool(value & CLEAR_DOWN_ACK)
                if self._tone and self.msds_acknowledged == 1:
                    self._tone_frame = 0
                self._unmute()

    def _acknowledged(self) -> None:
        if self.is_sending:
            self.msds_acknowledged += 1
        self.is_sending = False

    def _mute(self, timer: _Timer) -> None:
        if self._timer is None:
            self._report(Report("voice_off", "microphone and speaker cut off"))
        self._timer = timer

    def _unmute(self) -> None:
        if self._timer is not None:
            self._report(Report("voice_on", "microphone and speaker connected"))
        self._timer = None
