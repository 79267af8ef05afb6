"""A SIP transport that keeps a copy of every message and packet, for the judges and for the report's captures."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from harness.conform.bearers.interface import Packet
from modem.telephone.sip.transport.interface import (
    Address,
    ConnectionLost,
    Datagram,
    MediaPort,
    MediaPorts,
    Peer,
    Policy,
    Received,
    Transport,
)

MOST_UNREAD = 1000


class Tap:
    """Stands in front of a Transport."""

    def __init__(self, transport: Transport) -> None:
        self.packets: list[Packet] = []
        self._transport = transport
        self._ports: list[_TappedPort] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def receive(self, policy: Policy) -> Iterator[Received | ConnectionLost]:
        # A call reads its RTCP only every few seconds, which would give those packets a wrong time.
        self._ports = [port for port in self._ports if port.is_open]
        for port in self._ports:
            port.read_ahead()
        for arrived in self._transport.receive(policy):
            if isinstance(arrived, Received):
                self._copy(arrived.peer, arrived.data, is_ours=False)
            yield arrived

    def send(self, peer: Peer, data: bytes) -> None:
        self._copy(peer, data, is_ours=True)
        self._transport.send(peer, data)

    def open_media(self, towards: Peer) -> MediaPorts | None:
        ports = self._transport.open_media(towards)
        if ports is None:
            return None
        host, _ = self._transport.own_address(towards)
        rtp = _TappedPort(ports.rtp, host, self.packets)
        rtcp = _TappedPort(ports.rtcp, host, self.packets)
        self._ports += [rtp, rtcp]
        return MediaPorts(rtp, rtcp)

    def _copy(self, peer: Peer, data: bytes, is_ours: bool) -> None:
        self.packets.append(Packet(True, is_ours, self._transport.own_address(peer), peer.address, data))


class _TappedPort:
    """Stands in front of a MediaPort."""

    def __init__(self, port: MediaPort, host: str, packets: list[Packet]) -> None:
        self.port = port.port
        self.refused = False
        self.is_open = True
        self._port = port
        self._address = host, port.port
        self._packets = packets
        self._unread: deque[Datagram] = deque(maxlen=MOST_UNREAD)

    def read_ahead(self) -> None:
        for datagram in self._port.read(MOST_UNREAD):
            data, sender, _ = datagram
            self._packets.append(Packet(False, False, self._address, sender, data))
            self._unread.append(datagram)
        self.refused = self._port.refused

    def read(self, limit: int) -> list[Datagram]:
        self.read_ahead()
        return [self._unread.popleft() for _ in range(min(limit, len(self._unread)))]

    def send(self, data: bytes, to: Address) -> None:
        self._packets.append(Packet(False, True, self._address, to, data))
        self._port.send(data, to)
        self.refused = self._port.refused

    def only_from(self, source: Address | None) -> None:
        self._port.only_from(source)

    def close(self) -> None:
        self.is_open = False
        self._port.close()
