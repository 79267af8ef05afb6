"""Which hosts may speak to us, and which we may speak to."""

import ipaddress
from collections.abc import Sequence
from functools import lru_cache

from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.transport.interface import Peer, Transport

_address = lru_cache(maxsize=1024)(ipaddress.ip_address)


class Access:
    def __init__(self, config: SipConfig, wire: Transport, called: Sequence[Peer] = ()) -> None:
        """`called` are hosts that our own configuration says to call."""
        self._networks, self._wire = config.networks, wire
        self._servers = [peer.host for peer in (*config.servers, *called)]
        for host in self._servers:
            wire.addresses(host)  # now, so that the first call does not wait for it
        self._open_to_loopback = not (config.networks or config.servers)

    def names(self, host: str) -> bool:
        return host in self._servers

    def is_server(self, address: str) -> bool:
        """Only these are told that we know a password."""
        return any(address in (self._wire.addresses(host) or ()) for host in self._servers)

    def lists(self, address: str) -> bool:
        """The configuration names this address."""
        return any(_address(address) in network for network in self._networks) or self.is_server(address)

    def admits(self, address: str) -> bool:
        return (self._open_to_loopback and _address(address).is_loopback) or self.lists(address)
