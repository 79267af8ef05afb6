"""An IP network that exists only in memory, for SIP on a virtual clock. It has UDP alone."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator

from modem.telephone.sip.message.syntax import ip_address
from modem.telephone.sip.transport.interface import Address, Peer


class MemoryInternet:
    def __init__(self) -> None:
        self.ports: dict[Address, MemoryUdp] = {}
        self.spoil: Callable[[bytes, Address], list[bytes]] = lambda data, to: [data]
        """What arrives in place of each datagram."""
        self.free_ports = itertools.count(20000, 2)


class MemoryUdp:
    def __init__(self, internet: MemoryInternet, place: Address) -> None:
        self.port, self.refused = place[1], False
        self.waiting: deque[tuple[bytes, Address]] = deque()
        self._internet, self._place = internet, place
        internet.ports[place] = self

    def read(self, limit: int) -> list[tuple[bytes, Address]]:
        return [self.waiting.popleft() for _ in range(min(limit, len(self.waiting)))]

    def send(self, data: bytes, to: Address) -> None:
        receiver = self._internet.ports.get(to)
        self.refused = receiver is None
        arriving = self._internet.spoil(data, to)
        if receiver and self._internet.ports.get(self._place) is self:
            receiver.waiting.extend((each, self._place) for each in arriving)

    def only_from(self, source: Address | None) -> None:
        """There is no buffer here to crowd."""

    def close(self) -> None:
        if self._internet.ports.get(self._place) is self:
            del self._internet.ports[self._place]


class MemoryTransport:
    def __init__(self, internet: MemoryInternet, place: Address) -> None:
        self.places = [place]
        self._internet, self._udp = internet, MemoryUdp(internet, place)
        self._audio: list[MemoryUdp] = []
        self._refused: list[Peer] = []

    def receive(self, admits: Callable[[str], bool]) -> Iterator[tuple[Peer, bytes | None]]:
        refused, self._refused = self._refused, []
        yield from ((peer, None) for peer in refused)
        for data, source in self._udp.read(len(self._udp.waiting)):
            if admits(source[0]):
                yield Peer("udp", *source), data

    def send(self, peer: Peer, data: bytes) -> None:
        self._udp.send(data, (peer.host, peer.port)) if peer.transport == "udp" else self._refused.append(peer)

    def connected(self, peer: Peer) -> bool:
        return False

    def addresses(self, host: str) -> tuple[str, ...]:
        return (host,) if ip_address(host) else ()

    def own_place(self, towards: str) -> Address:
        return self.places[0]

    def open_audio(self, towards: str) -> MemoryUdp:
        self._audio = [port for port in self._audio if port in self._internet.ports.values()]
        self._audio.append(MemoryUdp(self._internet, (self.places[0][0], next(self._internet.free_ports))))
        return self._audio[-1]

    def close(self) -> None:
        for port in (self._udp, *self._audio):
            port.close()
