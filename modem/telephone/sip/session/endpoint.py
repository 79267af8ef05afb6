"""What all the calls of one user agent share."""

from typing import TYPE_CHECKING

from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.message.message import Header
from modem.telephone.sip.message.syntax import joined
from modem.telephone.sip.transaction.layer import TransactionLayer
from modem.telephone.sip.transport.access import Access
from modem.telephone.sip.transport.interface import Address, Peer

if TYPE_CHECKING:
    from modem.telephone.sip.session.call import Call

# A server that failed is tried last for this long.
AVOIDED_S = 60.0
MAX_AVOIDED = 1000


class Endpoint:
    """The layers below the calls, who we are, and which calls there are."""

    def __init__(self, config: SipConfig, layer: TransactionLayer, access: Access) -> None:
        self.config = config
        self.layer = layer
        self.scheduler = layer.scheduler
        self.transport = layer.transport
        self.access = access
        self.calls: dict[tuple[str, str], Call] = {}
        """By Call-ID and our tag."""
        self._avoided_until: dict[Address, float] = {}

    def own_uri(self, towards: Peer) -> str:
        servers = self.config.servers
        domain = servers[-1].host if servers else self.layer.own_address(towards)[0]
        return f"sip:{self.config.user}@{joined(domain)}"

    def contact(self, towards: Peer, sips: bool = False) -> Header:
        address = f"{self.config.user}@{joined(*self.layer.own_address(towards))}"
        if sips:
            return "Contact", f"<sips:{address}>"
        if towards.reliable:
            return "Contact", f"<sip:{address};transport={towards.transport}>"
        return "Contact", f"<sip:{address}>"

    def avoid(self, peer: Peer) -> None:
        self._avoided_until[peer.address] = self.scheduler.now + AVOIDED_S
        if len(self._avoided_until) > MAX_AVOIDED:
            del self._avoided_until[next(iter(self._avoided_until))]

    def is_avoided(self, peer: Peer) -> bool:
        return peer.address in self._avoided_until and self.scheduler.now < self._avoided_until[peer.address]
