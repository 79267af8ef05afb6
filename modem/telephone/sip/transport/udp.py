"""Sockets that never wait, and the pairs of UDP ports that carry the calls' sound."""

import contextlib
import errno
import socket
import sys
import time
from collections import deque

from modem.telephone.sip.transport._datagrams import LARGEST_PACKET_BYTES, DatagramReader
from modem.telephone.sip.transport.interface import Address, Datagram, MediaPorts

# Linux's numbers for options that Python does not name.
_SO_TIMESTAMP = 29
_IP_RECVERR = 11
_IPV6_RECVERR = 25


def family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def bound_socket(address: Address, kind: socket.SocketKind) -> socket.socket:
    made = socket.socket(family_of(address[0]), kind)
    try:
        if ":" in address[0]:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_STREAM:
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.setblocking(False)
        made.bind(address)
    except OSError:
        made.close()
        raise
    return made


def address_towards(host: str) -> str:
    """Ours, on the way to that one. No packet is sent."""
    with socket.socket(family_of(host), socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return str(probe.getsockname()[0])


class MediaSocket:
    """A real MediaPort."""

    def __init__(self, address: Address) -> None:
        self.port = address[1]
        self.refused = False
        self._address = address
        self._only_from: Address | None = None
        self._socket = self._open()
        self._reader = DatagramReader()

    def read(self, limit: int) -> list[Datagram]:
        datagrams: list[Datagram] = []
        for _ in range(limit):  # an error takes the place of a packet
            try:
                self._read_into(datagrams, limit)
            except BlockingIOError:
                break
            except OSError as error:
                self._take_error(error)
            else:
                break
        return datagrams

    def send(self, data: bytes, to: Address) -> None:
        try:
            if to == self._only_from:
                self._socket.send(data)
            else:
                self._socket.sendto(data, to)
        except OSError as error:  # as if it were lost on the way
            self._take_error(error)

    def only_from(self, source: Address | None) -> None:
        with contextlib.suppress(OSError):
            if source:
                self._socket.connect(source)
            elif self._only_from:  # Python cannot undo a connect
                self._socket.close()
                self._socket = self._open()
            self._only_from = source

    def close(self) -> None:
        self._socket.close()

    def _open(self) -> socket.socket:
        made = bound_socket(self._address, socket.SOCK_DGRAM)
        if sys.platform == "linux":
            # We read only once a frame, so our own clock would measure our jitter and not the network's.
            made.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
            # Without this, only a connected socket hears that the far end has closed its port.
            if ":" in self._address[0]:
                made.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVERR, 1)
            else:
                made.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
        return made

    def _read_into(self, datagrams: list[Datagram], limit: int) -> None:
        if sys.platform == "linux":
            if self._reader.read_into(datagrams, self._socket.fileno(), limit):
                self.refused = False
        else:
            while len(datagrams) < limit:
                data, source = self._socket.recvfrom(LARGEST_PACKET_BYTES)
                datagrams.append((data, source[:2], None))
                self.refused = False

    def _take_error(self, error: OSError) -> None:
        if isinstance(error, ConnectionError):
            self.refused = True
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # errors that stay queued take the room of packets
                while True:
                    self._socket.recv(1, socket.MSG_ERRQUEUE)


class MediaPortRange:
    """Hands out an even port for RTP, and the next for RTCP. Each pair rests for as long as possible."""

    def __init__(self, lowest: int, highest: int) -> None:
        self._ports = deque(range(lowest + lowest % 2, min(highest + 1, 65535), 2))
        self._ports.rotate(time.monotonic_ns() % max(len(self._ports), 1))  # so that a restart begins elsewhere

    def open(self, host: str) -> MediaPorts | None:
        for _ in range(len(self._ports)):
            self._ports.rotate(-1)
            try:
                return self._open_pair(host, self._ports[0])
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    return None
        return None

    def _open_pair(self, host: str, port: int) -> MediaPorts:
        rtp = MediaSocket((host, port))
        try:
            return MediaPorts(rtp, MediaSocket((host, port + 1)))
        except OSError:
            rtp.close()
            raise
