"""The vehicle's part in one step of a trial. No I/O and no clock.

| Step      | After the first MSD                                                             |
|-----------|---------------------------------------------------------------------------------|
| msd       | Hang up                                                                         |
| resend    | Wait for the PSAP to ask, send a fresh MSD, and hang up                         |
| call-back | Hang up, answer the PSAP's call, send the MSD that it asks for, and hang up     |
| drop      | The first call is dropped before its MSD is through, and the redial delivers it |
"""

from dataclasses import dataclass, replace
from typing import Literal

from ivs.session import Session
from modem.msd import step_order, tone_order
from modem.msd.model import Msd
from modem.msd.step_order import StepOrder
from modem.msd.tone_order import ToneOrder

Step = Literal["msd", "resend", "call-back", "drop"]

# The PSAP frees the line up to four ACKs after the vehicle does, and a trial measures both.
STAY_S = 2.0
REQUEST_WAIT_S = 10.0
CALL_BACK_WAIT_S = 45.0
LONGEST_REDIALLING_S = 120.0
_ORDERS = {"resend": StepOrder.RESEND, "call-back": StepOrder.CALL_BACK}


@dataclass(frozen=True)
class TrialOrder:
    """One test call, which is hung up when it is done. It is never resumed, and only a drop is redialled."""

    pull: bool = False
    payload: bytes | None = None
    tone: ToneOrder | None = None
    tag: str = ""
    """Lets a runner that was interrupted see whether this call was placed."""
    step: Step = "msd"
    stay_s: float = STAY_S
    """From when people would have the line."""

    @property
    def needs_the_modem(self) -> bool:
        """An MSD in the INVITE could not be pulled, and would be through before any drop."""
        return self.pull or self.tone is not None or self.step == "drop"

    def in_msd(self, msd: Msd) -> Msd:
        """The MSD with what the PSAP has to know of this order."""
        if self.tone:
            return replace(msd, oid=tone_order.OID, additional_data=self.tone.to_bytes())
        if self.step in _ORDERS:
            return replace(msd, oid=step_order.OID, additional_data=_ORDERS[self.step].value)
        return msd


class TrialProgress:
    """Tells call control when to hang up, to drop, to redial and to answer."""

    def __init__(self, order: TrialOrder) -> None:
        self.order = order
        self.call_back_until: float | None = None
        """While a call-back is awaited."""
        self._connections = 0
        self._voice_since: float | None = None

    @property
    def may_redial(self) -> bool:
        return self.order.step == "drop" and self._connections > 0

    def connect(self) -> None:
        self._connections += 1
        self._voice_since = None
        self.call_back_until = None

    def must_drop(self, session: Session) -> bool:
        return self.order.step == "drop" and self._connections == 1 and session.is_sending

    def must_hang_up(self, session: Session, delivered: int, now: float) -> bool:
        """`delivered` counts the MSDs that were acknowledged since the trigger."""
        if not session.voice:
            return False
        if self._voice_since is None:
            self._voice_since = now
        is_called_back = self.order.step == "call-back" and self._connections > 1
        awaits_a_request = delivered == 1 and (self.order.step == "resend" or is_called_back)
        return now >= self._voice_since + (REQUEST_WAIT_S if awaits_a_request else self.order.stay_s)

    def disconnect(self, delivered: int, now: float) -> None:
        if self.order.step == "call-back" and self._connections == 1 and delivered:
            self.call_back_until = now + CALL_BACK_WAIT_S
