"""The answering point's modem (TS 26.267 clause 6).

    IDLE --request, SEND--> REQUESTING --sync--> RECEIVING --good CRC--> HOLDING --acknowledge--> ACKNOWLEDGING
      ^                       |    ^---8 RVs, sync lost--'                                            |
      '------500 STARTs-------'--------------------------------------------------last ACK-------------'

A good CRC leads to HOLDING from any state. The state picks the next message; one that has begun is always finished.
"""

import enum

from modem.arrays import Floats, Pcm
from modem.fec.tables import CodeTables
from modem.link.events import (
    HigherLayerAckSent,
    MessageHeard,
    MessageSent,
    MsdReceived,
    RequestAbandoned,
    SyncHeard,
    UplinkLost,
)
from modem.link.listener import Listener
from modem.link.messages import ACK_REPEATS, POSITIVE_ACK
from modem.link.pace import Pace, is_quick
from modem.link.proposals import STANDARD, Proposals
from modem.link.stream import Duplex
from modem.phy.waveforms import MESSAGE_SAMPLES, SAMPLE_RATE_HZ, Message

MAX_STARTS = 500
# Two ACKs and the longest round trip take 1.4 s of the 2 s that five last.
STILL_SENDING_SAMPLES = int(0.55 * SAMPLE_RATE_HZ)
# A little more than the longest gap between two sync fragments.
BETWEEN_FRAGMENTS_SAMPLES = SAMPLE_RATE_HZ
HEAVY_FADING_SHARE = 0.15


class _State(enum.Enum):
    IDLE = enum.auto()
    REQUESTING = enum.auto()
    RECEIVING = enum.auto()
    HOLDING = enum.auto()
    ACKNOWLEDGING = enum.auto()


_IDLE = _State.IDLE  # an enum's members are slow to look up at every frame


class PsapModem(Duplex):
    """Waits for SEND, or for `request`. With `auto_acknowledge` off, an MSD gets no ACK until `acknowledge`."""

    def __init__(
        self,
        tables: CodeTables,
        *,
        receiver: str = "learned",
        auto_acknowledge: bool = True,
        link_acks: int | None = None,
        proposals: Proposals = STANDARD,
        pace: Pace = "standard",
    ) -> None:
        super().__init__()
        self._quick = is_quick(pace)
        if link_acks is None:
            link_acks = 0 if self._quick else ACK_REPEATS
        if not 0 <= link_acks <= ACK_REPEATS:
            raise ValueError(f"link_acks must be from 0 to {ACK_REPEATS}")
        self._listener = Listener(tables, receiver, proposals)
        self._auto_acknowledge = auto_acknowledge
        self._link_acks = link_acks
        self._proposals = proposals
        self._control = tables.air.control
        self._state = _State.IDLE
        self._starts_left = 0
        self._link_acks_left = 0
        self._higher_acks_left = 0
        self._higher_ack_value = POSITIVE_ACK
        self._uplink_mode = ""
        self._last_ack_sample = -2 * MESSAGE_SAMPLES

    @property
    def busy(self) -> bool:
        """True while the modem needs the line; otherwise people may talk."""
        return self._state is not _IDLE or len(self._queued) > 0 or self._went_unheard(self._now)

    @property
    def hears_a_transmission(self) -> bool:
        """Also the rest of one whose MSD is in, or that we have given up on."""
        confirmed_sample = self._listener.confirmed_sample
        return confirmed_sample > 0 and self._now - confirmed_sample < BETWEEN_FRAGMENTS_SAMPLES

    def request(self) -> None:
        """Ask for an MSD: the first in pull mode, or a fresh one."""
        self._state = _State.REQUESTING
        self._starts_left = MAX_STARTS

    def acknowledge(self, value: int = POSITIVE_ACK) -> None:
        """Send the higher-layer ACK with this value, after the link-layer ACKs if an MSD is waiting for them."""
        self._control.higher_layer_ack(value)  # refuses a bad value now, rather than in the middle of the audio
        if self._state is not _State.ACKNOWLEDGING:
            self._link_acks_left = self._link_acks if self._state is _State.HOLDING else 0
        self._state = _State.ACKNOWLEDGING
        self._higher_acks_left = ACK_REPEATS
        self._higher_ack_value = value

    def stop(self) -> None:
        """Fall silent at the end of this frame, and go on listening."""
        self._state = _State.IDLE
        self._last_ack_sample = -2 * MESSAGE_SAMPLES
        self._fall_silent()

    def _hear(self, frames: Floats) -> None:
        first = len(self._events)
        self._now = self._listener.hear(frames, self._events)
        if len(self._events) == first:
            return
        for event in self._events[first:]:
            match event, self._state:
                case MessageHeard(message=Message.SEND, reliable=True), _State.IDLE:
                    self.request()
                case SyncHeard(mode=mode), _State.REQUESTING:
                    self._state = _State.RECEIVING
                    self._uplink_mode = mode
                case UplinkLost(), _State.RECEIVING:
                    self._state = _State.REQUESTING
                case MsdReceived(), _:
                    self._state = _State.HOLDING
                    if self._auto_acknowledge:
                        self.acknowledge()

    def _next_signal(self, at_sample: int) -> Pcm | None:
        if self._state is _IDLE:
            if not self._went_unheard(at_sample):
                return None
            self._state = _State.ACKNOWLEDGING
            self._higher_acks_left = ACK_REPEATS
        match self._state:
            case _State.REQUESTING if self._starts_left:
                self._starts_left -= 1
                message = Message.START
            case _State.REQUESTING:
                self._state = _State.IDLE
                self._events.append(RequestAbandoned(at_sample))
                return None
            case _State.RECEIVING if self._wants_robust():
                message = Message.SEND
            case _State.RECEIVING | _State.HOLDING:
                message = Message.NACK
            case _State.ACKNOWLEDGING if self._link_acks_left:
                self._link_acks_left -= 1
                message = Message.ACK
            case _State.ACKNOWLEDGING:
                self._higher_acks_left -= 1
                self._state = _State.ACKNOWLEDGING if self._higher_acks_left else _State.IDLE
                self._last_ack_sample = at_sample
                self._events.append(HigherLayerAckSent(at_sample, self._higher_ack_value))
                return self._control.higher_layer_ack(self._higher_ack_value)
        self._events.append(MessageSent(at_sample, message))
        return self._control.link_message(message)

    def _went_unheard(self, at_sample: int) -> bool:
        """Without link-layer ACKs, one long fade can take all that we sent. The IVS is then still sending."""
        just_finished = self._quick and at_sample == self._last_ack_sample + MESSAGE_SAMPLES
        return just_finished and self._listener.confirmed_sample > at_sample - STILL_SENDING_SAMPLES

    def _wants_robust(self) -> bool:
        allowed = self._proposals.robust_on_fading and self._uplink_mode == "fast"
        return allowed and self._listener.faded_share() > HEAVY_FADING_SHARE
