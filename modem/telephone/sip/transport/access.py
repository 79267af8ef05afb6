"""Which hosts may speak to us, and which we may speak to."""

import ipaddress
from collections.abc import Sequence
from functools import lru_cache

from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.transport.interface import Hop, Transport

_parsed = lru_cache(maxsize=1024)(ipaddress.ip_address)


class Access:
    """The rules of `allow`, `proxy` and `registrar`."""

    def __init__(self, config: SipConfig, transport: Transport, called: Sequence[Hop] = ()) -> None:
        """`called` are hosts that our own configuration says to call."""
        self._transport = transport
        self._servers = [*config.servers, *called]
        self.allow(config)
        for server in self._servers:
            transport.resolve(server)  # now, so that the first call does not wait for it

    def allow(self, config: SipConfig) -> None:
        self._networks = config.networks
        self._open_to_loopback = not (config.networks or config.servers)

    def names(self, host: str) -> bool:
        """The configuration has this very name."""
        return any(server.host == host for server in self._servers)

    def is_server(self, address: str) -> bool:
        """Only these are told that we know a password."""
        for server in self._servers:
            if any(peer.host == address for peer in self._transport.resolve(server) or ()):
                return True
        return False

    def lists(self, address: str) -> bool:
        """The configuration covers this address."""
        return any(_parsed(address) in network for network in self._networks) or self.is_server(address)

    def admits(self, address: str) -> bool:
        if self._open_to_loopback and _parsed(address).is_loopback:
            return True
        return self.lists(address)
