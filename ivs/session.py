"""One connected call: the modem, the timers T5 to T7, and who has the line. No I/O and no clock."""

import math
from collections.abc import Callable

from ivs.config import Timers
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
from modem.link.pace import Pace, is_quick
from modem.link.proposals import STANDARD, Proposals
from modem.link.psap_modem import ACK_REPEATS, CLEAR_DOWN_ACK
from modem.link.stream import QUIET
from modem.msd.tone_order import ToneOrder
from modem.phy.waveforms import Message

# One message, and a frame for its reading.
NEXT_ACK_S = 0.43


class Session:
    def __init__(
        self,
        tables: CodeTables,
        timers: Timers,
        msd: Callable[[], bytes],
        report: Callable[[Report], None],
        now: float,
        *,
        push: bool,
        expect_request: bool,
        tone: ToneOrder | None = None,
        proposals: Proposals = STANDARD,
        pace: Pace = "standard",
    ) -> None:
        self.msds_acknowledged = 0
        self.cleared_down = self.timed_out = False
        self._modem = IvsModem(tables, msd, push=push, proposals=proposals, pace=pace)
        self._quick, self._acks_heard, self._acks_until = is_quick(pace), 0, -math.inf
        self._timers, self._report, self._tone = timers, report, tone
        self._timer: str | None = None
        self._deadline = self._t7_deadline = math.inf
        self._sending = False
        self._tone_frame: int | None = None
        self._ignoring_until = 0.0
        if expect_request:
            self._mute("T5", now + timers.t5_s)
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
        if self._tone and self._tone_frame is not None:
            frame = self._tone.frame(self._tone_frame, "uplink")
            self._tone_frame = None if frame is None else self._tone_frame + 1
            if frame is not None:
                return frame
            self._report(Report("tone_done", "the test tone is over"))
        return reply

    def release(self) -> None:
        """The MSD has got through by another way."""
        self._sending = False
        self._modem.stop()
        self._unmute()

    def check_timers(self, now: float) -> None:
        """Apart from `process`, so that people get the line even if the audio has stopped."""
        if now >= self._deadline:
            self._report(Report("timer_expired", f"{self._timer} expired"))
            self.timed_out, self._sending = True, False
            if self._timer == "T7":  # the PSAP may be asking still, and would at once cut the people off again
                self._ignoring_until = now + self._timers.t5_s
            self._modem.stop()
            self._unmute()

    def _take(self, event: Event, now: float) -> None:
        match event:
            case MessageHeard(message=Message.START, reliable=True) | SyncSent() if now < self._ignoring_until:
                self._modem.stop()
            case MessageHeard(message=Message.START, reliable=True) if not self._sending:
                # The lock takes two more messages, so a first START that is just in time gets a little longer.
                self._mute("T5", max(self._deadline, now + 1) if self._timer == "T5" else now + self._timers.t5_s)
            case HigherLayerAckHeard() if self._quick:
                self._acks_heard += 1
                self._acks_until = now + NEXT_ACK_S * bool(self._acks_heard % ACK_REPEATS)
            case SyncSent():
                self._acks_heard = 0
                if not self._sending:
                    self._sending, self._t7_deadline = True, now + self._timers.t7_s
                self._mute("T7", self._t7_deadline)
            case DownlinkLost() if self._sending:
                self._mute("T7", min(self._t7_deadline, now + self._timers.t5_s))
            case Acknowledged():
                self._acknowledged()
                self._mute("T6", now + self._timers.t6_s)
            case HigherLayerAcknowledged(value=value):
                self._acknowledged()
                self.cleared_down = bool(value & CLEAR_DOWN_ACK)
                if self._tone and self.msds_acknowledged == 1:
                    self._tone_frame = 0
                self._unmute()

    def _acknowledged(self) -> None:
        self.msds_acknowledged += self._sending
        self._sending = False

    def _mute(self, timer: str, deadline: float) -> None:
        if self._timer is None:
            self._report(Report("voice_off", "microphone and speaker cut off"))
        self._timer, self._deadline = timer, deadline

    def _unmute(self) -> None:
        if self._timer is not None:
            self._report(Report("voice_on", "microphone and speaker connected"))
        self._timer, self._deadline = None, math.inf
