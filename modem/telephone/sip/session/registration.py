"""Keeps us registered with a trunk or a PBX (RFC 3261 clause 10)."""

import math
from collections.abc import Callable

from modem.host.reports import Report
from modem.telephone.sip.message.digest import CHALLENGES
from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.syntax import joined, number, parse_name_address
from modem.telephone.sip.session.dialog import Dialog, Station
from modem.telephone.sip.transport.interface import Peer

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 60.0
# NATs forget a quiet UDP flow after about 30 s.
KEEP_ALIVE_S = 20.0
SLOW_ANSWER_S = 4.0


class Registration:
    def __init__(self, station: Station, report: Callable[[Report], None]) -> None:
        self.problem: str | None = None
        self._station, self._report = station, report
        self._hop, self._registrar = station.config.servers[0], station.config.servers[-1]
        self._name = joined(self._registrar.host, self._registrar.port)
        self._dialog: Dialog | None = None
        self._asked_s, self._retry_s = station.config.register_s, FIRST_RETRY_S
        self._due_at = self._valid_until = -math.inf
        self._keep_alive_at = self._worry_at = math.inf

    @property
    def registered(self) -> bool:
        return self._station.layer.now < self._valid_until

    def step(self, now: float) -> None:
        if now >= self._due_at:
            self._due_at, self._worry_at = math.inf, now + SLOW_ANSWER_S
            self._send(self._asked_s, self._take)
        elif now >= self._worry_at:
            self._worry_at = math.inf
            self._complain("it does not answer")
        elif now >= self._keep_alive_at:
            self._keep_alive_at = now + KEEP_ALIVE_S
            for address in (self._station.layer.wire.addresses(self._hop.host) or ())[:1]:
                self._station.layer.wire.send(Peer(self._hop.transport or "udp", address, self._hop.port), b"\r\n\r\n")

    def lose_connection(self, peer: Peer) -> None:
        if self.registered and self._due_at < math.inf and peer.port == self._hop.port:
            self._due_at = min(self._due_at, self._station.layer.now + FIRST_RETRY_S)

    def close(self) -> None:
        self._due_at = math.inf
        if self.registered:
            self._send(0, lambda response: None)

    def _send(self, seconds: int, on_response: Callable[[Message], None]) -> None:
        station = self._station
        self._dialog = dialog = self._dialog or Dialog.calling(
            station, f"sip:{self._name}", self._hop, station.own_uri(self._hop.host)
        )
        dialog.send("REGISTER", [dialog.contact, ("Expires", str(seconds))], None, on_response)

    def _take(self, response: Message) -> None:
        now, least_s = self._station.layer.now, number(response.get("min-expires")) or 0
        if response.status < 200:
            return
        self._worry_at = math.inf
        if response.status < 300:
            if self.problem or not self.registered:
                self._report(Report("registered", f"registered with {self._name}"))
            seconds = max(1, self._granted_s(response))
            self._valid_until, self._due_at, self._keep_alive_at = now + seconds, now + seconds / 2, now + KEEP_ALIVE_S
            self.problem, self._retry_s = None, FIRST_RETRY_S
        elif response.status == 423 and least_s > self._asked_s:
            self._asked_s, self._due_at = least_s, now
        else:
            refused = response.status in (*CHALLENGES, 403)
            self._complain(response.summary + "; check sip.user and sip.password" * refused)
            # Trunks lock out an address that keeps trying a wrong password.
            self._due_at = now + (LONGEST_RETRY_S if refused else self._retry_s)
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _granted_s(self, response: Message) -> int:
        assert self._dialog
        ours = parse_name_address(self._dialog.contact[1]).uri.partition(";")[0]
        bindings = map(parse_name_address, response.listed("contact"))
        granted = [each.parameters.get("expires", "") for each in bindings if each.uri.partition(";")[0] == ours]
        return next(filter(None, map(number, [*granted, response.get("expires")])), self._asked_s)

    def _complain(self, why: str) -> None:
        problem = f"registration with {self._name} fails, so calls may not arrive: {why}"
        if problem != self.problem:
            self.problem = problem
            self._report(Report("registration_failed", problem))
