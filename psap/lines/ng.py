"""The NG-eCall transfer at the answering point, in which MSDs come out of band. No I/O and no clock.

UNUSED --MSD--> STORING --on disk, or the disk failed--> READY --request--> ASKING --MSD--> STORING
   ^                                                       ^--T8, the vehicle cannot--'  |
   '--------------the request was refused, or an MSD came in-band-------------------------'
"""

import enum
from collections.abc import Callable

from modem.host.reports import Report
from modem.telephone.interface import MsdUnavailable, Telephone
from psap.config import CallsConfig
from psap.lines.outcomes import Listener, RequestRefused, TransferTimedOut
from psap.lines.storing import STORE_TIMEOUT_S, may_acknowledge


class NgState(enum.Enum):
    UNUSED = enum.auto()
    STORING = enum.auto()
    READY = enum.auto()
    ASKING = enum.auto()


class Delivery(enum.Enum):
    """How an MSD that came has ended."""

    STORED = enum.auto()
    NOT_STORED = enum.auto()
    UNUSABLE = enum.auto()


class NgTransfer:
    """It may begin while the call is still ringing. People go on talking throughout."""

    def __init__(
        self, telephone: Telephone, config: CallsConfig, report: Callable[[Report], None], tell: Listener
    ) -> None:
        self.state = NgState.UNUSED
        self._telephone = telephone
        self._config = config
        self._report = report
        self._tell = tell
        self._deadline: float | None = None
        self._has_a_usable_msd = False
        """Among those that are being stored."""

    @property
    def is_available(self) -> bool:
        """The vehicle is to be addressed this way."""
        return self.state is not NgState.UNUSED and self._telephone.carries_msds

    def assume_available(self) -> None:
        """For a call-back, in which no MSD has shown that yet."""
        if self.state is NgState.UNUSED:
            self._enter(NgState.READY)

    def give_up(self) -> None:
        """The vehicle uses its modem."""
        if self.state is not NgState.STORING:
            self._enter(NgState.UNUSED)

    def take_msd(self, usable: bool, now: float) -> None:
        if self.state is not NgState.STORING:
            self._has_a_usable_msd = False
            self._enter(NgState.STORING, now + STORE_TIMEOUT_S)
        if usable:
            self._has_a_usable_msd = True

    def request(self, now: float) -> None:
        self._telephone.request_msd()
        self._report(Report("requested", "asks for an MSD over SIP"))
        self._enter(NgState.ASKING, now + self._config.t8_s)

    def take_failure(self, failure: MsdUnavailable) -> bool:
        """True if the request is now to be made in-band."""
        self._report(Report("msd_unavailable", f"no new MSD: {failure.why}"))
        if self.state is not NgState.ASKING:
            return False
        if failure.try_in_band:
            self._enter(NgState.UNUSED)
            return True
        self._enter(NgState.READY)
        self._tell(RequestRefused(failure.why))
        return False

    def step(self, now: float, stored: bool) -> Delivery | None:
        """`stored` says that every MSD so far is on disk."""
        expired = self._deadline is not None and now >= self._deadline
        match self.state:
            case NgState.STORING if stored or expired:
                self._telephone.confirm_msds(may_acknowledge(stored, self._config, self._report))
                self._enter(NgState.READY)
                if not self._has_a_usable_msd:
                    return Delivery.UNUSABLE
                return Delivery.STORED if stored else Delivery.NOT_STORED
            case NgState.ASKING if expired:
                self._report(Report("msd_unavailable", "no new MSD: none came within T8"))
                self._enter(NgState.READY)
                self._tell(TransferTimedOut(self._config.t8_s))
        return None

    def _enter(self, state: NgState, deadline: float | None = None) -> None:
        self.state = state
        self._deadline = deadline
