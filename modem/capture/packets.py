"""From captured packets to UDP and TCP: link layers, tags, tunnels, mirrors, and both IPs."""

import ipaddress
import struct
from collections import Counter
from dataclasses import dataclass

from modem.capture import esp, mirrors
from modem.capture.fragments import Fragment, Reassembler
from modem.telephone.sip.message.syntax import joined

MAX_LAYERS = 8

_ETHERNET = 1
_EXPORTED_PDU = 252
# Link type: where its EtherType lies, and the length of its header.
_TYPED_LINKS = {_ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)}
# Link type: the length of its header, after which IP follows.
_BARE_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}

# EtherTypes.
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_PPPOE = b"\x88\x64"
_MPLS = b"\x88\x47"
_MACSEC = b"\x88\xe5"
_BRIDGED = b"\x65\x58"
_ERSPAN_2 = b"\x88\xbe"
_ERSPAN_3 = b"\x22\xeb"

# IP's protocols.
TCP = 6
UDP = 17
_IP_IN_IP = (4, 41)
_FRAGMENT = 44
_GRE = 47
_ESP = 50
_AUTHENTICATION = 51
_SCTP = 132
_EXTENSIONS = (0, 43, 60, _AUTHENTICATION)

_SIP_TLS_PORT = 5061
_GTP_PORT = 2152
_ESP_PORT = 4500
_VXLAN_PORTS = (4789, 8472)  # the second is Linux's default
_GENEVE_PORT = 6081
_MODULE_LOG_PORT = 47290
_TUNNEL_PORTS = frozenset((_GTP_PORT, _ESP_PORT, *_VXLAN_PORTS, _GENEVE_PORT, _MODULE_LOG_PORT, mirrors.TZSP_PORT))
# An IP header and a UDP header.
_SHORTEST_PACKET_BYTES = 28
_RTP_VERSION = 2
_TLS_DATA = b"\x17\x03"

_IPV4 = struct.Struct("!BxHHHxBxx4s4s")
_IPV6 = struct.Struct("!4xHBx16s16s")
_IPV6_FRAGMENT = struct.Struct("!BxHI")
_UDP = struct.Struct("!HH4x")
_TCP = struct.Struct("!HHI4xBB")

Endpoint = tuple[bytes, int]
Ends = tuple[Endpoint, Endpoint]
"""The source, and the destination."""


@dataclass(slots=True)
class Segment:
    """A UDP datagram, or a piece of a TCP stream. A whole message from a mirror counts as a datagram."""

    protocol: int
    source: Endpoint
    destination: Endpoint
    payload: bytes
    sequence: int = 0
    """TCP's."""
    flags: int = 0


class _UnreadableError(Exception):
    """Its text follows "packets passed over:"."""


def endpoint_text(endpoint: Endpoint) -> str:
    return joined(str(ipaddress.ip_address(endpoint[0])), endpoint[1])


class Dissector:
    """It gives None for a packet that can be no part of a call, and counts those that might have been."""

    def __init__(self) -> None:
        self.passed_over: Counter[str] = Counter()
        """By why they could not be read."""
        self._fragments = Reassembler()
        self._time = 0.0
        self._layers = 0

    def segment(self, time: float, link_type: int, data: bytes) -> Segment | None:
        self._time = time
        self._layers = 0
        try:
            return self._link(link_type, data)
        except (struct.error, IndexError):
            self.passed_over["cut short by the capture's snap length, or damaged"] += 1
        except _UnreadableError as error:
            self.passed_over[str(error)] += 1
        return None

    def finish(self) -> None:
        if self._fragments.incomplete:
            self.passed_over["in fragments, some of which are missing"] += self._fragments.incomplete

    def _enter_tunnel(self) -> None:
        self._layers += 1
        if self._layers > MAX_LAYERS:
            raise _UnreadableError(f"inside more than {MAX_LAYERS} tunnels")

    def _link(self, link_type: int, data: bytes) -> Segment | None:
        if link_type in _TYPED_LINKS:
            at, start = _TYPED_LINKS[link_type]
            kind = data[at : at + 2]
            if kind in _IP_TYPES:
                return self._ip(data, start)
            return self._typed(kind, data, start)
        if link_type in _BARE_LINKS:
            return self._ip(data, _BARE_LINKS[link_type])
        if link_type == _EXPORTED_PDU:
            return self._exported(data)
        raise _UnreadableError(f"of link type {link_type}, which we do not read")

    def _exported(self, data: bytes) -> Segment | None:
        protocol, mirrored = mirrors.from_exported_pdu(data)
        if protocol in ("ip", "ipv6"):
            return self._ip(mirrored.payload, 0)
        if protocol in ("udp", "tcp"):
            number = UDP if protocol == "udp" else TCP
            return self._transport(number, mirrored.source[0], mirrored.destination[0], mirrored.payload)
        if protocol.startswith(("sip", "rtp")) or not protocol:
            return Segment(UDP, *mirrored)
        raise _UnreadableError("exported by Wireshark as another protocol than IP, UDP, TCP, SIP or RTP")

    def _typed(self, kind: bytes, data: bytes, start: int) -> Segment | None:
        """`kind` is an EtherType."""
        while kind in _VLAN_TYPES:
            kind = data[start + 2 : start + 4]
            start += 4
        if kind in _IP_TYPES:
            return self._ip(data, start)
        if kind == _PPPOE and data[start + 6 : start + 8] in (b"\0\x21", b"\0\x57"):
            return self._ip(data, start + 8)
        if kind == _MPLS:
            while not data[start + 2] & 1:  # until the last label
                start += 4
            if data[start + 4] >> 4 not in (4, 6):
                raise _UnreadableError("of MPLS that do not hold IP")
            return self._ip(data, start + 4)
        if kind == _MACSEC:
            raise _UnreadableError("of MACsec, which we do not read")
        return None

    def _ip(self, data: bytes, start: int) -> Segment | None:
        version = data[start] >> 4
        identity = 0
        offset = 0
        has_more = False
        if version == 4:
            first, length, identity, place, protocol, source, destination = _IPV4.unpack_from(data, start)
            end = start + length
            start += 4 * (first & 15)
            offset = 8 * (place & 0x1FFF)
            has_more = bool(place & 0x2000)
        elif version == 6:
            length, protocol, source, destination = _IPV6.unpack_from(data, start)
            end = start + _IPV6.size + length
            protocol, start = _past_extensions(data, protocol, start + _IPV6.size)
            if protocol == _FRAGMENT:
                protocol, place, identity = _IPV6_FRAGMENT.unpack_from(data, start)
                start += _IPV6_FRAGMENT.size
                offset = place & ~7
                has_more = bool(place & 1)
        else:
            return None
        if not length:  # a card that cuts segments itself leaves it 0
            end = len(data)
        if end > len(data):
            raise IndexError
        payload: bytes | None = data[start:end]
        if offset or has_more:
            fragment = Fragment(offset, data[start:end], is_last=not has_more)
            payload = self._fragments.add(self._time, (source, destination, protocol, identity), fragment)
        return None if payload is None else self._transport(protocol, source, destination, payload)

    def _transport(self, protocol: int, source: bytes, destination: bytes, data: bytes) -> Segment | None:
        if protocol == UDP:
            port, other = _UDP.unpack_from(data)
            payload = data[_UDP.size :]
            if other in _TUNNEL_PORTS or port == _ESP_PORT or payload.startswith(mirrors.HEP_MAGIC):
                return self._tunnel(Segment(UDP, (source, port), (destination, other), payload))
            return Segment(UDP, (source, port), (destination, other), payload)
        if protocol == TCP:
            port, other, sequence, size, flags = _TCP.unpack_from(data)
            payload = data[4 * (size >> 4) :]
            if _SIP_TLS_PORT in (port, other) and payload.startswith(_TLS_DATA):
                self.passed_over["encrypted with TLS, on SIP's port for it"] += 1
            elif payload.startswith(mirrors.HEP_MAGIC):
                self.passed_over["of HEP over TCP, which we do not read"] += 1
            return Segment(TCP, (source, port), (destination, other), payload, sequence, flags)
        if protocol in _EXTENSIONS:
            protocol, start = _past_extensions(data, protocol, 0)
            return self._transport(protocol, source, destination, data[start:])
        if protocol == _SCTP:
            raise _UnreadableError("of SCTP, which we do not read")
        if protocol == _ESP:
            return self._esp(source, destination, data)
        if protocol == _GRE:
            return self._gre(data)
        if protocol in _IP_IN_IP:
            self._enter_tunnel()
            return self._ip(data, 0)
        return None

    def _esp(self, source: bytes, destination: bytes, data: bytes) -> Segment | None:
        self._enter_tunnel()
        content = esp.plain_content(data)
        if content is None:
            raise _UnreadableError("encrypted with IPsec")
        protocol, payload = content
        if protocol in _IP_IN_IP:
            return self._ip(payload, 0)
        return self._transport(protocol, source, destination, payload)

    def _gre(self, data: bytes) -> Segment | None:
        self._enter_tunnel()
        kind = data[2:4]
        start = 4 + 4 * (data[0] & 0xB0).bit_count()  # a checksum, a key and a number take four bytes each (RFC 2890)
        if kind in (*_IP_TYPES, _MPLS):
            return self._typed(kind, data, start)
        if kind == _ERSPAN_2 and data[0] & 0x10:  # type I has the same EtherType, but no number and no header
            start += 8
        elif kind == _ERSPAN_3:
            start += 20 if data[start + 11] & 1 else 12
        elif kind not in (_BRIDGED, _ERSPAN_2):
            raise _UnreadableError("of GRE that hold neither IP nor Ethernet")
        return self._link(_ETHERNET, data[start:])

    def _tunnel(self, outer: Segment) -> Segment | None:
        """RTP may use a tunnel's port too, so a datagram that is no such tunnel stays as it is."""
        data = outer.payload
        port = outer.destination[1]
        if len(data) < _SHORTEST_PACKET_BYTES:
            return outer
        if _ESP_PORT in (outer.source[1], port) and esp.plain_content(data):
            return self._esp(outer.source[0], outer.destination[0], data)
        if data[0] >> 6 == _RTP_VERSION:
            return outer
        self._enter_tunnel()
        if data.startswith(mirrors.HEP_MAGIC):
            mirrored = mirrors.from_hep(data)
            if mirrored is None:
                raise _UnreadableError("of HEP with no plain payload")
            return Segment(UDP, *mirrored)
        if port in _VXLAN_PORTS and data[0] == 8:
            return self._link(_ETHERNET, data[8:])
        if port == _GENEVE_PORT and data[0] >> 6 == 0:
            start = 8 + 4 * data[0]
            if data[2:4] == _BRIDGED:
                return self._link(_ETHERNET, data[start:])
            return self._typed(data[2:4], data, start)
        if port == mirrors.TZSP_PORT and (frame := mirrors.ethernet_in_tzsp(data)):
            return self._link(_ETHERNET, frame)
        if port == _MODULE_LOG_PORT and (data[0] == 0x45 or data[0] >> 4 == 6):
            return self._ip(data, 0)
        if port == _GTP_PORT and data[0] >> 4 == 3 and data[1] == 0xFF:  # version 1, with a user's packet
            return self._ip(data, _gtp_header_bytes(data))
        is_key_exchange = data.startswith(bytes(4))
        if _ESP_PORT in (outer.source[1], port) and not is_key_exchange and b"SIP/2.0" not in data:
            raise _UnreadableError("encrypted with IPsec")
        return outer


def _gtp_header_bytes(data: bytes) -> int:
    size = 12 if data[0] & 7 else 8
    has_extensions = data[0] & 4
    while has_extensions and data[size - 1] and data[size]:
        size += 4 * data[size]
    return size


def _past_extensions(data: bytes, protocol: int, start: int) -> tuple[int, int]:
    while protocol in _EXTENSIONS:
        unit_bytes = 4 if protocol == _AUTHENTICATION else 8
        protocol = data[start]
        start += 8 + unit_bytes * data[start + 1]
    return protocol, start
