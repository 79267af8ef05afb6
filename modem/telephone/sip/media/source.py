"""Decides whose packets are the far end's.

They are taken only from the host that signals and the host that the SDP names. The first port to send is believed,
which gets through a NAT, but the SDP's own port always wins. Another port of those hosts is followed once the old one
has fallen silent. Its packets are held back until that is clear, so that a move loses none of them.
"""

from collections import deque

from modem.telephone.sip.media.rtp import Packet
from modem.telephone.sip.transport.interface import Address

# A stream that goes on with its own numbers is believed sooner, while the jitter buffer still hides the wait.
PACKETS_TO_FOLLOW = 2
# Longer than the 160 ms between two of AMR's silence descriptors.
QUIET_UNTIL_MOVED_S = 0.3
MOST_HELD_PACKETS = 50

Arrival = tuple[Packet, float | None]
"""With its time, if that is known."""


class SourceFilter:
    """For one address in the far end's SDP."""

    def __init__(self, named: Address, signalling_host: str) -> None:
        self.named = named
        self.signalling_host = signalling_host
        self.source: Address | None = None
        self.candidate: Address | None = None
        """Set this to None whenever `source` sends."""
        self._candidate_since = 0.0
        self._held: deque[Arrival] = deque(maxlen=MOST_HELD_PACKETS)

    def may_be_far_end(self, sender: Address) -> bool:
        return sender[0] in (self.named[0], self.signalling_host)

    def take_from_other(self, arrival: Arrival, sender: Address, continues: bool, now: float) -> list[Arrival]:
        """For a sender that may be the far end, but is not `source`. Gives its packets once it is followed."""
        if sender != self.candidate:
            self.candidate = sender
            self._candidate_since = now
            self._held.clear()
        self._held.append(arrival)
        goes_on = continues and len(self._held) >= PACKETS_TO_FOLLOW
        if self.source is None or sender == self.named or goes_on or now >= self._candidate_since + QUIET_UNTIL_MOVED_S:
            self.source = sender
            self.candidate = None
            return list(self._held)
        return []
