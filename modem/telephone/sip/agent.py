"""A service's SIP end: takes each message from the wire to its call, and refuses what belongs to none."""

import random
from collections import Counter
from collections.abc import Sequence

from modem.errors import EcallError
from modem.host.reports import Report
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.media import codecs as payloads
from modem.telephone.sip.message.message import parse_message
from modem.telephone.sip.message.syntax import SipError, ip_address, joined, parse_uri, quoted
from modem.telephone.sip.session.call import ALLOW, METHODS, Call, IncomingCall, OutgoingCall, Router
from modem.telephone.sip.session.dialog import Station
from modem.telephone.sip.session.registration import Registration
from modem.telephone.sip.session.session_timer import SUPPORTED
from modem.telephone.sip.transaction.layer import ServerTransaction, Transactions
from modem.telephone.sip.transport.access import Access
from modem.telephone.sip.transport.interface import Peer, Transport

COMPLAINT_S = 5.0
MAX_COMPLAINTS = 3
# A caller that was refused before it could be filed is an alarm for this long.
ALARM_S = 60.0


class Agent:
    def __init__(
        self, config: SipConfig, wire: Transport, called: Sequence[Peer] = (), rng: random.Random | None = None
    ) -> None:
        if not any(map(payloads.installed, config.codecs)):
            raise EcallError("no codec of sip.codecs is installed; add pcma, or see docs/sip.md for the libraries")
        self._layer = Transactions(wire, rng or random.SystemRandom(), config.public_address)
        self.station = Station(config, self._layer, Access(config, wire, called))
        self.arrivals: list[IncomingCall] = []
        """For the service to take."""
        self._calls: dict[tuple[str, str], Call] = {}
        self._reports: list[Report] = []
        self._registration = Registration(self.station, self._report) if config.registrar else None
        addresses = [joined(*place) for place in wire.places]
        text = f"SIP listens on {' and '.join(addresses)}, UDP and TCP"
        self._report(Report("sip_ready", text, {"addresses": addresses}))
        self._complaints: Counter[str] = Counter()
        self._complain_at = self._alarm_until = 0.0
        self._alarm, self._leaving = "", False

    @property
    def registered(self) -> bool:
        return self._registration is None or self._registration.registered

    @property
    def problem(self) -> str | None:
        alarm = self._alarm if self._layer.now < self._alarm_until else None
        return (self._registration and self._registration.problem) or alarm

    @property
    def settled(self) -> bool:
        """Nothing is left to say, or to wait for."""
        return self._layer.settled and not self._calls

    def step(self, now: float) -> list[Report]:
        self._layer.now = now
        for peer, data in self._layer.wire.receive(self._admits):
            if data is not None:
                self._take(peer, data)
                continue
            self._layer.lose_connection(peer)
            if self._registration:
                self._registration.lose_connection(peer)
        self._layer.step(now)
        if self._registration:
            self._registration.step(now)
        for key, call in list(self._calls.items()):
            call.step(now)
            if call.finished:
                del self._calls[key]
        if self._complaints and now >= self._complain_at:
            self._complain_at = now + COMPLAINT_S
            for text, count in self._complaints.items():
                self._report(Report("sip_refused", f"{count} SIP message{'s' * (count > 1)} refused: {text}"))
            self._complaints.clear()
        reports, self._reports = self._reports, []
        return reports

    def route(self, target: str, via: Peer | None = None) -> tuple[str, Peer]:
        """The Request-URI and first hop for a URI or a number. Raises SipError if that is a host we may not call."""
        servers = self.station.config.servers
        if ":" not in target and servers:
            target = f"sip:{target}@{joined(servers[-1].host, servers[-1].port)}"
        uri = parse_uri(target)
        if uri.scheme not in ("sip", "sips", "tel", "urn"):
            raise SipError(f"{uri.scheme}: is no scheme of a telephone call")
        if servers and not via:
            return str(uri), servers[0]
        hop, access = via or Peer.of(uri), self.station.access
        if not (access.names(hop.host) or (ip_address(hop.host) and access.admits(hop.host))):
            raise SipError(f"{hop.host} is not among the allowed peers; add its address to sip.allow")
        return str(uri), hop

    def call(self, target: str, hop: Peer, router: Router) -> OutgoingCall:
        call = OutgoingCall(self.station, target, hop, router)
        self._calls[call.dialog.key] = call
        return call

    def leave(self) -> None:
        """Takes no more calls. Go on stepping until `settled`, and then close the wire."""
        self._leaving = True
        while self.arrivals:
            self.arrivals.pop().reject(503, "the service stopped")
        if self._registration:
            self._registration.close()

    def _report(self, report: Report) -> None:
        self._reports.append(report)

    def _admits(self, host: str) -> bool:
        admitted = self.station.access.admits(host)
        if not admitted:
            self._complain(f"{host} is not among the allowed peers")
        return admitted

    def _complain(self, text: str) -> None:
        """A flood makes a few lines of the log, and no more."""
        known = text in self._complaints or len(self._complaints) < MAX_COMPLAINTS
        self._complaints[text if known else "for other reasons"] += 1

    def _take(self, peer: Peer, data: bytes) -> None:
        if not data.strip(b"\r\n\0 "):  # it keeps a NAT open
            return
        try:
            incoming = self._layer.take(parse_message(data), peer)
        except SipError as error:
            self._complain(f"from {peer.host}, because {error}")
            return
        if not incoming:
            return
        try:
            self._dispatch(incoming)
        except SipError as error:
            retry = [("Retry-After", "1")] * (error.status == 503)
            incoming.respond(error.status, [("Warning", f"399 ecall {quoted(str(error))}"), *retry])
            self._complain(f"{incoming.request.method} from {peer.host}, because {error}")
            if incoming.request.method == "INVITE":
                self._alarm = f"a call from {peer.host} was refused, because {error}"
                self._alarm_until = self._layer.now + ALARM_S

    def _dispatch(self, incoming: ServerTransaction) -> None:
        request = incoming.request
        if request.fault:
            raise request.fault
        call = self._calls.get((request.get("call-id"), request.to_tag))
        if request.method not in METHODS:
            incoming.respond(405, [ALLOW])
        elif call:
            _ = incoming.parts  # raises past the limits
            self._layer.remember(incoming)
            call.take(incoming)
        elif request.to_tag or request.method not in ("INVITE", "OPTIONS"):
            incoming.respond(481)
        elif self._leaving or self._layer.overloaded:
            raise SipError("we are stopping" if self._leaving else "too many calls are half open", 503)
        elif request.method == "OPTIONS":
            incoming.respond(200, [ALLOW, SUPPORTED, ("Accept", f"{ng.ACCEPT[1]}, {ng.MSD_TYPE}, multipart/mixed")])
        else:
            self._take_invite(incoming)

    def _take_invite(self, invite: ServerTransaction) -> None:
        _ = invite.parts  # raises past the limits
        # Such as one that is sent again after a challenge or a 422.
        while (invite.request.get("call-id"), invite.tag) in self._calls:
            invite.tag = self._layer.token()[:8]
        self._layer.remember(invite)
        invite.respond(100)
        call = IncomingCall(self.station, invite)
        self._calls[call.dialog.key] = call
        self.arrivals.append(call)
