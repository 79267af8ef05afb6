"""An IP network that exists only in memory, for SIP on a virtual clock. Its TCP carries whole messages."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator

from modem.telephone.sip.message.syntax import ip_address
from modem.telephone.sip.transport.interface import (
    TCP,
    UDP,
    Address,
    ConnectionLost,
    Datagram,
    Hop,
    MediaPorts,
    Peer,
    Policy,
    Received,
)


class MemoryInternet:
    """Every port there is."""

    def __init__(self) -> None:
        self.udp: dict[Address, MemoryUdp] = {}
        self.tcp: dict[Address, MemoryTcp] = {}
        self.names: dict[str, list[Hop] | None] = {}
        """The servers of each name. None is a look-up that has not ended."""
        self.spoil: Callable[[bytes, Address], list[bytes]] = lambda data, to: [data]
        """What arrives in place of each datagram or message."""
        self.clock: Callable[[], float | None] = lambda: None
        self.free_ports = itertools.count(20000, 2)


class MemoryUdp:
    """A UDP port."""

    def __init__(self, internet: MemoryInternet, address: Address) -> None:
        self.port = address[1]
        self.refused = False
        self.waiting: deque[Datagram] = deque()
        self._internet = internet
        self._address = address
        internet.udp[address] = self

    @property
    def is_open(self) -> bool:
        return self._internet.udp.get(self._address) is self

    def read(self, limit: int) -> list[Datagram]:
        return [self.waiting.popleft() for _ in range(min(limit, len(self.waiting)))]

    def send(self, data: bytes, to: Address) -> None:
        receiver = self._internet.udp.get(to)
        self.refused = receiver is None
        arriving = self._internet.spoil(data, to)
        if receiver and self.is_open:
            receiver.waiting.extend((each, self._address, self._internet.clock()) for each in arriving)

    def only_from(self, source: Address | None) -> None:
        """There is no buffer here to crowd."""

    def close(self) -> None:
        if self.is_open:
            del self._internet.udp[self._address]


class MemoryTcp:
    """A TCP port, with a connection to each port that it has spoken with."""

    def __init__(self, internet: MemoryInternet, address: Address, listens: bool = True) -> None:
        self.listens = listens
        self.connections: set[Address] = set()
        self.waiting: deque[Received | ConnectionLost] = deque()
        self._internet = internet
        self._address = address
        internet.tcp[address] = self

    def send(self, data: bytes, to: Address) -> None:
        other = self._internet.tcp.get(to)
        if other is None or not (other.listens or to in self.connections):
            self.waiting.append(ConnectionLost(Peer(TCP, *to), "connection refused"))
            return
        self.connections.add(to)
        other.connections.add(self._address)
        other.waiting.extend(Received(Peer(TCP, *self._address), each) for each in self._internet.spoil(data, to))

    def disconnect(self) -> None:
        for address in self.connections:
            other = self._internet.tcp[address]
            other.connections.discard(self._address)
            other.waiting.append(ConnectionLost(Peer(TCP, *self._address)))
        self.connections.clear()

    def close(self) -> None:
        if self._internet.tcp.get(self._address) is self:
            self.disconnect()
            del self._internet.tcp[self._address]


class MemoryTransport:
    """A Transport with UDP and TCP at one address."""

    problem = None

    def __init__(self, internet: MemoryInternet, address: Address) -> None:
        self.addresses = [address]
        self.tls_addresses: list[Address] = []
        self._internet = internet
        self._udp = MemoryUdp(internet, address)
        self._tcp = MemoryTcp(internet, address)
        self._media: list[MemoryUdp] = []

    def receive(self, policy: Policy) -> Iterator[Received | ConnectionLost]:
        arrived = list(self._tcp.waiting)
        self._tcp.waiting.clear()
        arrived += [Received(Peer(UDP, *source), data) for data, source, _ in self._udp.read(len(self._udp.waiting))]
        for each in arrived:
            if policy.admits(each.peer.host):
                yield each

    def send(self, peer: Peer, data: bytes) -> None:
        if peer.transport == UDP:
            self._udp.send(data, peer.address)
        elif peer.transport == TCP:
            self._tcp.send(data, peer.address)
        else:
            self._tcp.waiting.append(ConnectionLost(peer, "this network has no TLS"))

    def connected(self, peer: Peer) -> bool:
        return peer.transport == TCP and peer.address in self._tcp.connections

    def resolve(self, hop: Hop) -> tuple[Peer, ...] | None:
        if ip_address(hop.host):
            return (hop.at(hop.host),)
        servers = self._internet.names.get(hop.host, [])
        if servers is None:
            return None
        return tuple(hop._replace(port=hop.port or server.port).at(server.host) for server in servers)

    def own_address(self, towards: Peer) -> Address:
        return self.addresses[0]

    def open_media(self, towards: Peer) -> MediaPorts:
        host, _ = self.addresses[0]
        port = next(self._internet.free_ports)
        rtp = MemoryUdp(self._internet, (host, port))
        rtcp = MemoryUdp(self._internet, (host, port + 1))
        self._media = [each for each in (*self._media, rtp, rtcp) if each.is_open]
        return MediaPorts(rtp, rtcp)

    def close(self) -> None:
        self._tcp.close()
        for port in (self._udp, *self._media):
            port.close()
