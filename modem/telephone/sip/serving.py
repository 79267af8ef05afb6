"""Opens a user agent on real sockets, and lets it take its leave."""

import contextlib
import time
from collections.abc import Iterator, Sequence

from modem.errors import EcallError
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.transport.interface import Hop
from modem.telephone.sip.transport.resolver import Resolver
from modem.telephone.sip.transport.sockets import SocketTransport
from modem.telephone.sip.transport.udp import address_towards

PARTING_S = 1.2


@contextlib.contextmanager
def serving(agent: Agent) -> Iterator[Agent]:
    """On leaving, it waits a moment for the answers to its BYEs and to the end of its registration."""
    try:
        yield agent
    finally:
        agent.leave()
        deadline = time.monotonic() + PARTING_S
        while not agent.settled and time.monotonic() < deadline:
            agent.step(time.monotonic())
            time.sleep(0.005)


@contextlib.contextmanager
def open_agent(config: SipConfig, called: Sequence[Hop] = ()) -> Iterator[Agent]:
    with contextlib.closing(SocketTransport(config)) as transport, serving(Agent(config, transport, called)) as agent:
        yield agent


def addresses_between(hop: Hop) -> tuple[str, str]:
    """Ours and that hop's, by IPv4 if it has both. This waits for the name."""
    peers = Resolver((), has_ipv4=True, has_ipv6=True).look_up(hop)
    if not peers:
        raise EcallError(f"{hop.host} cannot be reached (its name has no address)")
    theirs = min((peer.host for peer in peers), key=lambda host: ":" in host)
    try:
        return address_towards(theirs), theirs
    except OSError as error:
        raise EcallError(f"{hop.host} cannot be reached ({error.strerror})") from None
