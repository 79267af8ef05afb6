"""Finds a hop's servers by SRV, A and AAAA (RFC 3263, RFC 2782). Threads do the waiting, so that no call does."""

import importlib.util
import math
import random
import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from modem.telephone.sip.message.syntax import ip_address
from modem.telephone.sip.transport.interface import TCP, TLS, UDP, Address, Hop, Peer

ANSWER_KEPT_S = 60.0
FAILURE_KEPT_S = 2.0
QUERY_S = 1.5
# Callers can name hosts too, so there are limits.
MAX_NAMES = 1000
MAX_LOOK_UPS = 16
MAX_SERVERS = 8
_SERVICES = {UDP: "_sip._udp", TCP: "_sip._tcp", TLS: "_sips._tcp"}


def has_dnspython() -> bool:
    return importlib.util.find_spec("dns") is not None


class NoAnswerError(Exception):
    """The name server failed or was silent, which is not the same as saying that there is no such record."""


@dataclass(frozen=True)
class _Answer:
    peers: tuple[Peer, ...] | None
    """None during the first look-up."""
    good_until: float


class Resolver:
    """Answers at once from what it knows. While a name is looked up again, its last answer stands."""

    def __init__(self, name_servers: Sequence[Address], has_ipv4: bool, has_ipv6: bool) -> None:
        self._name_servers = name_servers
        self._has_ipv4 = has_ipv4
        self._has_ipv6 = has_ipv6
        self._answers: dict[Hop, _Answer] = {}
        self._lock = threading.Lock()
        self._free_threads = threading.Semaphore(MAX_LOOK_UPS)

    def resolve(self, hop: Hop) -> tuple[Peer, ...] | None:
        if ip_address(hop.host):
            return (hop.at(hop.host),) if self._can_reach(hop.host) else ()
        if hop.host.endswith(".invalid"):
            return ()
        with self._lock:
            answer = self._answers.pop(hop, _Answer(None, -math.inf))
            if time.monotonic() > answer.good_until and self._free_threads.acquire(blocking=False):
                answer = _Answer(answer.peers or None, math.inf)
                threading.Thread(target=self._renew, args=[hop, answer.peers], name="names", daemon=True).start()
            self._answers[hop] = answer  # last, so that the names in use are the last to be forgotten
            if len(self._answers) > MAX_NAMES:
                del self._answers[next(iter(self._answers))]
        return answer.peers

    def look_up(self, hop: Hop, earlier: tuple[Peer, ...] | None = None) -> tuple[Peer, ...]:
        """This one waits. While the name server is out of order, the `earlier` answer stands."""
        if ip_address(hop.host):
            return self.resolve(hop) or ()
        try:
            servers = self._servers_by_srv(hop)
        except NoAnswerError:
            if earlier:
                return earlier
            servers = []
        peers = []
        for server in servers or [hop]:
            for address in self._addresses(server.host):
                # A certificate must have the name that we were given, not one that DNS led to (RFC 5922).
                peers.append(server._replace(host=hop.host).at(address))
        return tuple(dict.fromkeys(peers))[:MAX_SERVERS]

    def _renew(self, hop: Hop, earlier: tuple[Peer, ...] | None) -> None:
        peers: tuple[Peer, ...] = ()
        try:
            peers = self.look_up(hop, earlier)
        finally:
            kept_s = ANSWER_KEPT_S if peers else FAILURE_KEPT_S
            with self._lock:
                self._answers[hop] = _Answer(peers or earlier or (), time.monotonic() + kept_s)
            self._free_threads.release()

    def _can_reach(self, address: str) -> bool:
        return self._has_ipv6 if ":" in address else self._has_ipv4

    def _servers_by_srv(self, hop: Hop) -> list[Hop]:
        if hop.port is not None or hop.host == "localhost" or not has_dnspython():
            return []
        for transport in [hop.transport] if hop.transport else [UDP, TCP]:
            records = self._query(f"{_SERVICES[transport]}.{hop.host}", "SRV")
            if not records:
                continue
            # With no transport asked for, a large request may still move from UDP to TCP.
            chosen = hop.transport if transport == UDP else transport
            ordered = in_srv_order(records, random.Random())[:MAX_SERVERS]
            return [Hop(chosen, str(record.target).rstrip("."), record.port) for record in ordered]
        return []

    def _addresses(self, host: str) -> list[str]:
        if not host:  # an SRV target of "." says that there is no such service
            return []
        try:
            if self._name_servers and host != "localhost":
                found = [record.address for kind in self._address_kinds() for record in self._query(host, kind)]
            else:
                found = [str(each[4][0]) for each in socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)]
        except (OSError, UnicodeError, NoAnswerError):
            return []
        return [address for address in found if self._can_reach(address)]

    def _address_kinds(self) -> list[str]:
        return [kind for kind, wanted in (("A", self._has_ipv4), ("AAAA", self._has_ipv6)) if wanted]

    def _query(self, name: str, kind: str) -> list[Any]:
        # Here, because a vehicle whose server has a port or an address need not spend the memory.
        import dns.exception
        import dns.nameserver
        import dns.resolver

        try:
            resolver = dns.resolver.Resolver(configure=not self._name_servers)
            if self._name_servers:
                resolver.nameservers = [dns.nameserver.Do53Nameserver(*address) for address in self._name_servers]
            resolver.timeout = QUERY_S / 2
            return list(resolver.resolve(name, kind, lifetime=QUERY_S))
        except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
            return []
        except dns.exception.DNSException:
            raise NoAnswerError from None


def in_srv_order(records: Sequence[Any], rng: random.Random) -> list[Any]:
    """By priority. Among equals, the chance to come first goes with the weight."""

    def place(record: Any) -> tuple[int, float]:
        return record.priority, rng.expovariate(record.weight) if record.weight else math.inf

    return sorted(records, key=place)
