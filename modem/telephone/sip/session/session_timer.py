"""Session timers (RFC 4028): one end refreshes the call now and then, and the other ends it if that stops."""

import random
from collections import Counter
from collections.abc import Callable

from modem.telephone.sip.message.message import Headers, Message
from modem.telephone.sip.message.syntax import number, with_parameters
from modem.telephone.sip.scheduler import NO_TIMER, Owner, Scheduler

OPTION_TAG = "timer"
# The standard's least is 90 s, but an eCall is not refused for asking less.
SHORTEST_S = 2
MARGIN_S = 32
# After 491, the end that began the call waits longer (RFC 3261 clause 14.1).
CALLER_GLARE_S = (2.1, 4.0)
CALLEE_GLARE_S = (0.0, 2.0)
MAX_RETRIES = 3


class SessionTimer:
    """Calls `on_refresh` when it is our turn, and `on_expiry` when the far end has missed its own."""

    def __init__(
        self, scheduler: Scheduler, owner: Owner, on_refresh: Callable[[], None], on_expiry: Callable[[], None]
    ) -> None:
        self._scheduler = scheduler
        self._owner = owner
        self._on_refresh = on_refresh
        self._on_expiry = on_expiry
        self._timer = NO_TIMER
        self._interval_s = 0
        self._least_s = 0
        self._refusals: Counter[int] = Counter()

    def answer(self, request: Message) -> Headers:
        """For our 2xx to an INVITE or UPDATE."""
        interval_s, refresher = _session_expires(request)
        supported = request.supports(OPTION_TAG)
        we_refresh = refresher == "uas" or not (supported or refresher == "uac")
        self._start(interval_s, we_refresh)
        if not interval_s:
            return []
        headers = [("Session-Expires", f"{self._interval_s};refresher={'uas' if we_refresh else 'uac'}")]
        if supported or not we_refresh:
            headers.append(("Require", OPTION_TAG))
        return headers

    def ask(self) -> Headers:
        """For an INVITE or UPDATE of ours."""
        headers = []
        interval_s = max(self._interval_s, self._least_s)
        if interval_s:
            headers.append(("Session-Expires", f"{interval_s};refresher=uac"))
        if self._least_s:
            headers.append(("Min-SE", str(self._least_s)))
        return headers

    def take_success(self, response: Message) -> None:
        interval_s, refresher = _session_expires(response)
        # A far end that knows no timers says nothing, and the proxy that wanted them still does.
        self._start(interval_s or self._interval_s, we_refresh=refresher != "uas")

    def take_too_short(self, response: Message) -> bool:
        """True if this is a 422 that is worth another try."""
        least_s = number(with_parameters(response.get("min-se"))[0]) or 0
        if response.status != 422 or least_s <= self._least_s or self._refusals[422] >= MAX_RETRIES:
            return False
        self._refusals[422] += 1
        self._least_s = least_s
        return True

    def retry_after_s(self, refusal: Message, we_called: bool, rng: random.Random) -> float | None:
        """Clause 10: a refused refresh is tried again by its status's own rule, and not over and over."""
        if refusal.status == 422:
            return 0.0 if self.take_too_short(refusal) else None
        self._refusals[refusal.status] += 1
        if refusal.status == 491 and self._refusals[491] <= MAX_RETRIES:
            return rng.uniform(*(CALLER_GLARE_S if we_called else CALLEE_GLARE_S))
        retry_after_s = number(refusal.get("retry-after").partition(";")[0].partition(" ")[0])
        if retry_after_s is not None and self._refusals[refusal.status] == 1:
            return retry_after_s
        return None

    def refresh_after(self, delay_s: float) -> None:
        self._timer.cancel()
        self._timer = self._scheduler.after(delay_s, self._on_refresh, self._owner)

    def stop(self) -> None:
        self._timer.cancel()

    def _start(self, interval_s: int, we_refresh: bool) -> None:
        self._timer.cancel()
        self._refusals.clear()
        self._interval_s = max(interval_s, SHORTEST_S) if interval_s else 0
        if not self._interval_s:
            return
        if we_refresh:
            self.refresh_after(self._interval_s / 2)
        else:
            expiry_s = self._interval_s - min(MARGIN_S, self._interval_s / 3)
            self._timer = self._scheduler.after(expiry_s, self._on_expiry, self._owner)


def _session_expires(message: Message) -> tuple[int, str]:
    seconds, parameters = with_parameters(message.get("session-expires"))
    return number(seconds) or 0, parameters.get("refresher", "").lower()
