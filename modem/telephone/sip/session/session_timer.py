"""Session timers (RFC 4028): one end refreshes the call now and then, and the other ends it if that stops."""

import math

from modem.telephone.sip.message.message import Headers, Message
from modem.telephone.sip.message.syntax import number, with_parameters

SUPPORTED = ("Supported", "timer")
# The standard's least is 90 s, but an eCall is not refused for asking less.
SHORTEST_S = 2
MARGIN_S = 32


class SessionTimer:
    def __init__(self) -> None:
        self.refresh_at = self.expires_at = math.inf
        self._seconds = self._least_s = 0

    def answer(self, request: Message, now: float) -> Headers:
        """For the 2xx to an INVITE or UPDATE."""
        seconds, refresher = _asked(request)
        supports = request.lists("supported", "timer") or request.lists("require", "timer")
        ours = refresher == "uas" or not (supports or refresher == "uac")
        self._start(seconds, ours, now)
        expires = ("Session-Expires", f"{self._seconds};refresher={'uas' if ours else 'uac'}")
        return [SUPPORTED, *([expires, *[("Require", "timer")] * (supports or not ours)] if seconds else [])]

    def ask(self) -> Headers:
        """For an INVITE or UPDATE of ours."""
        seconds = max(self._seconds, self._least_s)
        expires = [("Session-Expires", f"{seconds};refresher=uac")] * bool(seconds)
        return [SUPPORTED, *expires, *[("Min-SE", str(self._least_s))] * bool(self._least_s)]

    def take(self, response: Message, now: float) -> None:
        seconds, refresher = _asked(response)
        # A far end that knows no timers says nothing, and the proxy that wanted them still does.
        self._start(seconds or self._seconds, refresher != "uas", now)

    def raise_to(self, response: Message) -> bool:
        """True if this 422 is worth another try."""
        least_s = number(with_parameters(response.get("min-se"))[0]) or 0
        raised, self._least_s = least_s > self._least_s, max(least_s, self._least_s)
        return response.status == 422 and raised

    def _start(self, seconds: int, ours: bool, now: float) -> None:
        self._seconds = seconds = seconds and max(seconds, SHORTEST_S)
        self.refresh_at = now + seconds / 2 if seconds and ours else math.inf
        self.expires_at = now + seconds - (not ours) * min(MARGIN_S, seconds / 3) if seconds else math.inf


def _asked(message: Message) -> tuple[int, str]:
    seconds, parameters = with_parameters(message.get("session-expires"))
    return number(seconds) or 0, parameters.get("refresher", "").lower()
