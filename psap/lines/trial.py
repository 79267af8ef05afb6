"""The answering point's part in a trial's resend and call-back steps, which the vehicle orders in its MSD."""

from modem.errors import MsdError
from modem.msd.codec import decode_msd
from modem.msd.step_order import StepOrder

# For the vehicle's modem to see that the last transfer is over.
BEFORE_REQUEST_S = 1.0
# For the vehicle's module to be free again.
BEFORE_CALL_BACK_S = 2.0


class TrialPartner:
    """For one call. Only its first MSD gives an order, and none in a call-back does."""

    def __init__(self, is_call_back: bool, is_ordered_call_back: bool) -> None:
        self.wants_call_back = False
        """Once this call has ended."""
        self._takes_an_order = not is_call_back
        self._must_request = is_ordered_call_back  # an MSD shows that the sound passes both ways
        self._request_at: float | None = None

    def take_msd(self, payload: bytes) -> None:
        if not self._takes_an_order:
            return
        self._takes_an_order = False
        try:
            order = StepOrder.in_msd(decode_msd(payload))
        except MsdError:
            return
        self._must_request = order is StepOrder.RESEND
        self.wants_call_back = order is StepOrder.CALL_BACK

    def is_time_to_request(self, has_voice: bool, now: float) -> bool:
        """True at most once."""
        if not (self._must_request and has_voice):
            return False
        if self._request_at is None:
            self._request_at = now + BEFORE_REQUEST_S
        if now < self._request_at:
            return False
        self._must_request = False
        return True
