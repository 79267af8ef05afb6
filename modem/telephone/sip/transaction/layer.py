"""Matches each message to its transaction (RFC 3261 clauses 17.1.3 and 17.2.3)."""

import hashlib
import random
from collections import OrderedDict

from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.syntax import joined
from modem.telephone.sip.scheduler import Owner, Scheduler
from modem.telephone.sip.transaction.client import ClientTransaction, EventHandler
from modem.telephone.sip.transaction.server import RequestKey, ServerTransaction
from modem.telephone.sip.transport.interface import Address, ConnectionLost, Peer, Transport

# Past this, the oldest that has been answered is forgotten early.
MAX_SERVER_TRANSACTIONS = 20_000
# Proxies fork a request a few ways at most. Further copies are refused without being remembered.
MAX_COPIES = 8
_MAGIC_COOKIE = "z9hG4bK"


class TransactionLayer:
    """All the transactions of one user agent."""

    def __init__(self, transport: Transport, rng: random.Random, public_address: str | None) -> None:
        self.transport = transport
        self.scheduler = Scheduler()
        self.rng = rng
        self._public_address = public_address
        self._tag_salt = rng.randbytes(8)
        self._nobody = Owner()
        # By branch within that: some senders leave the branch out, or use one for every request.
        self._servers: OrderedDict[RequestKey, dict[str, ServerTransaction]] = OrderedDict()
        self._clients: dict[tuple[str, str], ClientTransaction] = {}
        self._open_clients: dict[ClientTransaction, None] = {}

    @property
    def settled(self) -> bool:
        """No request of ours waits for its response."""
        return not self._open_clients

    @property
    def transaction_count(self) -> int:
        return sum(map(len, self._servers.values())) + len(self._clients)

    def token(self) -> str:
        return f"{self.rng.getrandbits(64):016x}"

    def new_branch(self) -> str:
        return _MAGIC_COOKIE + self.token()

    def own_address(self, towards: Peer) -> Address:
        """As that peer sees it."""
        host, port = self.transport.own_address(towards)
        public = self._public_address
        if public and (":" in public) == (":" in host):
            return public, port
        return host, port

    def with_via(self, request: Message, peer: Peer, branch: str) -> bytes:
        via = f"SIP/2.0/{peer.transport.upper()} {joined(*self.own_address(peer))};branch={branch};rport"
        return bytes(Message([("Via", via), *request.headers], request.body, request.method, request.uri))

    def start_client(
        self, request: Message, peer: Peer, owner: Owner, on_event: EventHandler, branch: str = ""
    ) -> ClientTransaction:
        transaction = ClientTransaction(self, request, peer, branch or self.new_branch(), owner, on_event)
        self._clients[transaction.branch, request.method] = transaction
        self._open_clients[transaction] = None
        transaction.start()
        return transaction

    def close_client(self, transaction: ClientTransaction) -> None:
        self._open_clients.pop(transaction, None)

    def forget_client(self, transaction: ClientTransaction) -> None:
        self._clients.pop((transaction.branch, transaction.request.method), None)

    def peers_awaited(self) -> set[Peer]:
        return {transaction.peer for transaction in self._open_clients}

    def lose_connection(self, lost: ConnectionLost) -> bool:
        """True if a request of ours was using it."""
        affected = [transaction for transaction in self._open_clients if transaction.peer == lost.peer]
        for transaction in affected:
            transaction.lose_connection(lost.fault)
        return bool(affected)

    def take_response(self, response: Message) -> None:
        transaction = self._clients.get((response.via.branch, response.cseq.method))
        if transaction and not response.fault:
            transaction.take_response(response)

    def take_request(self, request: Message, peer: Peer) -> ServerTransaction | None:
        """A new transaction, unless the request belongs to one that is there. It is stateless until `keep`."""
        if request.method == "ACK":
            self._take_ack(request)
            return None
        copies = self._servers.get(RequestKey.of(request), {})
        if request.via.branch in copies:
            copies[request.via.branch].take_repeat(peer)
            return None
        transaction = ServerTransaction(request, peer, self._tag_for(request), self.transport, self.scheduler)
        if request.method == "CANCEL":
            self._take_cancel(transaction)
            return None
        # A request that we refused may be tried again another way. One that is being served may not.
        if not request.to_tag and any(copy.status < 300 for copy in copies.values()):
            self.keep(transaction, self._nobody)
            transaction.respond(482)
            return None
        return transaction

    def keep(self, transaction: ServerTransaction, owner: Owner) -> None:
        """From now on it absorbs repeats of its request, and runs its timers."""
        copies = self._servers.setdefault(RequestKey.of(transaction.request), {})
        if len(copies) >= MAX_COPIES:
            refused = next((copy for copy in copies.values() if copy.status >= 300), None)
            if refused is None:
                return
            refused.terminate()
        copies[transaction.request.via.branch] = transaction
        transaction.owner = owner
        transaction.on_terminated = self._forget_server
        if len(self._servers) > MAX_SERVER_TRANSACTIONS:
            self._forget_the_oldest()

    def _tag_for(self, request: Message) -> str:
        """A repeat of a request that was not kept gets the same tag. A copy with another branch does not."""
        if request.to_tag:
            return request.to_tag
        identity = repr((RequestKey.of(request), request.via.branch)).encode()
        return hashlib.blake2s(identity, digest_size=6, key=self._tag_salt).hexdigest()

    def _take_ack(self, ack: Message) -> None:
        copies = self._servers.get(RequestKey.of(ack, "INVITE"), {})
        invite = copies.get(ack.via.branch)
        if invite is None:  # the ACK of a 2xx has a branch of its own, and is known by our tag
            waiting = [copy for copy in copies.values() if copy.awaits_ack]
            invite = next((copy for copy in waiting if copy.tag == ack.to_tag), None)
            if invite is None and not ack.to_tag and len(copies) == 1:
                invite = next(iter(waiting), None)
        if invite:
            invite.take_ack(ack)

    def _take_cancel(self, cancel: ServerTransaction) -> None:
        request = cancel.request
        invite = self._servers.get(RequestKey.of(request, "INVITE"), {}).get(request.via.branch)
        if invite is None:
            cancel.respond(481)
            return
        cancel.tag = invite.tag
        cancel.respond(200)
        invite.take_cancel(request)

    def _forget_server(self, transaction: ServerTransaction) -> None:
        key = RequestKey.of(transaction.request)
        copies = self._servers[key]
        del copies[transaction.request.via.branch]
        if not copies:
            del self._servers[key]

    def _forget_the_oldest(self) -> None:
        key, copies = next(iter(self._servers.items()))
        self._servers.move_to_end(key)
        for transaction in list(copies.values()):
            is_needed = not transaction.answered or (transaction.status < 300 and transaction.awaits_ack)
            if not is_needed:
                transaction.terminate()
