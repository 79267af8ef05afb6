"""One call's two transfers, in-band and NG. This chooses between them, and holds an order until it can be obeyed."""

from collections.abc import Callable, Sequence

from modem.host.reports import Report
from modem.link.events import Event, MsdReceived
from modem.link.psap_modem import PsapModem
from modem.telephone.interface import MsdUnavailable, Telephone
from psap.config import CallsConfig
from psap.lines.in_band import InBandTransfer, Phase
from psap.lines.ng import Delivery, NgState, NgTransfer
from psap.lines.outcomes import Listener


class Answer:
    """No I/O and no clock."""

    def __init__(
        self, telephone: Telephone, config: CallsConfig, report: Callable[[Report], None], tell: Listener
    ) -> None:
        self.ng = NgTransfer(telephone, config, report, tell)
        self.in_band: InBandTransfer | None = None
        """None until the call is connected."""
        self._config = config
        self._report = report
        self._tell = tell
        self._delivery: Delivery | None = None
        """Of an MSD that came out of band, until it has been acted on."""
        self._request_waits = False
        self._clear_down_waits = False
        self._must_hang_up = False
        self._clears_after_msd = False

    @property
    def phase(self) -> Phase | None:
        return self.in_band.phase if self.in_band else None

    @property
    def description(self) -> str:
        """For the desk."""
        if self.in_band:
            return self.in_band.phase.value
        return "storing" if self.is_storing else "answering"

    @property
    def is_storing(self) -> bool:
        return self.ng.state is NgState.STORING or self.phase is Phase.STORING

    @property
    def has_asked(self) -> bool:
        return self.ng.state is NgState.ASKING or (self.in_band is not None and self.in_band.requested)

    @property
    def wants_hang_up(self) -> bool:
        return self._must_hang_up or (self.in_band is not None and self.in_band.wants_hang_up)

    @property
    def is_ending(self) -> bool:
        """We mean to end the call."""
        is_clearing = self.phase in (Phase.ACKNOWLEDGING, Phase.CLEARING) and self.in_band and self.in_band.clears_down
        return self._clear_down_waits or self._must_hang_up or bool(is_clearing)

    def clear_after_msd(self, clears: bool) -> None:
        """For the one that is being stored."""
        was_asked_to = self._clears_after_msd
        self._clears_after_msd = clears
        if self.in_band and clears != was_asked_to:
            self.in_band.clears_down = clears

    def connect(self, modem: PsapModem, now: float, ask_at_once: bool = False, is_call_back: bool = False) -> None:
        self.in_band = InBandTransfer(modem, self._config, self._report, now, ask_at_once, self._tell)
        if self._clears_after_msd:
            self.in_band.clears_down = True
        if is_call_back:
            self.ng.assume_available()
            self.in_band.give_to_operator()

    def request(self) -> None:
        self._request_waits = True

    def clear_down(self) -> None:
        self._clear_down_waits = True

    def take_modem_events(self, events: Sequence[Event], now: float) -> None:
        if self.in_band:
            self.in_band.take(events, now)
        if any(isinstance(event, MsdReceived) for event in events):
            self.ng.give_up()

    def take_failure(self, failure: MsdUnavailable) -> None:
        if self.ng.take_failure(failure):
            self._request_waits = True

    def step(self, now: float, stored: bool) -> None:
        """`stored` says that every MSD so far is on disk."""
        self._delivery = self.ng.step(now, stored) or self._delivery
        in_band = self.in_band
        if in_band is None:
            return
        if self._delivery:
            self._follow_delivery(self._delivery, in_band)
            self._delivery = None
        if not self._must_hang_up:
            in_band.step(now, stored)
        if not self.is_storing:
            self._obey(in_band, now)

    def _follow_delivery(self, delivery: Delivery, in_band: InBandTransfer) -> None:
        """After an MSD that is no use the modem goes on listening, since the vehicle may send it again that way."""
        if delivery is Delivery.UNUSABLE or in_band.phase in (Phase.STORING, Phase.ACKNOWLEDGING, Phase.CLEARING):
            return
        if delivery is Delivery.STORED and in_band.clears_down:
            self._must_hang_up = True
        else:
            in_band.give_to_operator()

    def _obey(self, in_band: InBandTransfer, now: float) -> None:
        if self._clear_down_waits:
            if self.ng.is_available:
                self._must_hang_up = True
            else:
                in_band.clear_down()
        elif self._request_waits and not self.wants_hang_up and in_band.phase is not Phase.CLEARING:
            if self.ng.is_available:
                self.ng.request(now)
            else:
                in_band.request(now)
        self._clear_down_waits = False
        self._request_waits = False
