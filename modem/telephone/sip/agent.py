"""A service's SIP user agent: takes each message to its call, and refuses what belongs to none.

An exception that nobody expected ends the call in which it was raised, and no other.
"""

import random
from collections.abc import Callable, Iterator, Sequence

from modem.errors import EcallError
from modem.host.internal_errors import InternalErrors
from modem.host.reports import Report
from modem.telephone.sip.complaints import Complaints
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.media import codecs, srtp
from modem.telephone.sip.message.parser import parse_message
from modem.telephone.sip.message.syntax import SipError, ip_address, joined, parse_uri
from modem.telephone.sip.scheduler import Job, Owner
from modem.telephone.sip.session.call import RETRY_SOON, Call, Stage
from modem.telephone.sip.session.capabilities import ALLOW, METHODS, SUPPORTED, check_required
from modem.telephone.sip.session.endpoint import Endpoint
from modem.telephone.sip.session.incoming import IncomingCall
from modem.telephone.sip.session.outgoing import OutgoingCall, Router
from modem.telephone.sip.session.registration import Registration
from modem.telephone.sip.transaction.layer import TransactionLayer
from modem.telephone.sip.transaction.server import ServerTransaction
from modem.telephone.sip.transport.access import Access
from modem.telephone.sip.transport.interface import TLS, ConnectionLost, Hop, Peer, Received, Transport

# Of calls that wait for our own answer. Those that wait for the caller's ACK do not count.
MAX_RINGING = 1000
# A caller that was refused before it could be filed is an alarm for this long.
ALARM_S = 60.0


class Agent:
    """It does no I/O and reads no clock: it has a Transport, and `step` is given the time."""

    def __init__(
        self, config: SipConfig, transport: Transport, called: Sequence[Hop] = (), rng: random.Random | None = None
    ) -> None:
        if not codecs.installed_formats(config.codecs):
            raise EcallError("no codec of sip.codecs is installed; add pcma, or see docs/sip.md for the libraries")
        if config.srtp == "required" and not srtp.has_srtp():
            raise EcallError(srtp.INSTALL_ADVICE)
        self._layer = TransactionLayer(transport, rng or random.SystemRandom(), config.public_address)
        self._scheduler = self._layer.scheduler
        self.endpoint = Endpoint(config, self._layer, Access(config, transport, called))
        self.arrivals: list[IncomingCall] = []
        """For the service to take."""
        self.other_methods: dict[str, Callable[[ServerTransaction], None]] = {}
        """Who answers requests that a telephone does not take, such as REGISTER."""
        self._reports = [_ready_report(transport)]
        self._registration = Registration(self.endpoint, self._report) if config.registrar else None
        self._refused = Complaints("sip_refused", "SIP message refused", "SIP messages refused")
        self._broken = Complaints("sip_connection_failed", "SIP connection failed", "SIP connections failed")
        self._internal_errors = InternalErrors()
        self._expected_names: set[str] = set()
        self._refusal_alarm = ""
        self._refusal_alarm_until = 0.0
        self._leaving = False
        self._calls_from_before: list[Call] = []

    @property
    def registered(self) -> bool:
        return self._registration is None or self._registration.registered

    @property
    def problems(self) -> list[str]:
        now = self._scheduler.now
        problems = [
            self._registration.problem if self._registration else None,
            self.endpoint.transport.problem,
            self._internal_errors.alarm(now),
            self._refusal_alarm if now < self._refusal_alarm_until else None,
        ]
        return [problem for problem in problems if problem]

    @property
    def settled(self) -> bool:
        """Nothing is left to say, or to wait for."""
        return self._layer.settled and not self.endpoint.calls

    def step(self, now: float) -> list[Report]:
        self._scheduler.now = now
        for arrived in self.endpoint.transport.receive(self):
            self._contained(None, self._take, arrived)
            self._run(self._scheduler.events())
        # Only now, so that no timer runs out on a message that was waiting for us.
        self._run(self._scheduler.due())
        reports = [*self._reports, *self._refused.reports(now), *self._broken.reports(now)]
        self._reports.clear()
        return reports

    def route(self, target: str, via: Hop | None = None) -> tuple[str, Hop]:
        """The Request-URI and first hop for a URI or a number. Raises SipError if that is a host we may not call."""
        servers = self.endpoint.config.servers
        if ":" not in target and servers:
            target = f"sip:{target}@{joined(servers[-1].host, servers[-1].port)}"
        uri = parse_uri(target)
        if uri.scheme not in ("sip", "sips", "tel", "urn"):
            raise SipError(f"{uri.scheme}: is no scheme of a telephone call")
        hop = via or (servers[0] if servers else Hop.of(uri))
        if uri.scheme == "sips" and hop.transport != TLS:
            raise SipError(f"{uri} asks for TLS, but the way there, {hop}, has none")
        access = self.endpoint.access
        if not (
            access.names(hop.host)
            or hop.host in self._expected_names
            or (ip_address(hop.host) and access.admits(hop.host))
        ):
            raise SipError(f"{hop.host} is not among the allowed peers; add its address to sip.allow")
        return str(uri), hop

    def expect_name_in(self, target: str) -> None:
        """Lets `route` take this URI's host by its name. Its address must still be among the allowed peers."""
        uri = parse_uri(target)
        if uri.host and not ip_address(uri.host):
            self._expected_names.add(uri.host)
            self.endpoint.transport.resolve(Hop.of(uri))  # now, so that the first call does not wait for it

    def change_allowed_peers(self, config: SipConfig) -> None:
        """A peer that is no longer allowed can finish the calls that it has."""
        self._calls_from_before = list(self.endpoint.calls.values())
        self.endpoint.access.allow(config)

    def call(self, target: str, hop: Hop, router: Router) -> OutgoingCall:
        return OutgoingCall(self.endpoint, target, hop, router)

    def leave(self) -> None:
        """Takes no more calls. Go on stepping until `settled`, and then close the transport."""
        self._leaving = True
        while self.arrivals:
            call = self.arrivals.pop()
            call.reject(SipError("we are stopping", 503), "the service stopped")
            call.release()
        if self._registration:
            self._registration.close()

    def admits(self, host: str) -> bool:
        """For the transport."""
        admitted = self.endpoint.access.admits(host) or self._has_a_call_from_before(host)
        if not admitted:
            self._refused.add(f"{host} is not among the allowed peers")
        return admitted

    def peers_in_use(self) -> set[Peer]:
        """For the transport."""
        flows = [call.leg.dialog.flow for call in self.endpoint.calls.values()]
        if self._registration:
            flows.append(self._registration.flow)
        return self._layer.peers_awaited() | {flow for flow in flows if flow}

    def _has_a_call_from_before(self, host: str) -> bool:
        calls = self.endpoint.calls
        self._calls_from_before = [call for call in self._calls_from_before if call.leg.dialog.key in calls]
        return any(call.leg.dialog.flow and call.leg.dialog.flow.host == host for call in self._calls_from_before)

    def _report(self, report: Report) -> None:
        self._reports.append(report)

    def _run(self, jobs: Iterator[Job]) -> None:
        for job in jobs:
            self._contained(job.owner, job.run)

    def _contained(self, owner: Owner | None, action: Callable[..., None], *arguments: object) -> None:
        try:
            action(*arguments)
        except Exception as error:
            self._report(self._internal_errors.record(error, self._scheduler.now))
            if owner:
                self._contained(None, owner.abort)

    def _take(self, arrived: Received | ConnectionLost) -> None:
        if isinstance(arrived, ConnectionLost):
            self._lose_connection(arrived)
            return
        if not arrived.data.strip(b"\r\n\0 "):  # it keeps a NAT open
            return
        try:
            message = parse_message(arrived.data)
        except SipError as error:
            self._refused.add(f"from {arrived.peer.host}, because {error}")
            return
        if not message.method:
            self._layer.take_response(message)
            return
        transaction = self._layer.take_request(message, arrived.peer)
        if transaction:
            try:
                self._dispatch(transaction)
            except SipError as error:
                self._refuse(transaction, error)

    def _lose_connection(self, lost: ConnectionLost) -> None:
        was_told = self._layer.lose_connection(lost)
        if self._registration:
            self._registration.lose_connection(lost.peer)
        if lost.fault and not was_told:
            self._broken.add(f"with {lost.peer.host}: {lost.fault}")

    def _dispatch(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        if request.fault:
            raise request.fault
        call = self.endpoint.calls.get((request.call_id, request.to_tag))
        if request.method in self.other_methods:
            self.other_methods[request.method](transaction)
        elif request.method not in METHODS and not (call and request.method in call.other_methods):
            transaction.respond(405, [ALLOW])
        elif call:
            self._contained(call, call.take, transaction)
        elif request.to_tag or request.method not in ("INVITE", "OPTIONS"):
            transaction.respond(481)
        elif self._leaving:
            raise SipError("we are stopping", 503, RETRY_SOON)
        elif (request.call_id, request.from_tag) in self.endpoint.calls:
            raise SipError("it is a call of our own, which has come back to us", 482)
        elif not self.endpoint.access.admits(transaction.peer.host):
            raise SipError("it is no longer among the allowed peers", 403)
        elif self._is_overloaded():
            raise SipError("too many calls are waiting for our answer", 503, RETRY_SOON)
        elif request.method == "OPTIONS":
            check_required(request)
            transaction.respond(200, [ALLOW, SUPPORTED, ng.ACCEPT_AT_PSAP])
        else:
            self._take_invite(transaction)

    def _is_overloaded(self) -> bool:
        calls = self.endpoint.calls.values()
        return len(calls) >= MAX_RINGING and sum(call.stage is Stage.RINGING for call in calls) >= MAX_RINGING

    def _take_invite(self, invite: ServerTransaction) -> None:
        _ = invite.parts  # raises past the limits
        while (invite.request.call_id, invite.tag) in self.endpoint.calls:  # a very late repeat of a call that is up
            invite.tag = self._layer.token()[:12]
        call = IncomingCall(self.endpoint, invite)
        self.arrivals.append(call)
        self._contained(call, call.begin)

    def _refuse(self, transaction: ServerTransaction, error: SipError) -> None:
        request = transaction.request
        host = transaction.peer.host
        transaction.refuse(error)
        self._refused.add(f"{request.method} from {host}, because {error}")
        if request.method == "INVITE" and not request.to_tag:
            self._refusal_alarm = f"a call from {host} was refused, because {error}"
            self._refusal_alarm_until = self._scheduler.now + ALARM_S


def _ready_report(transport: Transport) -> Report:
    addresses = [joined(*address) for address in transport.addresses]
    tls_addresses = [joined(*address) for address in transport.tls_addresses]
    text = f"SIP listens on {' and '.join(addresses)}, UDP and TCP"
    if tls_addresses:
        text += f"; and on {' and '.join(tls_addresses)}, TLS"
    return Report("sip_ready", text, {"addresses": addresses, "tls_addresses": tls_addresses})
