"""Counts how the far end's packets arrive: loss and jitter as RFC 3550 defines them (appendices A.1, A.3 and A.8)."""

from modem.telephone.sip.media.rtcp import ReportBlock
from modem.telephone.sip.media.rtp import Packet, distance

# A larger step in the sequence is a restart, and no loss.
MAX_DROPOUT = 3000
MAX_MISORDER = 100
# A larger error is a jump of the timestamps, and no jitter.
LARGEST_JITTER_S = 1.0
_SEEN_MASK = (2 << MAX_MISORDER) - 1


class Reception:
    """For a whole call. A report block covers only the stream since its last restart."""

    def __init__(self) -> None:
        self.packets = 0
        """Without duplicates."""
        self.highest_jitter_s: float | None = None
        self.ssrc: int | None = None
        self._lost_earlier = 0
        self._rate_hz = 8000
        self._jitter_s = 0.0
        self._latest_arrival_s: float | None = None
        self._latest_timestamp = 0
        self._first = 0
        self._highest = -1
        """The sequence number, counted on past its wraps."""
        self._received = 0
        self._seen = 0
        """A bit for the highest, and for each before it."""
        self._expected_at_report = 0
        self._received_at_report = 0

    @property
    def lost(self) -> int:
        return self._lost_earlier + self._expected - self._received

    def continues(self, packet: Packet) -> bool:
        """Whether this packet is the same stream going on."""
        return packet.ssrc == self.ssrc and 0 < distance(packet.sequence, self._highest, 16) <= MAX_MISORDER

    def count(self, packet: Packet) -> None:
        ahead = (packet.sequence - self._highest) & 0xFFFF
        behind = -ahead & 0xFFFF
        if packet.ssrc != self.ssrc or (ahead >= MAX_DROPOUT and behind > MAX_MISORDER):
            self._restart(packet)
        elif 0 < ahead < MAX_DROPOUT:
            self._highest += ahead
            self._seen = (self._seen << ahead | 1) & _SEEN_MASK
        elif self._seen >> behind & 1:
            return
        else:
            self._seen |= 1 << behind
            self._first = min(self._first, self._highest - behind)
        self._received += 1
        self.packets += 1

    def time(self, timestamp: int, rate_hz: int, arrived_s: float) -> None:
        """For packets of sound. Those of a key press all have one timestamp."""
        if self._latest_arrival_s is not None and rate_hz == self._rate_hz:
            error_s = abs(arrived_s - self._latest_arrival_s - (timestamp - self._latest_timestamp) / rate_hz)
            if error_s < LARGEST_JITTER_S:
                self._jitter_s += (error_s - self._jitter_s) / 16
                if self.highest_jitter_s is None or self._jitter_s > self.highest_jitter_s:
                    self.highest_jitter_s = self._jitter_s
        self._latest_arrival_s = arrived_s
        self._latest_timestamp = timestamp
        self._rate_hz = rate_hz

    def report_block(self, last_sender_report: int, delay: int) -> ReportBlock | None:
        """None if nothing has come since the last one."""
        expected = self._expected - self._expected_at_report
        received = self._received - self._received_at_report
        if self.ssrc is None or not received:
            return None
        self._expected_at_report = self._expected
        self._received_at_report = self._received
        fraction_lost = 256 * (expected - received) // expected if expected > received else 0
        jitter_ticks = round(self._jitter_s * self._rate_hz)
        lost = self._expected - self._received
        return ReportBlock(self.ssrc, fraction_lost, lost, self._highest, jitter_ticks, last_sender_report, delay)

    @property
    def _expected(self) -> int:
        return self._highest - self._first + 1

    def _restart(self, packet: Packet) -> None:
        self._lost_earlier = self.lost
        self.ssrc = packet.ssrc
        self._first = packet.sequence
        self._highest = packet.sequence
        self._seen = 1
        self._received = 0
        self._expected_at_report = 0
        self._received_at_report = 0
        self._latest_arrival_s = None
