"""Server transactions (RFC 3261 clause 17.2, with RFC 6026's ACCEPTED).

    INVITE:  PROCEEDING --2xx--> ACCEPTED --timer L--> TERMINATED
                 '--3xx to 6xx--> COMPLETED --ACK--> CONFIRMED --timer I--^        timer G repeats, timer H gives up
    others:  TRYING --1xx--> PROCEEDING --final--> COMPLETED --timer J--> TERMINATED

The RFC leaves it to the user agent to repeat a 2xx. Here timer G does that too, since the rule is the same.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from modem.telephone.sip.message.message import REASON_PHRASES, Entity, Header, Headers, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.reason import warning
from modem.telephone.sip.message.syntax import SipError, split
from modem.telephone.sip.scheduler import NO_TIMER, Owner, Scheduler
from modem.telephone.sip.transaction.timers import T1_S, T2_S, T4_S, TIMEOUT_S
from modem.telephone.sip.transport.interface import Peer, Transport, default_port

_NOBODY = Owner()


class State(enum.Enum):
    TRYING = enum.auto()
    PROCEEDING = enum.auto()
    COMPLETED = enum.auto()
    CONFIRMED = enum.auto()
    ACCEPTED = enum.auto()
    TERMINATED = enum.auto()


class RequestKey(NamedTuple):
    """The same for a request whichever way it came (RFC 3261 clause 8.2.2.2)."""

    call_id: str
    from_tag: str
    sequence: int
    method: str

    @classmethod
    def of(cls, request: Message, method: str = "") -> "RequestKey":
        return cls(request.call_id, request.from_tag, request.cseq.number, method or request.method)


@dataclass(frozen=True)
class Acknowledged:
    """The ACK of our 2xx has come."""

    ack: Message


@dataclass(frozen=True)
class Cancelled:
    """A CANCEL came before our final response."""

    cancel: Message


@dataclass(frozen=True)
class AckTimedOut:
    """Our 2xx was never acknowledged."""


InviteEvent = Acknowledged | Cancelled | AckTimedOut


class ServerTransaction:
    """A request that we have to answer. Until it has an owner it is stateless: answered once, and then forgotten."""

    def __init__(self, request: Message, peer: Peer, tag: str, transport: Transport, scheduler: Scheduler) -> None:
        self.request = request
        self.peer = peer
        self.tag = tag
        """Ours, for the To header."""
        self.state = State.PROCEEDING if request.method == "INVITE" else State.TRYING
        self.status = 0
        """Of our latest response."""
        self.owner: Owner | None = None
        self.on_event: Callable[[InviteEvent], None] | None = None
        self.on_terminated: Callable[[ServerTransaction], None] | None = None
        self._transport = transport
        self._scheduler = scheduler
        self._response = b""
        self._timer_g = NO_TIMER
        self._final_timer = NO_TIMER
        self._awaits_ack = False

    @cached_property
    def parts(self) -> list[Entity]:
        """Raises SipError past the limits."""
        return parts_of(self.request)

    @property
    def answered(self) -> bool:
        return self.state not in (State.TRYING, State.PROCEEDING)

    @property
    def awaits_ack(self) -> bool:
        return self._awaits_ack

    def respond(self, status: int, headers: Sequence[Header] = (), content: Entity | None = None) -> None:
        """Does nothing once a final response has gone."""
        if self.answered:
            return
        content = content or Entity()
        all_headers = [*self._echoed_headers(status), *headers, *content.headers]
        response = Message(all_headers, content.body, status=status, reason=REASON_PHRASES.get(status, "Refused"))
        self._response = bytes(response)
        self.status = status
        self.repeat_response()
        if status < 200:
            self.state = State.PROCEEDING
        elif self.owner is None:
            self.terminate()
        elif self.request.method == "INVITE":
            self._wait_for_ack(self.owner)
        else:
            self.state = State.COMPLETED
            self._final_timer = self._scheduler.after(TIMEOUT_S, self.terminate, self.owner)  # timer J

    def refuse(self, error: SipError, headers: Sequence[Header] = (), content: Entity | None = None) -> None:
        self.respond(error.status, [*error.headers, warning(str(error)), *headers], content)

    def repeat_response(self) -> None:
        if self._response:
            for peer in self._destinations():
                self._transport.send(peer, self._response)

    def take_repeat(self, peer: Peer) -> None:
        """The request has come again, perhaps from another port or on a new connection."""
        if peer.host == self.peer.host:
            self.peer = peer
        if self.state is not State.CONFIRMED:
            self.repeat_response()

    def take_ack(self, ack: Message) -> None:
        if not self._awaits_ack or self.owner is None:
            return
        self._awaits_ack = False
        self._timer_g.cancel()
        if self.state is State.ACCEPTED:
            self._tell(Acknowledged(ack))
        else:
            self.state = State.CONFIRMED
            self._final_timer.cancel()
            self._final_timer = self._scheduler.after(T4_S, self.terminate, self.owner)  # timer I

    def take_cancel(self, cancel: Message) -> None:
        if not self.answered:
            self._tell(Cancelled(cancel))

    def stop_repeating(self) -> None:
        """The call is over, so nobody needs the ACK."""
        self._awaits_ack = False
        self._timer_g.cancel()

    def outlive_its_call(self) -> None:
        """Once it has only repeats left to absorb, it need not keep the whole call in memory."""
        if self.owner and self.answered and not self._awaits_ack:
            self.on_event = None
            self.owner = _NOBODY
            if self._final_timer.pending:
                self._final_timer.owner = _NOBODY

    def terminate(self) -> None:
        self.state = State.TERMINATED
        self.stop_repeating()
        self._final_timer.cancel()
        if self.on_terminated:
            self.on_terminated(self)
        self.on_terminated = None
        self.on_event = None
        self.owner = None

    def _wait_for_ack(self, owner: Owner) -> None:
        self.state = State.ACCEPTED if self.status < 300 else State.COMPLETED
        self._awaits_ack = True
        self._final_timer = self._scheduler.after(TIMEOUT_S, self._give_up, owner)  # timer L or H
        # A 2xx is repeated on a connection too, since it may cross a UDP hop further on.
        if self.state is State.ACCEPTED or not self.peer.reliable:
            self._start_timer_g(T1_S, owner)

    def _start_timer_g(self, interval_s: float, owner: Owner) -> None:
        def repeat() -> None:
            self.repeat_response()
            self._start_timer_g(min(2 * interval_s, T2_S), owner)

        self._timer_g = self._scheduler.after(interval_s, repeat, owner)

    def _give_up(self) -> None:
        if self._awaits_ack and self.state is State.ACCEPTED:
            self._tell(AckTimedOut())
        self.terminate()

    def _tell(self, event: InviteEvent) -> None:
        handler = self.on_event
        if handler and self.owner:
            self._scheduler.soon(lambda: handler(event), self.owner)

    def _destinations(self) -> list[Peer]:
        """RFC 3261 clause 18.2.2 and RFC 3581. The host is always the one that the request came from."""
        via = self.request.via
        at_vias_port = self.peer._replace(port=via.port or default_port(self.peer.transport))
        if self.peer.reliable:
            return [self.peer if self._transport.connected(self.peer) else at_vias_port]
        if "rport" in via.parameters or at_vias_port == self.peer:
            return [self.peer]
        # The standard names only Via's port, where a NAT or a careless sender does not listen.
        return [at_vias_port, self.peer]

    def _echoed_headers(self, status: int) -> Headers:
        request = self.request
        headers = [("Via", via) for via in self._vias]
        if 100 < status < 300:
            headers += [("Record-Route", route) for route in request.every("record-route")]
        to = request.get("to")
        if status > 100 and not request.to_tag:
            to += f";tag={self.tag}"
        headers += [("From", request.get("from")), ("To", to), ("Call-ID", request.call_id)]
        headers.append(("CSeq", f"{request.cseq.number} {request.cseq.method}"))
        if request.get("timestamp"):
            headers.append(("Timestamp", request.get("timestamp")))
        return headers

    @cached_property
    def _vias(self) -> list[str]:
        """The top one is told where its request was seen to come from."""
        first_line, *other_lines = self.request.every("via")
        top, *others = split(first_line) or [""]
        pieces = [piece for piece in split(top, ";") if not piece.lower().startswith(("rport", "received"))]
        pieces.append(f"received={self.peer.host}")
        if "rport" in self.request.via.parameters:
            pieces.append(f"rport={self.peer.port}")
        return [", ".join([";".join(pieces), *others]), *other_lines]
