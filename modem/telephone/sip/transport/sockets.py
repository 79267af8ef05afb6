"""The real transport: SIP on UDP, TCP and TLS. Nothing here ever waits."""

import contextlib
import math
import selectors
import socket
import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from modem.errors import EcallError, require
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.message.syntax import SipError, joined
from modem.telephone.sip.transport.connection import Connection
from modem.telephone.sip.transport.interface import (
    TCP,
    TLS,
    UDP,
    Address,
    ConnectionLost,
    Hop,
    MediaPorts,
    Peer,
    Policy,
    Received,
)
from modem.telephone.sip.transport.resolver import Resolver
from modem.telephone.sip.transport.udp import MediaPortRange, address_towards, bound_socket, family_of

if TYPE_CHECKING:
    from modem.telephone.sip.transport.tls import Tls

MAX_CONNECTIONS = 500
RECEIVE_BUFFER_BYTES = 4 << 20
# Each turn, signalling gets this long, or this share of the time since the last. The rest belongs to the audio.
TURN_S = 0.003
TURN_SHARE = 0.5
LONGEST_TURN_S = 0.02
READS_PER_ROUND = 16
SWEEP_S = 0.25
_TRIES_FOR_A_FREE_PORT = 20


class SocketTransport:
    """Raises EcallError if it cannot listen, or cannot use its certificate."""

    def __init__(self, config: SipConfig) -> None:
        self.addresses: list[Address] = []
        self.tls_addresses: list[Address] = []
        self._config = config
        self._tls: Tls | None = None
        self._udp: dict[socket.AddressFamily, socket.socket] = {}
        self._connections: dict[Peer, Connection] = {}
        self._arrived: deque[Received | ConnectionLost] = deque()
        self._broken: list[ConnectionLost] = []
        self._policy: Policy | None = None
        self._media_ports = MediaPortRange(*config.rtp_ports)
        self._turn_ended_at = math.inf
        self._swept_at = 0.0
        if config.name_servers:
            require("dns", "sip")
        if config.certificate or config.trusted_certificates:
            self._load_tls()
        families = {family_of(host) for host, _ in (*config.addresses, *config.tls_addresses)}
        self._resolver = Resolver(config.name_server_addresses, socket.AF_INET in families, socket.AF_INET6 in families)
        self._selector = selectors.DefaultSelector()
        self._listen()

    @property
    def problem(self) -> str | None:
        return self._tls.problem if self._tls else None

    def receive(self, policy: Policy) -> Iterator[Received | ConnectionLost]:
        self._policy = policy
        began = time.monotonic()
        share_s = TURN_SHARE * (began - self._turn_ended_at)
        deadline = began + min(max(TURN_S, share_s), LONGEST_TURN_S)
        if began > self._swept_at + SWEEP_S:
            self._sweep(began)
        while time.monotonic() < deadline:
            if self._arrived:
                yield self._arrived.popleft()
            elif self._broken:  # only now, so that a refusal of its last message could still be sent
                lost = self._broken.pop()
                self._drop(lost.peer, lost.fault)
            elif not self._serve_sockets(policy):
                break
        self._turn_ended_at = time.monotonic()

    def drop_waiting_datagrams(self) -> None:
        """Whoever still wants an answer sends again."""
        for udp in self._udp.values():
            with contextlib.suppress(OSError):
                for _ in range(RECEIVE_BUFFER_BYTES // 256):  # more than it can hold, but no flood keeps us here
                    udp.recv(1)

    def send(self, peer: Peer, data: bytes) -> None:
        if peer.transport == UDP:
            with contextlib.suppress(OSError, KeyError):  # as if it were lost on the way
                self._udp[family_of(peer.host)].sendto(data, peer.address)
            return
        try:
            connection = self._connections.get(peer) or self._connect(peer)
            connection.used_at = time.monotonic()
            connection.send(data)
        except OSError as error:
            if not self._drop(peer, _fault(error)):
                self._arrived.append(ConnectionLost(peer, _fault(error)))
            return
        self._watch(peer, connection)

    def connected(self, peer: Peer) -> bool:
        return peer in self._connections

    def resolve(self, hop: Hop) -> tuple[Peer, ...] | None:
        return self._resolver.resolve(hop)

    def own_address(self, towards: Peer) -> Address:
        host, port = self._listening_for(towards)
        if host in ("0.0.0.0", "::"):
            with contextlib.suppress(OSError):
                host = address_towards(towards.host)
        return host, port

    def open_media(self, towards: Peer) -> MediaPorts | None:
        host, _ = self._listening_for(towards)
        return self._media_ports.open(host)

    def close(self) -> None:
        for key in list((self._selector.get_map() or {}).values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()
        self._connections.clear()

    def _load_tls(self) -> "Tls":
        if not self._tls:
            from modem.telephone.sip.transport.tls import Tls  # here, since few vehicles need to spend the memory

            self._tls = Tls(self._config)
        return self._tls

    def _listening_for(self, peer: Peer) -> Address:
        if peer.transport == TLS:
            addresses = [*self.tls_addresses, *self.addresses]
        else:
            addresses = [*self.addresses, *self.tls_addresses]
        same_family = (each for each in addresses if (":" in each[0]) == (":" in peer.host))
        return next(same_family, addresses[0])

    def _listen(self) -> None:
        try:
            for address in self._config.addresses:
                self.addresses.append(self._listen_on_udp_and_tcp(address))
            for address in self._config.tls_addresses:
                self.tls_addresses.append(self._listen_for_connections(address, TLS))
        except OSError as error:
            self.close()
            problem = f"SIP cannot listen on {joined(*address)} ({error.strerror})"
            raise EcallError(f"{problem}; choose another port, or an address of this machine") from None

    def _listen_on_udp_and_tcp(self, address: Address, tries: int = _TRIES_FOR_A_FREE_PORT) -> Address:
        """On one port for both, also when the system picks it."""
        host, port = address
        udp = bound_socket(address, socket.SOCK_DGRAM)
        try:
            own_address = self._listen_for_connections((host, udp.getsockname()[1]), TCP)
        except OSError:
            udp.close()
            if port or not tries:
                raise
            return self._listen_on_udp_and_tcp(address, tries - 1)
        self._selector.register(udp, selectors.EVENT_READ, UDP)
        self._udp[udp.family] = udp
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        return own_address

    def _listen_for_connections(self, address: Address, transport: str) -> Address:
        listener = bound_socket(address, socket.SOCK_STREAM)
        self._selector.register(listener, selectors.EVENT_READ, transport)
        listener.listen(MAX_CONNECTIONS)
        return address[0], listener.getsockname()[1]

    def _serve_sockets(self, policy: Policy) -> bool:
        """False if none had anything."""
        ready = self._selector.select(0)
        for key, events in ready:
            assert isinstance(key.fileobj, socket.socket)
            if isinstance(key.data, Peer):
                self._serve_connection(key.data, writable=bool(events & selectors.EVENT_WRITE))
                continue
            with contextlib.suppress(OSError):  # there is no more for now
                for _ in range(READS_PER_ROUND):
                    if key.data == UDP:
                        self._read_datagram(key.fileobj, policy)
                    else:
                        self._accept(key.fileobj, key.data, policy)
        return bool(ready)

    def _read_datagram(self, udp: socket.socket, policy: Policy) -> None:
        data, source = udp.recvfrom(1 << 16)
        if policy.admits(source[0]):
            self._arrived.append(Received(Peer(UDP, source[0], source[1]), data))

    def _accept(self, listener: socket.socket, transport: str, policy: Policy) -> None:
        stream, source = listener.accept()
        if not policy.admits(source[0]):
            stream.close()
            return
        tls = self._load_tls().accept() if transport == TLS else None
        self._adopt(Peer(transport, source[0], source[1]), Connection(stream, tls, time.monotonic(), connecting=False))

    def _connect(self, peer: Peer) -> Connection:
        tls = self._load_tls().connect(peer.name or peer.host) if peer.transport == TLS else None
        stream = bound_socket((self.own_address(peer)[0], 0), socket.SOCK_STREAM)
        try:
            with contextlib.suppress(BlockingIOError):
                stream.connect(peer.address)
            connection = Connection(stream, tls, time.monotonic(), connecting=True)
        except OSError:
            stream.close()
            raise
        self._adopt(peer, connection)
        return connection

    def _adopt(self, peer: Peer, connection: Connection) -> None:
        self._drop(peer)
        if len(self._connections) >= MAX_CONNECTIONS:
            self._make_room()
        self._connections[peer] = connection
        self._selector.register(connection.socket, selectors.EVENT_READ, peer)

    def _make_room(self) -> None:
        """A new connection may be a crash, so one always gives way: the longest unused, and a call's last of all."""
        in_use = self._policy.peers_in_use() if self._policy else set()
        self._drop(min(self._connections, key=lambda peer: (peer in in_use, self._connections[peer].used_at)))

    def _serve_connection(self, peer: Peer, writable: bool) -> None:
        connection = self._connections.get(peer)
        if not connection:
            return
        try:
            if writable:
                connection.take_writable(time.monotonic())
            else:
                for message in connection.read(time.monotonic()):
                    self._arrived.append(Received(peer, message))
        except (OSError, EOFError, SipError) as error:
            self._broken.append(ConnectionLost(peer, _fault(error)))
            return
        self._watch(peer, connection)

    def _watch(self, peer: Peer, connection: Connection) -> None:
        events = selectors.EVENT_READ
        if connection.wants_to_write:
            events |= selectors.EVENT_WRITE
        self._selector.modify(connection.socket, events, peer)

    def _sweep(self, now: float) -> None:
        self._swept_at = now
        for peer, connection in list(self._connections.items()):
            if now > connection.deadline:
                self._drop(peer, "it does not answer" if connection.connecting else "")

    def _drop(self, peer: Peer, fault: str = "") -> bool:
        connection = self._connections.pop(peer, None)
        if connection:
            self._selector.unregister(connection.socket)
            connection.socket.close()
            self._arrived.append(ConnectionLost(peer, fault))
        return connection is not None


def _fault(error: Exception) -> str:
    if isinstance(error, EOFError | ConnectionResetError | BrokenPipeError):
        return ""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return str(error)
