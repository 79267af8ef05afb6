"""The in-band transfer at the answering point: the modem, T4 and T8, and when people have the line. No I/O, no clock.

WAITING --SEND, request--> TRANSFER --good CRC--> STORING --on disk--> ACKNOWLEDGING --> OPERATOR, TONE or CLEARING
   '--T4--> OPERATOR <--T8---'   ^                   '--the disk failed, so no ACK--> OPERATOR
               '--SEND, request--'
"""

import enum
from collections.abc import Callable, Iterable

from modem.arrays import Floats
from modem.errors import MsdError
from modem.host.reports import Report
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard
from modem.link.messages import CLEAR_DOWN_ACK, POSITIVE_ACK
from modem.link.psap_modem import PsapModem
from modem.msd.codec import decode_msd
from modem.msd.tone_order import ToneOrder
from modem.phy.waveforms import Message
from psap.config import CallsConfig
from psap.lines.outcomes import Listener, TransferTimedOut, ignore
from psap.lines.storing import STORE_TIMEOUT_S, may_acknowledge

HANG_UP_AFTER_CLEAR_DOWN_S = 3.0
# A trial's PSAP cannot know which calls are pull calls. A SEND would have come by now.
TRIAL_PULL_AFTER_S = 1.5


class Phase(enum.Enum):
    """The values are for the desk."""

    WAITING = "waiting for data"
    TRANSFER = "receiving data"
    STORING = "storing"
    ACKNOWLEDGING = "acknowledging"
    TONE = "test tone"
    OPERATOR = "voice"
    CLEARING = "clearing down"


class InBandTransfer:
    """It begins when the call is connected."""

    def __init__(
        self,
        modem: PsapModem,
        config: CallsConfig,
        report: Callable[[Report], None],
        now: float,
        ask_at_once: bool = False,
        tell: Listener = ignore,
    ) -> None:
        """With `ask_at_once` the modem asks while we are WAITING, and stops after T4 unless a modem has replied."""
        self.phase = Phase.WAITING
        self.wants_hang_up = False
        self.requested = False
        """The MSD that is on its way was asked for by us."""
        self.clears_down = config.after_msd == "clear-down" and not config.trial
        self._modem = modem
        self._config = config
        self._report = report
        self._tell = tell
        self._deadline: float | None = now + config.t4_s
        self._request_at: float | None = None
        if config.mode == "pull":
            self._request_at = now
        elif config.trial:
            self._request_at = now + TRIAL_PULL_AFTER_S
        self._must_ask = ask_at_once and self._request_at is None
        self._asks_unanswered = False
        self._tone: ToneOrder | None = None
        self._tone_frames = 0

    def request(self, now: float) -> None:
        self.requested = True
        self._modem.request()
        self._report(Report("requested", "asks for an MSD"))
        self._enter(Phase.TRANSFER, now + self._config.t8_s)

    def clear_down(self) -> None:
        self.clears_down = True
        if self.phase not in (Phase.STORING, Phase.CLEARING):
            self._acknowledge()

    def give_to_operator(self) -> None:
        self.requested = False
        self._asks_unanswered = False
        self._modem.stop()
        self._enter(Phase.OPERATOR)
        self._report(Report("operator", "the modem has freed the line for speech"))

    def take(self, events: Iterable[Event], now: float) -> None:
        for event in events:
            if isinstance(event, SyncHeard | MsdReceived) or _is_send(event):
                self._asks_unanswered = False
            if isinstance(event, MsdReceived):
                self._tone = _tone_order(event.payload) if self._config.trial else None
                self._enter(Phase.STORING, now + STORE_TIMEOUT_S)
        if self._modem.busy and not self._asks_unanswered and self.phase in (Phase.WAITING, Phase.OPERATOR):
            self._enter(Phase.TRANSFER, now + self._config.t8_s)

    def tone_frame(self) -> Floats | None:
        self._tone_frames += 1
        frame = self._tone.frame(self._tone_frames, "downlink") if self._tone else None
        if frame is None:
            self.give_to_operator()
        return frame

    def step(self, now: float, stored: bool) -> None:
        """`stored` says that every MSD so far is on disk."""
        expired = self._deadline is not None and now >= self._deadline
        match self.phase:
            case Phase.WAITING if self._must_ask:
                self._must_ask = False
                self._asks_unanswered = True
                self._modem.request()
            case Phase.WAITING if self._request_at is not None and now >= self._request_at:
                self.request(now)
            case Phase.WAITING | Phase.TRANSFER if expired:
                self._report(Report("timer_expired", "T4 expired" if self.phase is Phase.WAITING else "T8 expired"))
                if self.phase is Phase.TRANSFER:
                    self._tell(TransferTimedOut(self._config.t8_s))
                self.give_to_operator()
            case Phase.STORING if stored or expired:
                if may_acknowledge(stored, self._config, self._report):
                    self._acknowledge()
                else:
                    self.give_to_operator()
            case Phase.ACKNOWLEDGING if expired or not self._modem.busy:
                self._finish_acknowledging(now)
            case Phase.ACKNOWLEDGING if self._deadline is None:
                self._deadline = now + self._config.t8_s  # in case the sound card has stopped
            case Phase.CLEARING if expired:
                self.wants_hang_up = True

    def _acknowledge(self) -> None:
        self._modem.acknowledge(CLEAR_DOWN_ACK if self.clears_down else POSITIVE_ACK)
        self.requested = False
        self._enter(Phase.ACKNOWLEDGING)

    def _finish_acknowledging(self, now: float) -> None:
        if self.clears_down:
            self._enter(Phase.CLEARING, now + HANG_UP_AFTER_CLEAR_DOWN_S)
        elif self._tone:
            self._tone_frames = 0
            self._enter(Phase.TONE)
        else:
            self.give_to_operator()

    def _enter(self, phase: Phase, deadline: float | None = None) -> None:
        self.phase = phase
        self._deadline = deadline


def _is_send(event: Event) -> bool:
    return isinstance(event, MessageHeard) and event.message is Message.SEND


def _tone_order(payload: bytes) -> ToneOrder | None:
    try:
        return ToneOrder.in_msd(decode_msd(payload))
    except MsdError:
        return None
