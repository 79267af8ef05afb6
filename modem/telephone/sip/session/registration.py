"""Keeps us registered with a trunk or a PBX (RFC 3261 clause 10)."""

from collections.abc import Callable

from modem.host.reports import Report
from modem.telephone.sip.message.digest import CHALLENGES
from modem.telephone.sip.message.message import Headers, Message
from modem.telephone.sip.message.syntax import joined, number, parse_name_address, uri_in
from modem.telephone.sip.scheduler import NO_TIMER, Owner
from modem.telephone.sip.session.dialog import Dialog
from modem.telephone.sip.session.endpoint import Endpoint
from modem.telephone.sip.session.request import Destination, OutgoingRequest, describe
from modem.telephone.sip.transaction.client import ClientEvent, EventHandler, Response, ignore
from modem.telephone.sip.transport.interface import Peer, default_port

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 60.0
# NATs forget a quiet UDP flow after about 30 s.
KEEP_ALIVE_S = 20.0
# Longer than it takes to fail over to a second server.
SLOW_ANSWER_S = 4.0


class Registration(Owner):
    """It begins at the scheduler's first step."""

    def __init__(self, endpoint: Endpoint, report: Callable[[Report], None]) -> None:
        self.registered = False
        self.problem: str | None = None
        self.flow: Peer | None = None
        """Who accepted us last."""
        self._endpoint = endpoint
        self._report = report
        self._first_hop = endpoint.config.servers[0]
        registrar = endpoint.config.servers[-1]
        self._name = joined(registrar.host, registrar.port or default_port(registrar.transport))
        # It is no dialog, but keeps its Call-ID and counts its requests as one does.
        self._dialog = Dialog.as_caller(endpoint, f"sip:{joined(registrar.host, registrar.port)}")
        self._contact = ""
        self._asked_s = endpoint.config.register_s
        self._retry_s = FIRST_RETRY_S
        self._sent_at = 0.0
        self._closed = False
        self._next_try = endpoint.scheduler.after(0, self._register, self)
        self._slow_timer = NO_TIMER
        self._lapse_timer = NO_TIMER
        self._keep_alive_timer = NO_TIMER

    def lose_connection(self, peer: Peer) -> None:
        """Calls may have no other way to us, so we register again over a new one."""
        if peer == self.flow and self.registered and self._next_try.pending:
            self._register_after(FIRST_RETRY_S)

    def abort(self) -> None:
        self._register_after(LONGEST_RETRY_S)

    def close(self) -> None:
        self._closed = True
        for timer in (self._next_try, self._slow_timer, self._lapse_timer, self._keep_alive_timer):
            timer.cancel()
        if self.registered:
            self.registered = False
            self._send(0, ignore)

    def _register(self) -> None:
        self._slow_timer = self._endpoint.scheduler.after(
            SLOW_ANSWER_S, lambda: self._complain("it does not answer"), self
        )
        self._send(self._asked_s, self._take)

    def _register_after(self, delay_s: float) -> None:
        self._next_try.cancel()
        self._next_try = self._endpoint.scheduler.after(delay_s, self._register, self)

    def _send(self, expires_s: int, on_event: EventHandler) -> None:
        def make(peer: Peer, credentials: Headers) -> Message:
            self._sent_at = self._endpoint.scheduler.now
            self._dialog.remote = f"<{self._endpoint.own_uri(peer)}>"
            request = self._dialog.request("REGISTER", peer, [("Expires", str(expires_s)), *credentials])
            self._contact = request.get("contact")
            return request

        OutgoingRequest(self._endpoint, self, Destination(self._first_hop), make, on_event)

    def _take(self, event: ClientEvent) -> None:
        status = event.message.status if isinstance(event, Response) else None
        if self._closed or (status and status < 200):
            return
        self._slow_timer.cancel()
        if isinstance(event, Response) and event.message.status < 300:
            self._take_success(event)
        elif isinstance(event, Response) and self._take_too_brief(event.message):
            self._register()
        elif status in (*CHALLENGES, 403):
            self._complain(f"{describe(event)}; check sip.user and sip.password")
            self._register_after(LONGEST_RETRY_S)  # trunks lock out an address that keeps trying a wrong password
        else:
            self._try_later(describe(event))

    def _take_too_brief(self, response: Message) -> bool:
        least_s = number(response.get("min-expires")) or 0
        if response.status != 423 or least_s <= self._asked_s:
            return False
        self._asked_s = least_s
        return True

    def _take_success(self, response: Response) -> None:
        scheduler = self._endpoint.scheduler
        self._lapse_timer.cancel()
        # The registrar's clock may have started when our request first left.
        left_s = self._granted_s(response.message) - (scheduler.now - self._sent_at)
        if left_s <= 0:
            self.registered = False
            self._try_later("it grants us no time")
            return
        if self.problem or not self.registered:
            self._report(Report("registered", f"registered with {self._name}"))
        self.registered = True
        self.problem = None
        self.flow = response.peer
        self._retry_s = FIRST_RETRY_S
        self._lapse_timer = scheduler.after(left_s, self._lapse, self)
        self._register_after(left_s / 2)
        self._keep_alive_later()

    def _granted_s(self, response: Message) -> int:
        """The response lists every binding. If a NAT or a proxy has rewritten ours, the shortest is the safe one."""
        ours = uri_in(self._contact)
        assert ours
        default_s = number(response.get("expires"))
        exact = []
        same_user = []
        others = []
        for contact in response.listed("contact"):
            uri = uri_in(contact)
            seconds = number(parse_name_address(contact).parameters.get("expires", ""))
            if seconds is None:
                seconds = default_s
            if seconds is None:
                continue
            if uri and (uri.user, uri.host, uri.port) == (ours.user, ours.host, ours.port):
                exact.append(seconds)
            elif uri and uri.user == ours.user and seconds:
                same_user.append(seconds)
            elif seconds:
                others.append(seconds)
        if exact:
            return min(exact)
        candidates = same_user or others
        if default_s is not None:
            candidates.append(default_s)
        return min(candidates, default=self._asked_s)

    def _try_later(self, why: str) -> None:
        self._complain(why)
        self._register_after(self._retry_s)
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _lapse(self) -> None:
        self.registered = False
        if not self.problem:
            self._complain("it has lapsed, because our refresh got no answer in time")

    def _keep_alive_later(self) -> None:
        def send() -> None:
            if self.flow and self.registered:
                self._endpoint.transport.send(self.flow, b"\r\n\r\n")
                self._keep_alive_later()

        self._keep_alive_timer.cancel()
        self._keep_alive_timer = self._endpoint.scheduler.after(KEEP_ALIVE_S, send, self)

    def _complain(self, why: str) -> None:
        problem = f"registration with {self._name} fails, so calls may not arrive: {why}"
        if problem != self.problem:
            self.problem = problem
            self._report(Report("registration_failed", problem))
