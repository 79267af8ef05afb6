"""What a test can do in a call with either kind of unit. Each method returns when it is done, or the call is over."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.conform.bearers.pipe import PipeTelephone
from harness.conform.bearers.sip import TesterPhone
from harness.conform.monitor import HIGHER_ACK
from harness.conform.tester import Condition, Tester, never
from harness.conform.trace import Trace
from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.cards.card import FRAME_S
from modem.errors import EcallError
from modem.link.stream import SILENCE
from modem.msd.model import Msd
from modem.phy.waveforms import FRAME_SAMPLES, MESSAGE_SAMPLES, Message
from modem.telephone.interface import CallState, Ending

HANG_UP_WAIT_S = 10.0
# Time for a lost request or response to be sent again, several times.
RESPONSE_WAIT_S = 4.0
NO_AUDIO_S = 5.0
# Each further try begins this much later, so that a fade that recurs strikes other words.
SHIFT_PER_TRY_FRAMES = 7
MESSAGE_FRAMES = MESSAGE_SAMPLES // FRAME_SAMPLES


@dataclass(frozen=True)
class SipMessage:
    """A request or a response of the call."""

    at_s: float
    from_unit: bool
    summary: str
    """The method, or the status with its words."""
    text: str


class Call:
    """Its seconds count from the moment of connection."""

    def __init__(self, tester: Tester, trace: Trace) -> None:
        self.trace = trace
        self._tester = tester
        self._telephone = tester.telephone
        self._to_send: deque[Pcm] = deque()
        self._inverted = False
        self._is_recording = True
        self._is_over = False
        self._frames = 0
        self._last_frame_at = tester.now
        self._next_message_frame: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.hang_up()

    @property
    def now_s(self) -> float:
        return self._frames * FRAME_S

    @property
    def is_up(self) -> bool:
        return self.trace.connected and not self._is_over and self._telephone.state is CallState.ACTIVE

    @property
    def hung_up_s(self) -> float | None:
        """When the unit hung up, if it has."""
        return self.trace.hung_up_s

    @property
    def msds(self) -> list[Msd]:
        """The vehicle's so far, by either way."""
        return self.trace.msds

    @property
    def sip(self) -> list[SipMessage]:
        messages = []
        for signal in self.trace.signals:
            from_unit = signal.from_vehicle != self._tester.plays_vehicle
            messages.append(SipMessage(signal.at_s, from_unit, signal.message.summary, signal.text))
        return messages

    def heard(self, message: str, after_s: float = -1.0) -> list[float]:
        """When the unit's modem began each such message: SEND, START, NACK, ACK or higher-layer ACK."""
        _check_name(message, HIGHER_ACK)
        monitor = self.trace.downlink if self._tester.plays_vehicle else self.trace.uplink
        return [said.at_s for said in monitor.said(message, after_s=after_s)]

    def wait(self, seconds: float, until: Condition = never) -> bool:
        """In silence. True if the condition came about."""
        self._next_message_frame = None
        deadline_s = self.now_s + seconds - FRAME_S / 2
        self._run(lambda: self.now_s >= deadline_s or until())
        return bool(until())

    def play(self, samples: Pcm | Floats, until: Condition = never) -> None:
        """Any sound, at 8 kHz and on the scale of 16 bits."""
        whole_frames = np.pad(to_pcm(samples), (0, -len(samples) % FRAME_SAMPLES))
        self._to_send.extend(whole_frames.reshape(-1, FRAME_SAMPLES))
        self._next_message_frame = None
        self._run(lambda: not self._to_send or until())
        self._to_send.clear()

    def send(self, message: str, times: int = 1) -> None:
        """SEND, START, NACK or ACK, back to back."""
        _check_name(message)
        for _ in range(times):
            self._send_on_the_grid(self._tester.tables.air.control.link_message(Message[message]))

    def repeat(self, message: str, seconds: float, until: Condition = never) -> None:
        """The condition is asked between two messages."""
        deadline_s = self.now_s + seconds - FRAME_S / 2
        while self.is_up and self.now_s < deadline_s and not until():
            self.send(message)

    def stay(self, seconds: float) -> None:
        """As `wait`, for a long time: from here on the sound is not kept."""
        self._is_recording = False
        self._tester.traffic.keeps_media = False
        self.wait(seconds)

    def hang_up(self) -> None:
        self._end(None)

    def drop(self) -> None:
        """As a failing network would. Over SIP that is a BYE whose Reason is a temporary failure."""
        self._end(Ending("network out of order", normal=False))

    def _connect(self) -> None:
        """Once the telephone neither rings nor dials."""
        if self._telephone.state is not CallState.ACTIVE:
            self._end(None)
            return
        tester = self._tester
        self.trace.connected = True
        self._last_frame_at = tester.now
        tester.traffic.begin_clock(tester.now)
        tester.carry = self._carry
        self.wait(SHIFT_PER_TRY_FRAMES * (tester.attempt - 1) * FRAME_S)

    def _status_of_our_last(self, method: str) -> int | None:
        """Waits for the response."""

        def status() -> int | None:
            ours = self.trace.requests(method, from_vehicle=self._tester.plays_vehicle)
            response = self.trace.response_to(ours[-1]) if ours else None
            return response.message.status if response else None

        self._tester.until(status, RESPONSE_WAIT_S)
        return status()

    def _send_on_the_grid(self, message: Pcm) -> None:
        """If the tester was held up between two messages, the frames that it missed are left out of the second."""
        late_frames = 0
        if self._next_message_frame is not None:
            late_frames = self._frames - self._next_message_frame
        self.trace.late_frames += late_frames
        samples = message[late_frames % MESSAGE_FRAMES * FRAME_SAMPLES :]
        ends_at = self._frames + len(samples) // FRAME_SAMPLES
        self.play(samples)
        self._next_message_frame = ends_at if self.is_up else None

    def _run(self, is_done: Condition) -> None:
        tester = self._tester

        def has_stalled() -> bool:
            return tester.now > self._last_frame_at + NO_AUDIO_S

        self._last_frame_at = tester.now
        tester.until(lambda: not self.is_up or is_done() or has_stalled(), math.inf)
        if self.is_up and has_stalled():
            raise EcallError(tester.bearer.board.problem or "the tester's own sound card has stopped")
        if self.trace.connected and not self.is_up:
            self._end(None)

    def _carry(self, heard: Floats) -> Pcm:
        self._frames += 1
        self._last_frame_at = self._tester.now
        sent = self._to_send.popleft() if self._to_send else SILENCE
        if self._inverted:
            sent = -sent
            heard = -heard
        if not self._is_recording:
            self.trace.unrecorded_s += FRAME_S
        elif self._tester.plays_vehicle:
            self.trace.uplink.push(sent)
            self.trace.downlink.push(heard)
        else:
            self.trace.uplink.push(heard)
            self.trace.downlink.push(sent)
        return sent

    def _end(self, failure: Ending | None) -> None:
        if self._is_over:
            return
        tester = self._tester
        telephone = self._telephone
        trace = self.trace
        we_end_it = self.is_up
        self._is_over = True
        tester.carry = None
        if trace.connected and not we_end_it:
            trace.hung_up_s = self.now_s
        if telephone.problem and isinstance(telephone, PipeTelephone):
            trace.failure = f"after {self.now_s:.2f} s {telephone.problem}"
        if we_end_it or not trace.connected:  # otherwise the telephone may be ringing for the next call already
            if failure:
                telephone.drop(failure)
            else:
                telephone.hang_up()
            tester.until(lambda: telephone.state is CallState.IDLE, HANG_UP_WAIT_S)
        trace.ended_at = tester.now
        if we_end_it and isinstance(telephone, TesterPhone):
            self._status_of_our_last("BYE")
        tester.traffic.keeps_media = True
        trace.uplink.finish()
        trace.downlink.finish()
        if isinstance(telephone, PipeTelephone):
            self._note_the_line(telephone)

    def _note_the_line(self, pipe: PipeTelephone) -> None:
        if pipe.line is None:
            self.trace.line_is_perfect = True
            return
        said = [-frame for frame in pipe.unit_said] if self._inverted else pipe.unit_said
        if self._tester.plays_vehicle:
            self.trace.at_the_unit = pipe.unit_heard, said
        else:
            self.trace.at_the_unit = said, pipe.unit_heard


def _check_name(message: str, *others: str) -> None:
    names = [*Message.__members__, *others]
    if message not in names:
        raise ValueError(f"{message!r} is none of the modem's messages: {', '.join(names)}")
