"""What our RTCP reports say, how often they go (RFC 3550 clause 6.2, RFC 3556), and what the far end's tell us."""

import random

from modem.telephone.sip.media.negotiation import Agreement
from modem.telephone.sip.media.reception import Reception
from modem.telephone.sip.media.rtcp import ReportBlock, RtcpReport, SenderInfo, parse_rtcp, write_rtcp

# Spread by half either way, this is under 5 s. A handset is said to end a call after 10 s with no RTP or RTCP.
SHORTEST_INTERVAL_S = 3.0
# A sender report with one block and our name, in IPv6 and SRTP.
REPORT_BITS = 8 * 150
# A longer round trip is a mistake of the far end's.
LONGEST_ROUND_TRIP_S = 10.0
_SHORT_NTP_PER_S = 1 << 16


class RtcpReports:
    """For one call. Our NTP times are the scheduler's clock, as clause 4 allows where there is no wall clock."""

    def __init__(self, reception: Reception, rng: random.Random) -> None:
        self.ssrc = rng.getrandbits(32)
        self.packets_sent = 0
        self.octets_sent = 0
        self.far_end_block: ReportBlock | None = None
        """Its latest word on our packets."""
        self.round_trip_s: float | None = None
        self._reception = reception
        self._rng = rng
        self._cname = f"{rng.getrandbits(64):016x}"
        self._packets_at_report: int | None = None
        self._their_report: tuple[int, float] | None = None
        """The short NTP time of its last sender report, and when that came."""

    @property
    def has_sent_anything(self) -> bool:
        return bool(self.packets_sent) or self._packets_at_report is not None

    def may_send(self, agreement: Agreement) -> bool:
        return bool(agreement.receiver_rtcp_bps or (agreement.sender_rtcp_bps and self._is_sender))

    def interval_s(self, agreement: Agreement) -> float:
        """The two ends share the bandwidth."""
        shared_bps = agreement.sender_rtcp_bps + agreement.receiver_rtcp_bps
        affordable_s = 2 * REPORT_BITS / shared_bps if shared_bps else 0.0
        return max(affordable_s, SHORTEST_INTERVAL_S) * self._rng.uniform(0.5, 1.5)

    def make(self, now: float, timestamp: int, goodbye: bool) -> bytes:
        sender = None
        if self._is_sender:
            counters = (timestamp, self.packets_sent, self.octets_sent)
            sender = SenderInfo(int(now * 2**32) % 2**64, *(each % 2**32 for each in counters))
        self._packets_at_report = self.packets_sent
        their_time, came_at = self._their_report or (0, now)
        block = self._reception.report_block(their_time, max(0, round((now - came_at) * _SHORT_NTP_PER_S)))
        return write_rtcp(RtcpReport(self.ssrc, sender, (block,) if block else ()), self._cname, goodbye)

    def take(self, data: bytes, arrived_s: float | None) -> bool:
        """False if it holds no report of the far end's."""
        is_theirs = False
        for report in parse_rtcp(data):
            if report.ssrc == self._reception.ssrc:
                is_theirs = True
                if report.sender and arrived_s is not None:
                    self._their_report = (report.sender.ntp_time >> 16) % 2**32, arrived_s
            for block in report.blocks:
                if block.ssrc == self.ssrc:
                    is_theirs = True
                    self._take_block(block, arrived_s)
        return is_theirs

    @property
    def _is_sender(self) -> bool:
        return self.packets_sent > (self._packets_at_report or 0)

    def _take_block(self, block: ReportBlock, arrived_s: float | None) -> None:
        self.far_end_block = block
        if block.last_sender_report and arrived_s is not None:
            arrived = int(arrived_s * _SHORT_NTP_PER_S)
            round_trip = (arrived - block.last_sender_report - block.delay_since_sender_report) % 2**32
            if round_trip < LONGEST_ROUND_TRIP_S * _SHORT_NTP_PER_S:
                self.round_trip_s = round_trip / _SHORT_NTP_PER_S
