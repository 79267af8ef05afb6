"""All that the SIP dialogue knows of the network. sockets.py is the real one; the rig has one in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from modem.telephone.sip.message.syntax import DEFAULT_PORT, DEFAULT_TLS_PORT, SipError, Uri, ip_address, joined

Address = tuple[str, int]
"""An IP address and a port."""
Datagram = tuple[bytes, Address, float | None]
"""With its source, and when it arrived by the scheduler's clock, if the system says that."""

UDP = "udp"
TCP = "tcp"
TLS = "tls"


def default_port(transport: str) -> int:
    return DEFAULT_TLS_PORT if transport == TLS else DEFAULT_PORT


class Hop(NamedTuple):
    """Where a URI says that a request goes. DNS turns it into peers (RFC 3263)."""

    transport: str
    """Empty where the sender may choose."""
    host: str
    port: int | None

    @classmethod
    def of(cls, uri: Uri) -> "Hop":
        if not uri.host:
            raise SipError(f"{uri} names no host, so it needs a proxy")
        transport = uri.parameters.get("transport", "").lower()
        if uri.scheme == "sips" and transport in ("", TCP):
            transport = TLS
        if transport not in ("", UDP, TCP, TLS) or (uri.scheme == "sips" and transport != TLS):
            raise SipError(f"{uri} needs a transport other than UDP, TCP and TLS")
        return cls(transport, uri.host, uri.port)

    def at(self, address: str) -> "Peer":
        """The peer that this is, if its host has that IP address."""
        name = self.host if self.transport == TLS and not ip_address(self.host) else ""
        return Peer(self.transport, address, self.port or default_port(self.transport), name)

    def __str__(self) -> str:
        uri = f"sip:{joined(self.host, self.port)}"
        if self.transport in (TCP, TLS):
            return f"{uri};transport={self.transport}"
        return uri


class Peer(NamedTuple):
    """Where a message came from, or goes to."""

    transport: str
    """Empty only until a request's size has decided it."""
    host: str
    """An IP address."""
    port: int
    name: str = ""
    """For TLS: the name that its certificate must have, if not its address."""

    @property
    def address(self) -> Address:
        return self.host, self.port

    @property
    def reliable(self) -> bool:
        return self.transport in (TCP, TLS)


@dataclass(frozen=True, slots=True)
class Received:
    """A whole message."""

    peer: Peer
    data: bytes


@dataclass(frozen=True, slots=True)
class ConnectionLost:
    """A connection has closed, or could not be made."""

    peer: Peer
    fault: str = ""
    """Empty if there is nothing to tell, as when the peer simply closed it."""


class Policy(Protocol):
    """What a transport asks of its user agent."""

    def admits(self, host: str) -> bool: ...

    def peers_in_use(self) -> set[Peer]:
        """Their connections are the last to give way to new ones."""


class MediaPort(Protocol):
    """A UDP port for RTP or RTCP."""

    port: int
    refused: bool
    """The far end's port is closed."""

    def read(self, limit: int) -> list[Datagram]: ...

    def send(self, data: bytes, to: Address) -> None: ...

    def only_from(self, source: Address | None) -> None:
        """Lets the system drop other packets, so that a flood of them cannot crowd out the call's."""

    def close(self) -> None: ...


class MediaPorts(NamedTuple):
    rtp: MediaPort
    rtcp: MediaPort
    """The next port up."""


class Transport(Protocol):
    """Carries SIP's messages, looks up names, and hands out ports for the sound."""

    addresses: list[Address]
    """Where it listens for UDP and TCP."""
    tls_addresses: list[Address]

    @property
    def problem(self) -> str | None: ...

    def receive(self, policy: Policy) -> Iterator[Received | ConnectionLost]:
        """For as long as the calls can spare."""

    def send(self, peer: Peer, data: bytes) -> None: ...

    def connected(self, peer: Peer) -> bool: ...

    def resolve(self, hop: Hop) -> tuple[Peer, ...] | None:
        """Those that we can reach, in the order in which to try them. None while the name is being looked up."""

    def own_address(self, towards: Peer) -> Address:
        """Where that peer can reach us, by its transport."""

    def open_media(self, towards: Peer) -> MediaPorts | None:
        """None if no ports are free."""

    def close(self) -> None: ...
