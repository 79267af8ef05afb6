"""The vehicle's modem (TS 26.267 clause 5).

    WAITING --START, locked--> SENDING --2 ACKs, higher-layer ACK--> DONE --START, locked--> SENDING (fresh MSD)
       ^----downlink lost-------'  '--3 STARTs: restart--'

In push mode it sends SEND while WAITING. After RV7 it stays in SENDING, silent, until the PSAP says what it wants.
"""

import enum
import functools
from collections.abc import Callable, Iterator

import numpy as np

from modem.arrays import Floats, Pcm
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.link.events import (
    Acknowledged,
    DownlinkLost,
    Event,
    HigherLayerAckHeard,
    HigherLayerAcknowledged,
    Locked,
    MessageHeard,
    MessageSent,
    RvSent,
    SyncSent,
)
from modem.link.lock import DownlinkLock
from modem.link.messages import POSITIVE_ACK, control_event
from modem.link.pace import Pace, is_quick
from modem.link.proposals import STANDARD, Proposals
from modem.link.stream import Duplex
from modem.phy import waveforms
from modem.phy.control import CERTAIN_Z, Control
from modem.phy.frontend import FrontEnd
from modem.phy.waveforms import FRAME_SAMPLES, MAX_SENDS, SAMPLE_RATE_HZ, SYNC_SAMPLES, Message, Mode

UNRELIABLE_STARTS_TO_BEGIN = 6
STARTS_TO_RESTART = 3
ACKS_TO_STOP = 2
RELIABLE_HIGHER_ACKS = 2
EQUAL_HIGHER_ACKS = 3
NACKS_FOR_ROBUST = 10
RESTART_SHIFT_SAMPLES = 87
LONGEST_ROUND_TRIP_SAMPLES = int(0.6 * SAMPLE_RATE_HZ)


class _State(enum.Enum):
    WAITING = enum.auto()
    SENDING = enum.auto()
    DONE = enum.auto()


class IvsModem(Duplex):
    """`msd` is 1 to 140 bytes, or a function that gives them each time that the PSAP asks for a fresh MSD."""

    def __init__(
        self,
        tables: CodeTables,
        msd: bytes | Callable[[], bytes],
        *,
        push: bool = True,
        proposals: Proposals = STANDARD,
        pace: Pace = "standard",
    ) -> None:
        super().__init__()
        self._quick = is_quick(pace)
        self._code = tables.code
        self._proposals = proposals
        self._modes = proposals.modes(tables.air)
        self._control = tables.air.control
        self._msd = msd if callable(msd) else padded(msd)
        self._front_end = FrontEnd(uplink=False, words=self._control, early_starts=self._quick)
        self._lock = DownlinkLock()
        self._state = _State.WAITING
        self._sends_left = MAX_SENDS if push else 0
        self._uplink: Iterator[tuple[Pcm, Callable[[int], Event] | None]] = iter(())
        self._payload: bytes | None = None
        self._transmissions = 0
        self._nacks = 0
        self._mode = self._modes[0]
        self._stale_until_sample = 0
        self._run: list[MessageHeard] = []
        self._higher_acks: list[HigherLayerAckHeard] = []
        self._accepted_higher_ack: int | None = None

    def stop(self) -> None:
        """Fall silent at the end of this frame. A later START is a request for a fresh MSD."""
        self._state = _State.DONE
        self._sends_left = 0
        self._payload = None
        self._uplink = iter(())
        self._fall_silent()

    def _hear(self, frames: Floats) -> None:
        self._now += FRAME_SAMPLES  # only one, since the lock may expire in any
        if control := self._front_end.push(frames[:FRAME_SAMPLES]):
            self._take(control)
        if self._lock.expires(self._now):
            self._run = []
            self._higher_acks = []
            self._accepted_higher_ack = None
            if self._state is not _State.DONE:
                self._state = _State.WAITING
                self._uplink = iter(())
                self._fall_silent()
                self._events.append(DownlinkLost(self._now))

    def _take(self, control: Control) -> None:
        event = control_event(control, self._now)
        if isinstance(event, MessageHeard) and event.message is Message.SEND and not self._hears_orders():
            return  # our own echo
        if event:
            self._events.append(event)
        was_locked = self._lock.locked
        certain = self._quick and control.reliable and control.z > CERTAIN_Z
        asks = isinstance(event, MessageHeard) and event.message is Message.START
        admitted = self._lock.admits(control.end, at_once=certain and asks and self._state is not _State.SENDING)
        if admitted and not was_locked:
            self._events.append(Locked(self._now))
        if asks:
            self._sends_left = 0
        # Messages that lead up to a lock count toward it; strays beside a lock do not.
        if was_locked and not admitted and self._state is _State.SENDING:
            return
        if isinstance(event, HigherLayerAckHeard):
            self._take_higher_ack(event, certain and admitted)
        elif isinstance(event, MessageHeard):
            self._take_link_message(event, admitted, stale=control.end - SYNC_SAMPLES < self._stale_until_sample)

    def _hears_orders(self) -> bool:
        return self._proposals.robust_on_fading and self._state is _State.SENDING

    def _take_link_message(self, event: MessageHeard, admitted: bool, stale: bool) -> None:
        sending = self._state is _State.SENDING
        if sending and stale and event.message is not Message.NACK:
            return
        continues = self._run and self._run[-1].message is event.message
        self._run = [*self._run[1 - UNRELIABLE_STARTS_TO_BEGIN :], event] if continues else [event]
        reliable = [heard.reliable for heard in self._run]
        match event.message:
            case Message.START if sending:
                if sum(reliable[-STARTS_TO_RESTART:]) == STARTS_TO_RESTART:
                    self._begin(robust=self._nacks >= NACKS_FOR_ROBUST)
            case Message.START:
                if admitted and (event.reliable or len(reliable) == UNRELIABLE_STARTS_TO_BEGIN):
                    self._begin(robust=self._payload is not None and self._nacks >= NACKS_FOR_ROBUST)
            case Message.NACK if sending:
                self._nacks += 1
            case Message.ACK if self._payload is not None:
                if len(reliable) >= ACKS_TO_STOP and any(reliable):
                    self.stop()
                    self._events.append(Acknowledged(self._now))
            case Message.SEND if event.reliable and self._mode.name == "fast":
                self._begin(robust=True)

    def _take_higher_ack(self, event: HigherLayerAckHeard, certain: bool) -> None:
        self._run = []
        continues = self._higher_acks and self._higher_acks[-1].value == event.value
        self._higher_acks = [*self._higher_acks[1 - EQUAL_HIGHER_ACKS :], event] if continues else [event]
        reliable = sum(heard.reliable for heard in self._higher_acks)
        # A clear-down cannot be taken back, so it is never accepted from one message.
        enough = (
            (certain and event.value == POSITIVE_ACK)
            or reliable >= RELIABLE_HIGHER_ACKS
            or len(self._higher_acks) >= EQUAL_HIGHER_ACKS
        )
        if enough and event.value != self._accepted_higher_ack:
            self._accepted_higher_ack = event.value
            self.stop()
            self._events.append(HigherLayerAcknowledged(self._now, event.value))

    def _begin(self, robust: bool) -> None:
        restart = self._payload is not None
        if self._payload is None:
            self._payload = padded(self._msd()) if callable(self._msd) else self._msd
            self._transmissions = 0
            self._nacks = 0
        fast_mode, robust_mode = self._modes
        self._mode = robust_mode if robust else fast_mode
        shift = RESTART_SHIFT_SAMPLES * self._transmissions % FRAME_SAMPLES
        self._uplink = self._transmission(self._payload, self._mode, shift, restart)
        self._state, self._transmissions = _State.SENDING, self._transmissions + 1
        self._run = []
        self._higher_acks = []
        self._accepted_higher_ack = None
        # A message that the PSAP began before it could have heard our sync frame says nothing about it.
        sync_samples = self._mode.tone_samples + waveforms.PREAMBLE_SAMPLES
        self._stale_until_sample = self._now + shift + sync_samples + LONGEST_ROUND_TRIP_SAMPLES
        self._fall_silent()

    def _transmission(
        self, payload: bytes, mode: Mode, shift: int, restart: bool
    ) -> Iterator[tuple[Pcm, Callable[[int], Event] | None]]:
        """Each piece to send, with a maker of the event that announces it."""
        yield np.zeros(shift, np.int16), None
        yield waveforms.sync_frame(mode), lambda at: SyncSent(at, mode.name, restart, payload)
        for rv, symbols in enumerate(self._code.symbols(payload)):
            yield waveforms.redundancy_version(symbols, mode), functools.partial(RvSent, rv=rv)

    def _next_signal(self, at_sample: int) -> Pcm | None:
        if self._sends_left:
            self._sends_left -= 1
            self._events.append(MessageSent(at_sample, Message.SEND))
            return self._control.link_message(Message.SEND)
        signal, announce = next(self._uplink, (None, None))
        if announce:
            self._events.append(announce(at_sample))
        return signal
