# cython: auto_pickle=False
"""Counts how the far end's packets arrive: loss and jitter as RFC 3550 defines them (appendices A.1, A.3 and A.8)."""

from libc.math cimport fabs
from libc.stdint cimport int64_t

from modem.telephone.sip.media.rtcp import ReportBlock
from modem.telephone.sip.media.rtp import distance

# A larger step in the sequence is a restart, and no loss.
MAX_DROPOUT = 3000
MAX_MISORDER = 100
# A larger error is a jump of the timestamps, and no jitter.
cdef double LARGEST_JITTER_S = 1.0
cdef object SEEN_MASK = (2 << MAX_MISORDER) - 1


cdef class Reception:
    """For a whole call. A report block covers only the stream since its last restart."""

    cdef readonly int64_t packets  # without duplicates
    cdef readonly object highest_jitter_s, ssrc  # None until they are known
    cdef int64_t _first, _highest  # sequence numbers, counted on past their wraps
    cdef object _seen  # a bit for the highest, and for each before it
    cdef int64_t _received, _lost_earlier, _expected_at_report, _received_at_report
    cdef bint _has_an_arrival
    cdef double _latest_arrival_s, _jitter_s
    cdef int64_t _latest_timestamp, _rate_hz

    def __init__(self):
        self._rate_hz = 8000
        self._highest = -1
        self._seen = 0

    @property
    def lost(self):
        return self._lost_earlier + self._expected - self._received

    def continues(self, packet):
        """Whether this packet is the same stream going on."""
        return packet.ssrc == self.ssrc and 0 < distance(packet.sequence, self._highest, 16) <= MAX_MISORDER

    def count(self, packet):
        cdef int ahead = (<int64_t>packet.sequence - self._highest) & 0xFFFF
        cdef int behind = -ahead & 0xFFFF
        if packet.ssrc != self.ssrc or (ahead >= MAX_DROPOUT and behind > MAX_MISORDER):
            self._restart(packet)
        elif 0 < ahead < MAX_DROPOUT:
            self._highest += ahead
            self._seen = (self._seen << ahead | 1) & SEEN_MASK
        elif self._seen >> behind & 1:
            return
        else:
            self._seen |= <object>1 << behind
            self._first = min(self._first, self._highest - behind)
        self._received += 1
        self.packets += 1

    def time(self, int64_t timestamp, int64_t rate_hz, double arrived_s):
        """For packets of sound. Those of a key press all have one timestamp."""
        cdef double error_s
        if self._has_an_arrival and rate_hz == self._rate_hz:
            error_s = fabs(arrived_s - self._latest_arrival_s - (timestamp - self._latest_timestamp) / <double>rate_hz)
            if error_s < LARGEST_JITTER_S:
                self._jitter_s += (error_s - self._jitter_s) / 16
                if self.highest_jitter_s is None or self._jitter_s > self.highest_jitter_s:
                    self.highest_jitter_s = self._jitter_s
        self._has_an_arrival = True
        self._latest_arrival_s = arrived_s
        self._latest_timestamp = timestamp
        self._rate_hz = rate_hz

    def report_block(self, last_sender_report, delay):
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
    def _expected(self):
        return self._highest - self._first + 1

    cdef _restart(self, packet):
        self._lost_earlier = self.lost
        self.ssrc = packet.ssrc
        self._first = packet.sequence
        self._highest = packet.sequence
        self._seen = 1
        self._received = 0
        self._expected_at_report = 0
        self._received_at_report = 0
        self._has_an_arrival = False
