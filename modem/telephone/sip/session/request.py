"""One request of ours, through all its tries: the name is looked up, each server is tried, a challenge is answered."""

from collections.abc import Callable
from dataclasses import dataclass

from modem.telephone.sip.message.digest import CHALLENGES, authorisation
from modem.telephone.sip.message.message import Header, Headers, Message
from modem.telephone.sip.message.syntax import SipError
from modem.telephone.sip.scheduler import NO_TIMER, Owner
from modem.telephone.sip.session.endpoint import Endpoint
from modem.telephone.sip.transaction.client import (
    ClientEvent,
    ClientTransaction,
    EventHandler,
    Response,
    TransportError,
)
from modem.telephone.sip.transport.interface import Hop, Peer

# RFC 3263 waits for timer B, 32 s, before it tries the next server. An emergency call cannot.
FAIL_OVER_S = 3.0
LOOK_UP_POLL_S = 0.02
LONGEST_LOOK_UP_S = 32.0
# For a name that the far end gave, where we can also send the way that its messages came.
SHORT_LOOK_UP_S = 2.0
# A proxy and a registrar may each ask, and a nonce may have gone stale.
MAX_CHALLENGES = 2

RequestMaker = Callable[[Peer, Headers], Message]
"""Makes the request for one try, with those credentials. It may raise SipError."""


@dataclass(frozen=True)
class Destination:
    """Where a request goes."""

    hop: Hop | None
    flow: Peer | None = None
    """Where the far end's messages come from. It stands in for a hop that we may not use, or cannot find."""
    flow_as_last_resort: bool = False
    """It is also tried if the hop fails."""

    def peers(self, endpoint: Endpoint, patient: bool) -> list[Peer] | None:
        """Never a host that may not speak to us. None, if we are `patient`, while the name is being looked up."""
        found = endpoint.transport.resolve(self.hop) if self.hop else ()
        if found is None and patient:
            return None
        peers = [peer for peer in found or () if endpoint.access.admits(peer.host)]
        flow = self.flow
        if flow and (not peers or self.flow_as_last_resort) and all(peer.address != flow.address for peer in peers):
            peers.append(flow)
        return sorted(peers, key=endpoint.is_avoided)


class OutgoingRequest:
    """Its handler hears of each provisional response and of the outcome, and of every 2xx to an INVITE."""

    def __init__(
        self, endpoint: Endpoint, owner: Owner, destination: Destination, make: RequestMaker, on_event: EventHandler
    ) -> None:
        self.is_open = True
        self.credentials: dict[str, str] = {}
        """By header. The ACK of a 2xx repeats them."""
        self._endpoint = endpoint
        self._owner = owner
        self._destination = destination
        self._make = make
        self._on_event = on_event
        self._untried: list[Peer] = []
        self._current: ClientTransaction | None = None
        self._challenges = 0
        self._cancelled = False
        self._timer = NO_TIMER
        patience_s = SHORT_LOOK_UP_S if destination.flow else LONGEST_LOOK_UP_S
        self._look_up_until = endpoint.scheduler.now + patience_s
        self._look_up()

    def cancel(self) -> None:
        """Of an INVITE. No further try is made, whatever comes back."""
        self._cancelled = True
        self._timer.cancel()
        if self._current:
            self._current.cancel()
        else:
            self.is_open = False

    def _look_up(self) -> None:
        scheduler = self._endpoint.scheduler
        peers = self._destination.peers(self._endpoint, patient=scheduler.now < self._look_up_until)
        if peers is None:
            self._timer = scheduler.after(LOOK_UP_POLL_S, self._look_up, self._owner)
        elif peers:
            self._untried = peers
            self._try(self._untried.pop(0))
        else:
            hop = self._destination.hop
            self._fail_soon(
                f"{hop.host if hop else 'the far end'} has no address that sip.listen can reach and sip.allow admits"
            )

    def _try(self, peer: Peer) -> None:
        credentials: list[Header] = list(self.credentials.items())
        try:
            request = self._make(peer, credentials)
        except SipError as error:
            self._fail_soon(str(error))
            return
        transaction = self._endpoint.layer.start_client(
            request, peer, self._owner, lambda event: self._take(transaction, event)
        )
        self._current = transaction
        if self._untried:
            self._timer = self._endpoint.scheduler.after(FAIL_OVER_S, self._fail_over, self._owner)

    def _fail_over(self) -> None:
        assert self._current
        self._endpoint.avoid(self._current.peer)
        self._abandon(self._current)
        self._try(self._untried.pop(0))

    def _abandon(self, transaction: ClientTransaction) -> None:
        transaction.stop_repeating()
        if transaction.request.method == "INVITE":
            transaction.cancel()

    def _take(self, transaction: ClientTransaction, event: ClientEvent) -> None:
        status = event.message.status if isinstance(event, Response) else None
        if status and 200 <= status < 300:
            self._take_success(transaction, event)
            return
        if transaction is not self._current or not self.is_open:
            return
        self._timer.cancel()
        may_try_again = not self._cancelled
        if status and status < 200:
            self._on_event(event)
        elif may_try_again and status in (None, 503) and self._untried:
            self._fail_over()
        elif may_try_again and isinstance(event, Response) and self._answer_challenge(event, transaction.request):
            self._try(event.peer)
        else:
            self._finish(event)

    def _take_success(self, transaction: ClientTransaction, event: ClientEvent) -> None:
        """It may come from a server that we had given up on."""
        if self._current and transaction is not self._current:
            self._abandon(self._current)
        if self.is_open or transaction.request.method == "INVITE":
            self._finish(event)

    def _answer_challenge(self, response: Response, request: Message) -> bool:
        config = self._endpoint.config
        if response.message.status not in CHALLENGES or self._challenges == MAX_CHALLENGES:
            return False
        if config.password is None or not self._endpoint.access.is_server(response.peer.host):
            return False
        user = config.auth_user or config.user
        header = authorisation(response.message, request, user, config.password, self._endpoint.layer.token())
        if header is None:
            return False
        self._challenges += 1
        name, value = header
        self.credentials[name] = value
        return True

    def _fail_soon(self, why: str) -> None:
        self._endpoint.scheduler.soon(lambda: self._finish(TransportError(why)), self._owner)

    def _finish(self, event: ClientEvent) -> None:
        self.is_open = False
        self._timer.cancel()
        self._on_event(event)


def describe(event: ClientEvent) -> str:
    """For people."""
    return event.message.summary if isinstance(event, Response) else event.why
