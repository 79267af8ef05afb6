"""Carries one call's packets: RTP and RTCP, encrypted if that was agreed, to and from the far end and nobody else.

We send to where the far end's packets come from. Until one has come, we send to the SDP's address only if that is
the signalling host or one that the configuration lists, so that a caller cannot turn us on a third.
"""

import random
from collections.abc import Collection

from modem.telephone.sip.media.negotiation import Agreement
from modem.telephone.sip.media.reception import Reception
from modem.telephone.sip.media.reports import RtcpReports
from modem.telephone.sip.media.rtp import Packet, is_rtcp, parse_rtp, write_rtp
from modem.telephone.sip.media.source import QUIET_UNTIL_MOVED_S, SourceFilter
from modem.telephone.sip.media.srtp import Crypto, SrtpContext
from modem.telephone.sip.transport.access import Access
from modem.telephone.sip.transport.interface import Address, MediaPorts

# With this many packets from strangers in one turn, the system is asked to drop theirs.
FLOOD_PACKETS = 20
RTCP_PACKETS_PER_TURN = 50


class RtpSession:
    """It keeps no time: the stream says when to read and send."""

    def __init__(self, ports: MediaPorts, access: Access, rng: random.Random) -> None:
        self.reception = Reception()
        self.reports = RtcpReports(self.reception, rng)
        self.rates_hz: dict[int, int] = {}
        """Of the payload types that are sound."""
        self.heard_at = 0.0
        """When the far end's last packet came, even one that could not be read."""
        self.undecrypted_packets = 0
        self.other_forks: Collection[Address] = ()
        self.fork_heard: Address | None = None
        self._ports = ports
        self._access = access
        self._sequence = rng.getrandbits(15)
        self._agreement: Agreement | None = None
        self._filter = SourceFilter(("", 0), "")
        self._named_is_allowed = False
        self._rtcp_source: Address | None = None
        self._shut_to_strangers = False
        self._encrypt: SrtpContext | None = None
        self._decrypt: SrtpContext | None = None

    @property
    def named(self) -> Address:
        return self._filter.named

    @property
    def source(self) -> Address | None:
        return self._filter.source

    @property
    def destination(self) -> Address | None:
        if self._filter.source:
            return self._filter.source
        return self._filter.named if self._named_is_allowed else None

    @property
    def abandoned(self) -> bool:
        """The far end sent sound, and has since closed its port."""
        return self.source is not None and self._ports.rtp.refused

    def apply(self, agreement: Agreement, signalling_host: str) -> None:
        self._agreement = agreement
        self._encrypt = _context_for(agreement.own_crypto, self._encrypt, outbound=True)
        self._decrypt = _context_for(agreement.their_crypto, self._decrypt, outbound=False)
        named = agreement.address(signalling_host)
        if named and (named, signalling_host) != (self._filter.named, self._filter.signalling_host):
            self._filter = SourceFilter(named, signalling_host)
            self._named_is_allowed = named[0] == signalling_host or self._access.lists(named[0])
            self._rtcp_source = None
            self._shut_to(None)

    def receive(self, limit: int, now: float) -> list[Packet]:
        packets = []
        strangers = 0
        for data, sender, arrived_s in self._ports.rtp.read(limit):
            if sender == self._filter.source:
                packet = self._read(data, arrived_s, now)
                if packet:
                    self._filter.candidate = None
                    self._count(packet, arrived_s)
                    packets.append(packet)
            else:
                strangers += 1
                packets += self._receive_from_other(data, sender, arrived_s, now)
        if packets:
            self.heard_at = now
            if strangers > FLOOD_PACKETS:
                self._shut_to(self.source)
        elif self._shut_to_strangers and now > self.heard_at + QUIET_UNTIL_MOVED_S:  # it may have moved
            self._shut_to(None)
        return packets

    def send(self, payload_type: int, marker: bool, packets: list[tuple[int, bytes]], to: Address) -> None:
        """Each has a timestamp and a payload. The marker is the first one's."""
        reports = self.reports
        for timestamp, payload in packets:
            self._sequence += 1
            reports.packets_sent += 1
            reports.octets_sent += len(payload)
            data: bytes | None = write_rtp(payload_type, marker, self._sequence, timestamp, reports.ssrc, payload)
            if data and self._encrypt:
                data = self._encrypt.rtp(data)
            if data:
                self._ports.rtp.send(data, to)
            marker = False

    def exchange_reports(self, now: float, timestamp: int, goodbye: bool = False) -> None:
        """Reads the far end's RTCP, and sends ours if the agreement leaves room for it."""
        for data, sender, arrived_s in self._ports.rtcp.read(RTCP_PACKETS_PER_TURN):
            if self._filter.may_be_far_end(sender) and self._read_rtcp(data, arrived_s):
                self._rtcp_source = sender
        agreement = self._agreement
        destination = self.destination
        if not (agreement and destination and self.reports.may_send(agreement)):
            return
        if goodbye and not self.reports.has_sent_anything:
            return
        report: bytes | None = self.reports.make(now, timestamp, goodbye)
        if report and self._encrypt:
            report = self._encrypt.rtcp(report)
        if report and agreement.rtcp_mux:
            self._ports.rtp.send(report, destination)
        elif report:
            self._ports.rtcp.send(report, self._rtcp_source or (destination[0], agreement.rtcp_port))

    def close(self) -> None:
        self._ports.rtp.close()
        self._ports.rtcp.close()

    def _receive_from_other(self, data: bytes, sender: Address, arrived_s: float | None, now: float) -> list[Packet]:
        if sender in self.other_forks:
            self.fork_heard = sender
            return []
        packet = self._read(data, arrived_s, now) if self._filter.may_be_far_end(sender) else None
        if not packet:
            return []
        # The SDP's own port is believed whatever it sends, so that a wrong codec can be told.
        if sender != self.named and packet.payload_type not in self.rates_hz:
            return []
        arrivals = self._filter.take_from_other((packet, arrived_s), sender, self.reception.continues(packet), now)
        for arrival in arrivals:
            self._count(*arrival)
        return [packet for packet, _ in arrivals]

    def _read(self, data: bytes, arrived_s: float | None, now: float) -> Packet | None:
        if not self._decrypt:
            packet = parse_rtp(data)
            if not packet and is_rtcp(data):
                self._read_rtcp(data, arrived_s)
            return packet
        if is_rtcp(data):
            self._read_rtcp(data, arrived_s)
            return None
        plain = self._decrypt.rtp(data)
        if plain is not None:
            return parse_rtp(plain)
        if parse_rtp(data):
            self.undecrypted_packets += 1
            self.heard_at = now
        return None

    def _read_rtcp(self, data: bytes, arrived_s: float | None) -> bool:
        plain = self._decrypt.rtcp(data) if self._decrypt else data
        return plain is not None and self.reports.take(plain, arrived_s)

    def _count(self, packet: Packet, arrived_s: float | None) -> None:
        self.reception.count(packet)
        rate_hz = self.rates_hz.get(packet.payload_type)
        if rate_hz and arrived_s is not None:
            self.reception.time(packet.timestamp, rate_hz, arrived_s)

    def _shut_to(self, source: Address | None) -> None:
        if source or self._shut_to_strangers:
            self._ports.rtp.only_from(source)
        self._shut_to_strangers = source is not None


def _context_for(crypto: Crypto | None, earlier: SrtpContext | None, outbound: bool) -> SrtpContext | None:
    """A key that stays keeps its context, which knows how often the sequence numbers have wrapped."""
    if crypto is None:
        return None
    if earlier and (earlier.crypto.suite, earlier.crypto.key) == (crypto.suite, crypto.key):
        return earlier
    return SrtpContext(crypto, outbound)
