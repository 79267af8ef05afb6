"""What two ends remember of each other (RFC 3261 clause 12), and the requests that we make from it."""

import copy
from collections.abc import Sequence

from modem.telephone.sip.message.message import Entity, Header, Message
from modem.telephone.sip.message.syntax import SipError, ip_address, uri_in
from modem.telephone.sip.session.endpoint import Endpoint
from modem.telephone.sip.session.request import Destination
from modem.telephone.sip.transaction.client import Response
from modem.telephone.sip.transaction.server import ServerTransaction
from modem.telephone.sip.transport.interface import TLS, UDP, Hop, Peer, default_port

# These say where we can be reached.
_WITH_CONTACT = ("INVITE", "UPDATE", "REGISTER")


class Dialog:
    """Until a response has come, it holds only our half."""

    def __init__(self, endpoint: Endpoint, call_id: str, local_tag: str, remote: str, remote_target: str) -> None:
        self.call_id = call_id
        self.local_tag = local_tag
        self.local = ""
        """The value of our From. It is made with the first request, when our address is known."""
        self.remote = remote
        self.remote_tag = ""
        self.remote_target = remote_target
        self.route_set: list[str] = []
        self.local_sequence = 0
        self.remote_sequence = 0
        self.flow: Peer | None = None
        """Where the far end's messages come from."""
        self._endpoint = endpoint
        self._sips = False
        self._sent_by: Hop | None = None
        """Where the sender of the flow's latest request says that it is."""
        self._acks_sent: dict[int, int] = {}

    @classmethod
    def as_caller(cls, endpoint: Endpoint, target: str) -> "Dialog":
        return cls(endpoint, endpoint.layer.token(), endpoint.layer.token()[:8], f"<{target}>", target)

    @classmethod
    def as_callee(cls, endpoint: Endpoint, invite: ServerTransaction) -> "Dialog":
        request = invite.request
        dialog = cls(endpoint, request.call_id, invite.tag, request.get("from"), "sip:unknown@invalid")
        dialog.local = f"{request.get('to')};tag={invite.tag}"
        dialog.remote_tag = request.from_tag
        dialog.remote_sequence = request.cseq.number
        dialog.route_set = request.listed("record-route")
        dialog._sips = request.uri.lower().startswith("sips:") and invite.peer.transport == TLS
        dialog._set_target(request.get("from"))  # for a caller that gives no Contact
        dialog.refresh_target(invite)
        return dialog

    @property
    def key(self) -> tuple[str, str]:
        return self.call_id, self.local_tag

    @property
    def contact(self) -> Header:
        assert self.flow
        return self._endpoint.contact(self.flow, self._sips)

    def fork(self, response: Response) -> "Dialog":
        """The dialog that a response to our INVITE makes. It is early if the response is provisional."""
        dialog = copy.copy(self)
        dialog._acks_sent = {}
        dialog.remote = response.message.get("to")
        dialog.remote_tag = response.message.to_tag
        dialog.take_route(response)
        return dialog

    def take_route(self, response: Response) -> None:
        """From the response that made this dialog, and again from the 2xx that confirms it (clause 13.2.2.4)."""
        self.route_set = response.message.listed("record-route")[::-1]
        self.flow = response.peer
        self.take_target(response)

    def take_target(self, response: Response) -> None:
        self._set_target(response.message.get("contact"))

    def refresh_target(self, transaction: ServerTransaction) -> None:
        """The far end's INVITE or UPDATE says where it is now."""
        via = transaction.request.via
        self._set_target(transaction.request.get("contact"))
        self.flow = transaction.peer
        self._sent_by = Hop(transaction.peer.transport, via.host, via.port)

    def next_hop(self) -> Hop | None:
        """The first route, or else the target (clause 12.2.1.1). None if it is no use."""
        assert self.flow
        uri = uri_in(self.route_set[0] if self.route_set else f"<{self.remote_target}>")
        try:
            hop = Hop.of(uri) if uri else None
        except SipError:
            return None
        if hop is None or self._is_behind_a_nat(hop):
            return None
        if self.flow.transport == TLS and hop.transport not in ("", TLS):  # what began in secret stays so
            return None
        if hop.transport or self.flow.transport == UDP:
            return hop
        return hop._replace(transport=self.flow.transport)

    def destination(self) -> Destination:
        assert self.flow
        hop = self.next_hop()
        if hop is None or (self._endpoint.transport.connected(self.flow) and self._leads_to_the_flow(hop)):
            return Destination(None, self.flow)
        # A NAT may have changed only the port. A route is a proxy's own word, and is not gone round.
        return Destination(hop, self.flow, flow_as_last_resort=not self.route_set or self.flow.reliable)

    def request(self, method: str, peer: Peer, headers: Sequence[Header], content: Entity | None = None) -> Message:
        """The next one, for that peer."""
        if not self.local:
            self.local = f"<{self._endpoint.own_uri(peer)}>;tag={self.local_tag}"
        if not self.remote_tag:
            self._sips = self.remote_target.startswith("sips:") and peer.transport == TLS and method == "INVITE"
        if method in _WITH_CONTACT:
            headers = [self._endpoint.contact(peer, self._sips), *headers]
        self.local_sequence += 1
        return self._message(method, self.local_sequence, headers, content or Entity())

    def acknowledge(self, response: Response, credentials: dict[str, str]) -> None:
        """A 2xx to an INVITE. If that keeps coming, our ACK is not arriving, and tries the next way there is."""
        assert self.flow
        sequence = response.message.cseq.number
        sent = self._acks_sent.get(sequence, 0)
        self._acks_sent = {sequence: sent + 1}
        peers = self.destination().peers(self._endpoint, patient=False) or [self.flow]
        peer = peers[sent // 2 % len(peers)]
        ack = self._message("ACK", sequence, list(credentials.items()), Entity())
        branch = f"{response.message.via.branch}.{self.remote_tag.encode('latin-1').hex()[:16]}"
        peer = peer._replace(transport=peer.transport or UDP)
        self._endpoint.transport.send(peer, self._endpoint.layer.with_via(ack, peer, branch))

    def _is_behind_a_nat(self, hop: Hop) -> bool:
        """Such a far end names an address, in Via and in Contact, that its packets do not come from."""
        assert self.flow
        if self.route_set or self._sent_by is None:
            return False
        return hop.host == self._sent_by.host and bool(ip_address(hop.host)) and hop.host != self.flow.host

    def _leads_to_the_flow(self, hop: Hop) -> bool:
        """Whether that hop is who we have the connection with. A connection's own port says nothing of that."""
        assert self.flow
        if not self.route_set or not ip_address(hop.host):
            return True
        port = hop.port or default_port(hop.transport)
        if self._sent_by and hop.host in (self._sent_by.host, self.flow.host):
            return port == (self._sent_by.port or default_port(self.flow.transport))
        return (hop.host, port) == self.flow.address

    def _set_target(self, contact: str) -> None:
        uri = uri_in(contact)
        if uri:
            self.remote_target = str(uri)

    def _message(self, method: str, sequence: int, headers: Sequence[Header], content: Entity) -> Message:
        target = self.remote_target
        routes = self.route_set
        first_route = uri_in(routes[0]) if routes else None
        if first_route and "lr" not in first_route.parameters:  # a strict router, of RFC 2543
            routes = [*routes[1:], f"<{target}>"]
            target = str(first_route)
        own = [("From", self.local), ("To", self.remote), ("Call-ID", self.call_id), ("CSeq", f"{sequence} {method}")]
        own += [("Max-Forwards", "70"), *(("Route", route) for route in routes)]
        return Message([*own, *headers, *content.headers], content.body, method, target)
