"""What two ends remember of each other (RFC 3261 clause 12), and the requests that we make from it."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.message.digest import CHALLENGES, authorisation
from modem.telephone.sip.message.message import Entity, Headers, Message
from modem.telephone.sip.message.syntax import SipError, ip_address, joined, parse_name_address, parse_uri
from modem.telephone.sip.transaction.layer import ClientTransaction, ServerTransaction, Transactions
from modem.telephone.sip.transport.access import Access
from modem.telephone.sip.transport.interface import Peer

# A proxy and a registrar may each ask, and a nonce may have gone stale.
MAX_CHALLENGES = 2


@dataclass(frozen=True)
class Station:
    """What all of one agent's dialogs share."""

    config: SipConfig
    layer: Transactions
    access: Access

    def own_uri(self, towards: str) -> str:
        servers = self.config.servers
        return f"sip:{self.config.user}@{joined(servers[-1].host if servers else self.layer.own_place(towards)[0])}"


class Dialog:
    def __init__(self, station: Station, call_id: str, local: str, remote: str, target: str, flow: Peer) -> None:
        self.call_id, self.local, self.remote, self.target = call_id, local, remote, target
        self.flow = flow
        """Where the far end's messages come from."""
        self.routes: list[str] = []
        self.latest: ClientTransaction | None = None
        """Our latest INVITE."""
        self._station = station
        self._sequence = 0
        self._only_by_flow = True

    @classmethod
    def calling(cls, station: Station, target: str, hop: Peer, to: str = "") -> "Dialog":
        local = f"<{station.own_uri(hop.host)}>;tag={station.layer.token()[:8]}"
        return cls(station, station.layer.token(), local, f"<{to or target}>", target, hop)

    @classmethod
    def called(cls, station: Station, invite: ServerTransaction) -> "Dialog":
        request = invite.request
        local, remote = f"{request.get('to')};tag={invite.tag}", request.get("from")
        dialog = cls(station, request.get("call-id"), local, remote, "sip:unknown@invalid", invite.peer)
        dialog.routes = request.listed("record-route")
        dialog._retarget(remote)
        dialog.refresh(invite)
        return dialog

    @property
    def key(self) -> tuple[str, str]:
        return self.call_id, parse_name_address(self.local).parameters.get("tag", "")

    @property
    def contact(self) -> tuple[str, str]:
        place = joined(*self._station.layer.own_place(self.flow.host))
        return (
            "Contact",
            f"<sip:{self._station.config.user}@{place}{';transport=tcp' * (self.flow.transport == 'tcp')}>",
        )

    def confirm(self, response: Message) -> None:
        """Our INVITE has been answered."""
        assert self.latest and self.latest.peer
        if not parse_name_address(self.remote).parameters.get("tag"):
            self.remote, self.routes = response.get("to"), response.listed("record-route")[::-1]
            self.flow, self._only_by_flow = self.latest.peer, False
        self._retarget(response.get("contact"))

    def refresh(self, incoming: ServerTransaction) -> None:
        """The far end's INVITE or UPDATE says where it is now."""
        self._retarget(incoming.request.get("contact"))
        # Behind a NAT, it does not know its own address.
        self.flow, self._only_by_flow = incoming.peer, incoming.sent_by != incoming.peer[1:]
        self._only_by_flow &= incoming.peer.transport == "udp" or incoming.sent_by[0] != incoming.peer.host

    def next_hop(self, lasting: bool = False) -> Peer:
        """The first route or the target; but never a host that may not speak to us, nor past an open connection."""
        if self._only_by_flow or (not lasting and self._station.layer.wire.connected(self.flow)):
            return self.flow
        with contextlib.suppress(SipError):
            hop = Peer.of(parse_uri(parse_name_address(self.routes[0]).uri if self.routes else self.target))
            if ip_address(hop.host) and self._station.access.admits(hop.host):
                return hop._replace(transport=hop.transport or self.flow.transport)
        return self.flow

    def send(
        self,
        method: str,
        headers: Sequence[tuple[str, str]] = (),
        content: Entity | None = None,
        on_response: Callable[[Message], None] = lambda response: None,
        credentials: Sequence[Headers] = (),
    ) -> None:
        """A challenge from our own server is answered here."""

        def take(response: Message) -> None:
            proof = self._proof(response, outgoing) if len(credentials) < MAX_CHALLENGES else []
            if proof:
                others = [each if each and each[0][0] != proof[0][0] else [] for each in credentials]
                self.send(method, headers, content, on_response, [*others, proof])
            else:
                on_response(response)

        self._sequence += 1
        proofs = [header for each in credentials for header in each]
        request = self._request(method, self._sequence, [*headers, *proofs], content or Entity())
        outgoing = self._station.layer.send(request, self.next_hop(), take)
        self.latest = outgoing if method == "INVITE" else self.latest

    def acknowledge(self, response: Message) -> None:
        assert self.latest
        proofs = [header for header in self.latest.request.headers if header[0].endswith("Authorization")]
        self.latest.acknowledge(response, self._request("ACK", response.cseq[0], proofs, Entity()), self.next_hop())

    def _proof(self, response: Message, outgoing: ClientTransaction) -> Headers:
        config, peer = self._station.config, outgoing.peer
        if response.status not in CHALLENGES or config.password is None:
            return []
        if not (peer and self._station.access.is_server(peer.host)):
            return []
        user, cnonce = config.auth_user or config.user, self._station.layer.token()
        return authorisation(response, outgoing.request, user, config.password, cnonce)

    def _retarget(self, contact: str) -> None:
        with contextlib.suppress(SipError):
            self.target = str(parse_uri(parse_name_address(contact).uri))

    def _request(self, method: str, sequence: int, headers: Headers, content: Entity) -> Message:
        target, routes = self.target, self.routes
        with contextlib.suppress(SipError):
            if routes and "lr" not in (first := parse_uri(parse_name_address(routes[0]).uri)).parameters:
                target, routes = str(first), [*routes[1:], f"<{target}>"]  # a strict router, of RFC 2543
        own = [("Max-Forwards", "70"), *(("Route", route) for route in routes), ("From", self.local)]
        own += [("To", self.remote), ("Call-ID", self.call_id), ("CSeq", f"{sequence} {method}")]
        return Message([*own, *headers, *content.headers], content.body, method, target)
