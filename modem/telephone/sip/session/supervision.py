"""Finds out whether the far end of a call is still there: by the session timer's refreshes, and by OPTIONS."""

import math
from typing import TYPE_CHECKING

from modem.host.reports import Report
from modem.telephone.interface import Ending
from modem.telephone.sip.scheduler import NO_TIMER
from modem.telephone.sip.session.request import OutgoingRequest, describe
from modem.telephone.sip.session.session_timer import SessionTimer
from modem.telephone.sip.transaction.client import ClientEvent, Response

if TYPE_CHECKING:
    from modem.telephone.sip.session.call import Call

# A call is never ended for its silence alone. After this much of it, we ask whether the far end is still there.
QUIET_UNTIL_PROBED_S = 30.0
# The same, where its port for the sound has closed.
CLOSED_UNTIL_PROBED_S = 1.0
WATCH_S = 0.25
WAIT_FOR_OTHER_CHANGE_S = 0.5
_GONE = (408, 481)


class Supervision:
    """Only a far end that is gone ends the call here. One that refuses us is plainly there."""

    def __init__(self, call: "Call", we_called: bool) -> None:
        self.timer = SessionTimer(call.endpoint.scheduler, call, self._refresh, self._expire)
        self.may_update = False
        """The far end takes UPDATE, which refreshes without an offer."""
        self._call = call
        self._we_called = we_called
        self._refreshing: OutgoingRequest | None = None
        self._watch_timer = NO_TIMER
        self._probed_at = -math.inf

    def start(self) -> None:
        self._watch_timer = self._call.endpoint.scheduler.after(WATCH_S, self._watch, self._call)

    def stop(self) -> None:
        self.timer.stop()
        self._watch_timer.cancel()

    def _expire(self) -> None:
        self._call.hang_up(Ending("the session timer expired", normal=False))

    def _refresh(self) -> None:
        call = self._call
        if call.is_changing or (self._refreshing and self._refreshing.is_open):
            self.timer.refresh_after(WAIT_FOR_OTHER_CHANGE_S)
            return
        method = "UPDATE" if self.may_update else "INVITE"
        self._refreshing = call.send_change(
            method, lambda event: self._take_outcome(method, event), with_offer=method == "INVITE"
        )

    def _take_outcome(self, method: str, event: ClientEvent) -> None:
        if self._end_if_gone(event):
            return
        assert isinstance(event, Response)
        response = event.message
        if response.status < 300:
            self.timer.take_success(response)
            return
        if method == "UPDATE" and response.status in (405, 501):
            self.may_update = False
            self.timer.refresh_after(0)
            return
        delay_s = self.timer.retry_after_s(response, self._we_called, self._call.endpoint.layer.rng)
        if delay_s is None:
            text = f"our refresh of the session got {response.summary}; the call goes on without"
            self._call.reports.append(Report("refresh_refused", text))
        else:
            self.timer.refresh_after(delay_s)

    def _watch(self) -> None:
        self.start()
        if not self._call.audio:
            return
        now = self._call.endpoint.scheduler.now
        heard_at = self._call.audio.session.heard_at
        has_closed = self._call.audio.session.abandoned and now > heard_at + CLOSED_UNTIL_PROBED_S
        if (has_closed and self._probed_at < heard_at) or now > max(heard_at, self._probed_at) + QUIET_UNTIL_PROBED_S:
            self._probed_at = now
            self._call.send("OPTIONS", on_event=self._take_probe)

    def _take_probe(self, event: ClientEvent) -> None:
        self._end_if_gone(event)

    def _end_if_gone(self, event: ClientEvent) -> bool:
        if isinstance(event, Response) and event.message.status not in _GONE:
            return False
        self._call.hang_up(Ending(f"the far end is gone ({describe(event)})", normal=False))
        return True
