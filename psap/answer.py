"""One call at the answering point: the modem, T4 and T8, and when the operator has the line. No I/O and no clock.

WAITING --SEND, pull--> TRANSFER --good CRC--> STORING --on disk--> ACKNOWLEDGING --> OPERATOR or CLEARING
   '-T4-> OPERATOR <-T8----'  ^                   '--disk failed, no ACK--> OPERATOR
             '--SEND, request-'

An MSD that comes beside the sound (NG-eCall) leads from any phase to STORING, and then by CONFIRMING to OPERATOR or
CLEARING. If it is unusable and was the call's first, WAITING follows instead, for the vehicle sends it again in-band.
"""

import enum
import math
from collections.abc import Callable, Iterable

from modem.arrays import Floats
from modem.errors import MsdError
from modem.host.reports import Report
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard
from modem.link.psap_modem import CLEAR_DOWN_ACK, POSITIVE_ACK, PsapModem
from modem.msd.codec import decode_msd
from modem.msd.tone_order import ToneOrder
from modem.phy.waveforms import Message
from modem.telephone.interface import CallState, MsdUnavailable, Telephone
from psap.config import CallsConfig

STORE_TIMEOUT_S = 2.0
HANG_UP_AFTER_CLEAR_DOWN_S = 3.0
# A trial's PSAP cannot know which calls are pull calls. A SEND would have come by now.
TRIAL_PULL_AFTER_S = 1.5


class Phase(enum.Enum):
    WAITING = "waiting for data"
    TRANSFER = "receiving data"
    STORING = "storing"
    ACKNOWLEDGING = "acknowledging"
    CONFIRMING = "answering"
    TONE = "test tone"
    OPERATOR = "voice"
    CLEARING = "clearing down"


class Answer:
    def __init__(
        self,
        modem: PsapModem,
        config: CallsConfig,
        report: Callable[[Report], None],
        now: float,
        telephone: Telephone | None = None,
        ask_at_once: bool = False,
    ) -> None:
        """With `ask_at_once` the modem asks while we are WAITING, and stops after T4 unless a modem has replied."""
        self._to_ask, self._unanswered = ask_at_once and config.mode == "push" and not config.trial, False
        self.phase, self._deadline = Phase.WAITING, now + config.t4_s
        self.wants_hang_up = False
        self.requested = False
        """The MSD that is on its way was asked for by us."""
        self._modem, self._config, self._report = modem, config, report
        self._request_at = now if config.mode == "pull" else now + TRIAL_PULL_AFTER_S if config.trial else math.inf
        self._clear_down = config.after_msd == "clear-down" and not config.trial
        self._request_waits = False
        """The operator asked while the last MSD was being stored or confirmed."""
        self._tone: ToneOrder | None = None
        self._tone_frames = 0
        self._telephone = telephone or Telephone()
        self._beside = False
        """The vehicle is to be addressed beside the sound, if its telephone can be."""
        self._after_confirming: Phase | None = None
        """While an MSD from beside the sound is being stored."""

    def request(self, now: float) -> None:
        self._request_waits = self.phase in (Phase.STORING, Phase.CONFIRMING)
        if self._request_waits or self.phase is Phase.CLEARING:
            return
        self.requested = True
        if self._beside and self._telephone.carries_msds:  # people go on talking
            self._telephone.request_msd()
            self._report(Report("requested", "asks for an MSD over SIP"))
            self._enter(Phase.OPERATOR, now + self._config.t8_s)
        else:
            self._modem.request()
            self._report(Report("requested", "asks for an MSD"))
            self._enter(Phase.TRANSFER, now + self._config.t8_s)

    def clear_down(self) -> None:
        self._clear_down = True
        if self.phase in (Phase.STORING, Phase.CONFIRMING, Phase.CLEARING):
            return
        if self._beside and self._telephone.carries_msds:
            self._enter(Phase.CLEARING, 0)
        else:
            self._acknowledge()

    def to_operator(self, beside: bool = False) -> None:
        self._beside, self._unanswered = self._beside or beside, False
        self._modem.stop()
        self._enter(Phase.OPERATOR)
        self._report(Report("operator", "the operator has the line"))

    def take(self, events: Iterable[Event], now: float) -> None:
        for event in events:
            self._unanswered &= not isinstance(event, SyncHeard | MsdReceived) and not _is_send(event)
            if isinstance(event, MsdReceived):
                self._tone = _tone_order(event.payload) if self._config.trial else None
                self._beside, self._after_confirming = False, None
                self._enter(Phase.STORING, now + STORE_TIMEOUT_S)
        if self._modem.busy and not self._unanswered and self.phase in (Phase.WAITING, Phase.OPERATOR):
            self._enter(Phase.TRANSFER, now + self._config.t8_s)

    def take_beside(self, usable: bool, now: float) -> None:
        self._beside = True
        self.requested = False
        unanswered = self.phase in (Phase.WAITING, Phase.TRANSFER) or self._after_confirming is Phase.WAITING
        self._after_confirming = Phase.WAITING if unanswered and not usable else Phase.OPERATOR
        self._enter(Phase.STORING, now + STORE_TIMEOUT_S)

    def take_failure(self, failure: MsdUnavailable, now: float) -> None:
        """Of a request beside the sound."""
        self._report(Report("msd_unavailable", f"no new MSD: {failure.why}"))
        if self.phase is Phase.OPERATOR:
            self.requested = False
            self._enter(Phase.OPERATOR)
            if failure.try_in_band:
                self._beside = False
                self.request(now)

    def tone_frame(self) -> Floats | None:
        self._tone_frames += 1
        frame = self._tone.frame(self._tone_frames, "downlink") if self._tone else None
        if frame is None:
            self.to_operator()
        return frame

    def step(self, now: float, stored: bool) -> None:
        """`stored` says that every MSD so far is on disk."""
        expired = now >= self._deadline
        match self.phase:
            case Phase.WAITING | Phase.OPERATOR if self._request_waits:
                self.request(now)
            case Phase.WAITING if self._to_ask:
                self._to_ask, self._unanswered = False, True
                self._modem.request()
            case Phase.WAITING if now >= self._request_at:
                self.request(now)
            case Phase.WAITING | Phase.TRANSFER if expired:
                self._report(Report("timer_expired", f"{'T4' if self.phase is Phase.WAITING else 'T8'} expired"))
                self.to_operator()
            case Phase.OPERATOR if expired:
                self.take_failure(MsdUnavailable("none came within T8", try_in_band=False), now)
            case Phase.STORING if stored:
                self._report(Report("msd_stored", "the MSD is on disk"))
                self._confirm(True)
            case Phase.STORING if expired:
                self._report(Report("msd_not_stored", "the MSD could NOT be stored"))
                self._confirm(self._config.acknowledge_unstored)
            case Phase.CONFIRMING if self._telephone.state is CallState.ACTIVE:
                following, self._after_confirming = self._after_confirming, None
                if following is Phase.WAITING:
                    self._enter(Phase.WAITING, now + self._config.t4_s)
                elif self._clear_down and stored:
                    self._enter(Phase.CLEARING, now)
                else:
                    self.to_operator()
            case Phase.ACKNOWLEDGING if expired or not self._modem.busy:
                if self._clear_down:
                    self._enter(Phase.CLEARING, now + HANG_UP_AFTER_CLEAR_DOWN_S)
                elif self._tone:
                    self._tone_frames = 0
                    self._enter(Phase.TONE)
                else:
                    self.to_operator()
            case Phase.ACKNOWLEDGING:
                self._deadline = min(self._deadline, now + self._config.t8_s)  # in case the sound card has stopped
            case Phase.CLEARING if expired:
                self.wants_hang_up = True

    def _confirm(self, stored: bool) -> None:
        self._telephone.confirm_msds(stored)
        if self._after_confirming:
            self._enter(Phase.CONFIRMING)
        else:
            self._acknowledge() if stored else self.to_operator()

    def _acknowledge(self) -> None:
        self._modem.acknowledge(CLEAR_DOWN_ACK if self._clear_down else POSITIVE_ACK)
        self.requested = False
        self._enter(Phase.ACKNOWLEDGING)

    def _enter(self, phase: Phase, deadline: float = math.inf) -> None:
        self.phase, self._deadline = phase, deadline


def _is_send(event: Event) -> bool:
    return isinstance(event, MessageHeard) and event.message is Message.SEND


def _tone_order(payload: bytes) -> ToneOrder | None:
    try:
        return ToneOrder.in_msd(decode_msd(payload))
    except MsdError:
        return None
