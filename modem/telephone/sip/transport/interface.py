"""All that the SIP dialogue knows of the network. sockets.py is the real one; the rig has one in memory."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from modem.telephone.sip.message.syntax import DEFAULT_PORT, SipError, Uri, joined

Address = tuple[str, int]
TRANSPORTS = ("udp", "tcp")


class Peer(NamedTuple):
    """Where a message came from, or goes to."""

    transport: str
    """Empty where the sender may choose."""
    host: str
    """A name until it has been looked up."""
    port: int

    @classmethod
    def of(cls, uri: Uri) -> "Peer":
        transport = uri.parameters.get("transport", "").lower()
        if uri.scheme == "sips" or transport not in ("", *TRANSPORTS):
            raise SipError(f"{uri} needs a transport other than UDP and TCP; for TLS put Kamailio in front")
        if not uri.host:
            raise SipError(f"{uri} names no host, so it needs a proxy")
        return cls(transport, uri.host, uri.port or DEFAULT_PORT)

    def __str__(self) -> str:
        return f"sip:{joined(self.host, self.port)}" + ";transport=tcp" * (self.transport == "tcp")


class AudioPort(Protocol):
    port: int
    refused: bool
    """The far end's port is closed."""

    def read(self, limit: int) -> list[tuple[bytes, Address]]: ...

    def send(self, data: bytes, to: Address) -> None: ...

    def only_from(self, source: Address | None) -> None:
        """Lets the system drop other packets, so that a flood of them cannot crowd out the call's."""

    def close(self) -> None: ...


class Transport(Protocol):
    places: list[Address]
    """Where it listens."""

    def receive(self, admits: Callable[[str], bool]) -> Iterator[tuple[Peer, bytes | None]]:
        """Whole messages, for as long as the calls can spare. None says that a connection is gone or was refused."""

    def send(self, peer: Peer, data: bytes) -> None: ...

    def connected(self, peer: Peer) -> bool: ...

    def addresses(self, host: str) -> tuple[str, ...] | None:
        """Those that we can reach. None while the name is being looked up."""

    def own_place(self, towards: str) -> Address: ...

    def open_audio(self, towards: str) -> AudioPort | None:
        """None if no port is free."""

    def close(self) -> None: ...
