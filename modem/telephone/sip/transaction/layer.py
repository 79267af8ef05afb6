"""Requests and their responses, repeated until they arrive and answered only once (RFC 3261 clause 17)."""

import contextlib
import math
import random
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property

from modem.telephone.sip.message.message import REASONS, Entity, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.syntax import DEFAULT_PORT, SipError, host_and_port, joined, split
from modem.telephone.sip.transport.interface import Address, Peer, Transport

T1_S = 0.5
T2_S = 4.0
LIFETIME_S = 64 * T1_S
LONGEST_DATAGRAM_BYTES = 1300
MAX_HALF_OPEN = 1000
MAX_REMEMBERED = 20_000

_Key = tuple[str, str, int, str]


def _key(request: Message, method: str = "") -> _Key:
    """Without the branch, which some senders leave out."""
    return request.get("call-id"), request.from_tag, request.cseq[0], method or request.method


class ServerTransaction:
    """A request that we have to answer."""

    def __init__(self, layer: "Transactions", request: Message, peer: Peer) -> None:
        self.request, self.peer, self._layer = request, peer, layer
        self.tag = request.to_tag or f"{zlib.crc32(repr(_key(request)[:2]).encode(), layer.salt):08x}"
        self.status = 0
        self.cancelled = False
        self.ack: Message | None = None
        self.expired = False
        """The final response to this INVITE was never acknowledged."""
        self.response = b""
        self._repeat_at = self._deadline = math.inf
        self._interval_s = T1_S

    @cached_property
    def parts(self) -> list[Entity]:
        return parts_of(self.request)

    @cached_property
    def sent_by(self) -> Address:
        try:
            host, port = host_and_port(self.request.via[0])
        except SipError:
            return "", 0
        return host, port or DEFAULT_PORT

    def respond(self, status: int, headers: Sequence[tuple[str, str]] = (), content: Entity | None = None) -> None:
        if self.status >= 200:
            return
        request, content, layer = self.request, content or Entity(), self._layer
        top, *others = request.listed("via") or [""]
        rport = f";rport={self.peer.port}" * ("rport" in request.via[1])
        top = ";".join(piece for piece in split(top, ";") if not piece.lower().startswith(("rport", "received")))
        tag = f";tag={self.tag}" * (status > 100 and not request.to_tag)
        echoed = [
            *(("Via", via) for via in (f"{top};received={self.peer.host}{rport}", *others)),
            *(("Record-Route", route) for route in request.every("record-route") if 100 < status < 300),
            ("From", request.get("from")),
            ("To", request.get("to") + tag),
            ("Call-ID", request.get("call-id")),
            ("CSeq", "{} {}".format(*request.cseq)),
        ]
        all_headers = [*echoed, *headers, *content.headers]
        self.response = bytes(Message(all_headers, content.body, status=status, reason=REASONS.get(status, "Refused")))
        self.status = status
        self.repeat()
        if status >= 200:
            self._deadline = layer.now + LIFETIME_S
            if status < 300 or self.peer.transport == "udp":  # a 2xx may cross a UDP hop further on
                self._repeat_at = layer.now + T1_S
            layer.answered(self)

    def repeat(self) -> None:
        peer, wire, port = self.peer, self._layer.wire, self.sent_by[1]
        if peer.transport == "tcp":
            wire.send(peer if wire.connected(peer) or not port else peer._replace(port=port), self.response)
            return
        wire.send(peer, self.response)
        # Without rport the standard says to answer to Via's port, where a NAT or a careless sender does not listen.
        if "rport" not in self.request.via[1] and port not in (0, peer.port) and self.sent_by[0] == peer.host:
            wire.send(peer._replace(port=port), self.response)

    def await_ack(self, now: float) -> None:
        if now >= self._deadline:
            self.expired = True
        elif now >= self._repeat_at:
            self._interval_s = min(2 * self._interval_s, T2_S)
            self._repeat_at = now + self._interval_s
            self.repeat()


class ClientTransaction:
    """A request of ours. `on_response` gets each response, or one that we make up if none can come."""

    def __init__(
        self, layer: "Transactions", request: Message, hop: Peer, on_response: Callable[[Message], None], branch: str
    ) -> None:
        self.request, self.branch, self._layer = request, branch, layer
        self.peer: Peer | None = None
        self.finished = False
        self._hop, self._on_response = hop, on_response
        self._acks: dict[str, ClientTransaction] = {}
        self._data = b""
        self._repeat_at, self._interval_s, self._deadline = math.inf, T1_S, layer.now + LIFETIME_S
        self._proceeding = self._cancelling = False

    def step(self, now: float) -> None:
        if now >= self._deadline:
            self._give_up(408, f"no answer from {joined(self._hop.host, self._hop.port)}")
        elif self.peer is None:
            self._start()
        elif now >= self._repeat_at:
            self._interval_s = 2 * self._interval_s if self._invites else min(2 * self._interval_s, T2_S)
            self._repeat_at = now + self._interval_s
            self.repeat()

    def repeat(self) -> None:
        if self.peer:
            self._layer.wire.send(self.peer, self._data)

    def cancel(self) -> None:
        """A CANCEL may go only after some response, so it may have to wait for one."""
        self._cancelling, self._deadline = True, min(self._deadline, self._layer.now + LIFETIME_S)
        if self._proceeding and not self.finished:
            self._send_alongside("CANCEL", self.request.get("to"))

    def acknowledge(self, response: Message, ack: Message, hop: Peer) -> None:
        self._acks[response.to_tag] = self._layer.send(ack, hop)

    def take(self, response: Message) -> None:
        if response.status >= 200 and response.to_tag in self._acks:
            self._acks[response.to_tag].repeat()
        elif response.status >= 200:
            first, self.finished = not self.finished, True
            if self._invites and response.status >= 300:
                self._acks[response.to_tag] = self._send_alongside("ACK", response.get("to"))
            if first or (self._invites and response.status < 300):  # a forked call may be answered twice
                self._on_response(response)
        elif not self.finished:
            first, self._proceeding, self._interval_s = not self._proceeding, True, T2_S
            if self._invites and first:
                self._repeat_at = self._deadline = math.inf
                if self._cancelling:
                    self.cancel()
            self._on_response(response)

    def lose_connection(self) -> None:
        assert self.peer
        if self._proceeding:  # the response can come on a new one
            return
        if self._hop.transport:
            self._give_up(503, f"cannot connect to {joined(self.peer.host, self.peer.port)}")
        else:  # TCP was our own idea
            self._transmit(self.peer._replace(transport="udp"))

    @property
    def _invites(self) -> bool:
        return self.request.method == "INVITE"

    def _start(self) -> None:
        addresses = self._layer.wire.addresses(self._hop.host)
        if addresses:
            large = len(bytes(self.request)) > LONGEST_DATAGRAM_BYTES
            self._transmit(Peer(self._hop.transport or ("tcp" if large else "udp"), addresses[0], self._hop.port))
        elif addresses is not None:
            self._give_up(503, f"{self._hop.host} has no address that sip.listen can reach")

    def _transmit(self, peer: Peer) -> None:
        request, place = self.request, joined(*self._layer.own_place(peer.host))
        via = ("Via", f"SIP/2.0/{peer.transport.upper()} {place};branch={self.branch};rport")
        self.peer, self._data = peer, bytes(Message([via, *request.headers], request.body, request.method, request.uri))
        self._repeat_at = self._layer.now + T1_S if peer.transport == "udp" else math.inf
        self.finished = request.method == "ACK"
        self.repeat()

    def _send_alongside(self, method: str, to: str) -> "ClientTransaction":
        assert self.peer
        kept = [header for header in self.request.headers if header[0] in ("Max-Forwards", "Route", "From", "Call-ID")]
        headers = [*kept, ("To", to), ("CSeq", f"{self.request.cseq[0]} {method}")]
        return self._layer.send(Message(headers, b"", method, self.request.uri), self.peer, branch=self.branch)

    def _give_up(self, status: int, why: str) -> None:
        self.finished = True
        self._on_response(Message(status=status, reason=why))


class Transactions:
    def __init__(self, wire: Transport, rng: random.Random, public_address: str | None) -> None:
        self.wire, self.rng, self.salt = wire, rng, rng.getrandbits(32)
        self.now = 0.0
        self._public_address = public_address
        self._incoming: dict[_Key, ServerTransaction] = {}
        self._half_open: dict[_Key, ServerTransaction] = {}
        self._outgoing: dict[tuple[str, str], ClientTransaction] = {}
        self._unfinished: list[ClientTransaction] = []
        # Finished ones are kept for a while, to answer repeats.
        self._to_forget: deque[tuple[float, _Key | tuple[str, str]]] = deque()

    @property
    def settled(self) -> bool:
        return not self._unfinished

    @property
    def overloaded(self) -> bool:
        return len(self._half_open) >= MAX_HALF_OPEN

    def token(self) -> str:
        return f"{self.rng.getrandbits(64):016x}"

    def own_place(self, towards: str) -> Address:
        host, port = self.wire.own_place(towards)
        public = self._public_address
        return public if public and (":" in public) == (":" in host) else host, port

    def send(
        self,
        request: Message,
        hop: Peer,
        on_response: Callable[[Message], None] = lambda response: None,
        branch: str = "",
    ) -> ClientTransaction:
        outgoing = ClientTransaction(self, request, hop, on_response, branch or f"z9hG4bK{self.token()}")
        self._outgoing[outgoing.branch, request.method] = outgoing
        self._unfinished.append(outgoing)
        if self.wire.addresses(hop.host):  # a failure waits for `step`, so that no callback runs from here
            outgoing.step(self.now)
        return outgoing

    def take(self, message: Message, peer: Peer) -> ServerTransaction | None:
        """A request that is new, and is not the layer's own business."""
        if not message.method:
            outgoing = self._outgoing.get((message.via[1].get("branch", ""), message.cseq[1]))
            if outgoing and not message.fault:
                outgoing.take(message)
            return None
        if message.method == "ACK":
            if invite := self._half_open.get(key := _key(message, "INVITE")):
                invite.ack = message if invite.status >= 200 else None
                if invite.ack:
                    del self._half_open[key]
            return None
        incoming, earlier = ServerTransaction(self, message, peer), self._incoming.get(_key(message))
        if earlier and earlier.request.via[1].get("branch") != message.via[1].get("branch") and not message.to_tag:
            incoming.respond(482)  # the same request by another way
        elif earlier:
            earlier.peer = peer if peer.host == earlier.peer.host else earlier.peer
            if earlier.response:
                earlier.repeat()
        elif message.method == "CANCEL":
            if invite := self._incoming.get(_key(message, "INVITE")):
                invite.cancelled = invite.status < 200
            incoming.respond(200 if invite else 481)
        else:
            return incoming
        return None

    def remember(self, incoming: ServerTransaction) -> None:
        """A request that is not remembered is answered afresh each time, and costs no memory."""
        self._incoming[_key(incoming.request)] = incoming
        if incoming.request.method == "INVITE":
            self._half_open[_key(incoming.request)] = incoming

    def answered(self, incoming: ServerTransaction) -> None:
        if self._incoming.get(key := _key(incoming.request)) is incoming:
            self._to_forget.append((self.now + LIFETIME_S, key))

    def lose_connection(self, peer: Peer) -> None:
        for outgoing in [each for each in self._unfinished if each.peer == peer and not each.finished]:
            outgoing.lose_connection()

    def step(self, now: float) -> None:
        for key, invite in list(self._half_open.items()):
            invite.await_ack(now)
            if invite.expired:
                del self._half_open[key]
        for outgoing in list(self._unfinished):
            if not outgoing.finished:
                outgoing.step(now)
            if outgoing.finished:
                self._unfinished.remove(outgoing)
                self._to_forget.append((now + LIFETIME_S, (outgoing.branch, outgoing.request.method)))
        while self._to_forget and (self._to_forget[0][0] <= now or len(self._to_forget) > MAX_REMEMBERED):
            old = self._to_forget.popleft()[1]
            with contextlib.suppress(KeyError):
                self._incoming.pop(old) if len(old) == 4 else self._outgoing.pop(old)
