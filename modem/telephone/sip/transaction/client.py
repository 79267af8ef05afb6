"""Client transactions (RFC 3261 clause 17.1, with RFC 6026's ACCEPTED).

INVITE:  CALLING --1xx--> PROCEEDING --2xx--> ACCEPTED --timer M--> TERMINATED     timer A repeats, B gives up
                              '--3xx to 6xx--> COMPLETED --timer D--^
others:  TRYING --1xx--> PROCEEDING --final--> COMPLETED --timer K--> TERMINATED   timer E repeats, F gives up
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.syntax import joined
from modem.telephone.sip.scheduler import NO_TIMER, Job, Owner
from modem.telephone.sip.transaction.timers import T1_S, T2_S, T4_S, TIMEOUT_S
from modem.telephone.sip.transport.interface import TCP, UDP, Peer

if TYPE_CHECKING:
    from modem.telephone.sip.transaction.layer import TransactionLayer

LONGEST_DATAGRAM_BYTES = 1300  # RFC 3261 clause 18.1.1


class State(enum.Enum):
    CALLING = enum.auto()
    TRYING = enum.auto()
    PROCEEDING = enum.auto()
    COMPLETED = enum.auto()
    ACCEPTED = enum.auto()
    TERMINATED = enum.auto()


@dataclass(frozen=True)
class Response:
    """A provisional response, the final one, or any 2xx to an INVITE, since each fork may send one."""

    message: Message
    peer: Peer


@dataclass(frozen=True)
class TimedOut:
    """No final response came."""

    why: str


@dataclass(frozen=True)
class TransportError:
    """The request could not be sent."""

    why: str


ClientEvent = Response | TimedOut | TransportError
EventHandler = Callable[[ClientEvent], None]


def ignore(event: ClientEvent) -> None:
    """For a request whose outcome changes nothing."""


class ClientTransaction:
    """A request of ours, to one peer. The layer makes these."""

    def __init__(
        self, layer: "TransactionLayer", request: Message, peer: Peer, branch: str, owner: Owner, on_event: EventHandler
    ) -> None:
        self.request = request
        self.peer = peer
        self.branch = branch
        self.state = State.CALLING if request.method == "INVITE" else State.TRYING
        self._layer = layer
        self._owner = owner
        self._on_event = on_event
        self._may_choose_transport = not peer.transport
        self._data = b""
        self._ack = b""
        self._cancel_wanted = False
        self._repeat_timer = NO_TIMER
        self._final_timer = NO_TIMER

    @property
    def is_open(self) -> bool:
        return self.state in (State.CALLING, State.TRYING, State.PROCEEDING)

    def start(self) -> None:
        self._final_timer = self._after(TIMEOUT_S, self._time_out)  # timer B or F
        if not self._may_choose_transport:
            self._transmit(self.peer)
            return
        by_udp = self.peer._replace(transport=UDP)
        if len(self._layer.with_via(self.request, by_udp, self.branch)) > LONGEST_DATAGRAM_BYTES:
            self._transmit(self.peer._replace(transport=TCP))
        else:
            self._transmit(by_udp)

    def cancel(self) -> None:
        """Of an INVITE. A CANCEL may go only after a provisional response (clause 9.1), so it may have to wait."""
        if self._cancel_wanted or not self.is_open:
            return
        self._cancel_wanted = True
        if self.state is State.PROCEEDING:
            self._send_cancel()

    def stop_repeating(self) -> None:
        self._repeat_timer.cancel()

    def take_response(self, response: Message) -> None:
        if response.status < 200:
            self._take_provisional(response)
        elif self.request.method != "INVITE":
            self._take_final(response)
        elif response.status < 300:
            self._take_success(response)
        else:
            self._take_refusal(response)

    def lose_connection(self, fault: str) -> None:
        if self.state not in (State.CALLING, State.TRYING):  # a response can come on a new connection
            return
        if self._may_choose_transport and self.peer.transport == TCP:
            self._transmit(self.peer._replace(transport=UDP))
            return
        self._tell(TransportError(f"cannot connect to {self._peer_name}: {fault or 'it closed the connection'}"))
        self.terminate()

    def terminate(self) -> None:
        self._enter(State.TERMINATED)
        self._layer.forget_client(self)

    @property
    def _peer_name(self) -> str:
        return joined(self.peer.name or self.peer.host, self.peer.port)

    def _take_provisional(self, response: Message) -> None:
        if not self.is_open:
            return
        if self.state is State.CALLING:
            self._enter(State.PROCEEDING)  # it may now ring for as long as our user likes
            if self._cancel_wanted:
                self._send_cancel()
        self.state = State.PROCEEDING
        self._tell(Response(response, self.peer))

    def _take_final(self, response: Message) -> None:
        if self.is_open:
            self._enter(State.COMPLETED)
            self._final_timer = self._after(T4_S, self.terminate)  # timer K
            self._tell(Response(response, self.peer))

    def _take_success(self, response: Message) -> None:
        if self.is_open:
            self._enter(State.ACCEPTED)
            self._final_timer = self._after(TIMEOUT_S, self.terminate)  # timer M
        self._tell(Response(response, self.peer))

    def _take_refusal(self, response: Message) -> None:
        if self.is_open:
            self._enter(State.COMPLETED)
            self._final_timer = self._after(TIMEOUT_S, self.terminate)  # timer D
            self._ack = self._layer.with_via(self._companion("ACK", response.get("to")), self.peer, self.branch)
            self._tell(Response(response, self.peer))
        if self.state is State.COMPLETED:
            self._layer.transport.send(self.peer, self._ack)

    def _transmit(self, peer: Peer) -> None:
        self.peer = peer
        self._data = self._layer.with_via(self.request, peer, self.branch)
        self._layer.transport.send(peer, self._data)
        if not peer.reliable:
            self._start_repeating(T1_S)

    def _start_repeating(self, interval_s: float) -> None:
        """Timer A or E."""

        def repeat() -> None:
            self._layer.transport.send(self.peer, self._data)
            if self.state is State.CALLING:
                self._start_repeating(2 * interval_s)
            elif self.state is State.TRYING:
                self._start_repeating(min(2 * interval_s, T2_S))
            else:
                self._start_repeating(T2_S)

        self._repeat_timer = self._after(interval_s, repeat)

    def _send_cancel(self) -> None:
        cancel = self._companion("CANCEL", self.request.get("to"))
        self._layer.start_client(cancel, self.peer, self._owner, ignore, self.branch)
        self._final_timer = self._after(TIMEOUT_S, self._time_out)  # in case no 487 comes

    def _companion(self, method: str, to: str) -> Message:
        """A CANCEL, or the ACK of a refusal. Both go the INVITE's way."""
        kept = [header for header in self.request.headers if header[0] in ("Max-Forwards", "Route", "From", "Call-ID")]
        headers = [*kept, ("To", to), ("CSeq", f"{self.request.cseq.number} {method}")]
        return Message(headers, b"", method, self.request.uri)

    def _time_out(self) -> None:
        self._tell(TimedOut(f"no answer from {self._peer_name}"))
        self.terminate()

    def _enter(self, state: State) -> None:
        self.state = state
        self._repeat_timer.cancel()
        self._final_timer.cancel()
        if not self.is_open:
            self._layer.close_client(self)

    def _after(self, delay_s: float, action: Callable[[], None]) -> Job:
        return self._layer.scheduler.after(delay_s, action, self._owner)

    def _tell(self, event: ClientEvent) -> None:
        self._layer.scheduler.soon(lambda: self._on_event(event), self._owner)
