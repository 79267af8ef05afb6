"""From captured packets to UDP and TCP: link layers, VLANs, tunnels, both IPs and their fragments."""

import ipaddress
import struct
from collections import Counter
from typing import NamedTuple

MAX_UNFINISHED = 256
MAX_FRAGMENTS = 128
MAX_LAYERS = 8
FRAGMENTS_KEPT_S = 30.0
TCP, UDP = 6, 17

_ETHERNET = 1
# Link type: where its EtherType lies, and the length of its header.
_TYPED_LINKS = {_ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)}
# Link type: the length of its header, after which IP follows.
_BARE_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_PPPOE, _MPLS = b"\x88\x64", b"\x88\x47"
# What GRE carries when a switch mirrors a port to the machine that captures.
_BRIDGED, _ERSPAN_2, _ERSPAN_3 = b"\x65\x58", b"\x88\xbe", b"\x22\xeb"
_IP_IN_IP, _GRE, _FRAGMENT, _AUTHENTICATION, _EXTENSIONS = (4, 41), 47, 44, 51, (0, 43, 60)
_UNREAD_PROTOCOLS = {50: "encrypted with IPsec", 132: "of SCTP, which we do not read"}
_SIP_TLS_PORT, _TLS_DATA = 5061, b"\x17\x03"
_GTP_PORT, _VXLAN_PORT = 2152, 4789
_IPV4, _IPV6 = struct.Struct("!BxHHHxBxx4s4s"), struct.Struct("!4xHBx16s16s")
_UDP, _TCP = struct.Struct("!HHH"), struct.Struct("!HHI4xBB")

Endpoint = tuple[bytes, int]


class Segment(NamedTuple):
    protocol: int
    source: Endpoint
    destination: Endpoint
    payload: bytes
    sequence: int = 0
    """TCP's."""
    flags: int = 0


def host_of(endpoint: Endpoint) -> str:
    return str(ipaddress.ip_address(endpoint[0]))


class Dissector:
    def __init__(self) -> None:
        self.passed_over: Counter[str] = Counter()
        """Packets that might have belonged to a call, by why they could not be read."""
        self._fragments: dict[tuple[bytes, bytes, int], tuple[float, dict[int, tuple[bytes, bool]]]] = {}

    def segment(self, time: float, link_type: int, data: bytes) -> Segment | None:
        try:
            return self._link(time, link_type, data, 0)
        except (struct.error, IndexError):
            self.passed_over["cut short by the capture's snap length, or damaged"] += 1
            return None

    def finish(self) -> None:
        if self._fragments:
            self.passed_over["in fragments, some of which are missing"] += len(self._fragments)

    def _link(self, time: float, link_type: int, data: bytes, depth: int) -> Segment | None:
        if link_type in _TYPED_LINKS:
            at, start = _TYPED_LINKS[link_type]
            return self._typed(time, data[at : at + 2], data, start, depth)
        if link_type in _BARE_LINKS:
            return self._ip(time, data, _BARE_LINKS[link_type], depth)
        self.passed_over[f"of link type {link_type}, which we do not read"] += 1
        return None

    def _typed(self, time: float, kind: bytes, data: bytes, start: int, depth: int) -> Segment | None:
        """`kind` is an EtherType."""
        while kind in _VLAN_TYPES:
            kind, start = data[start + 2 : start + 4], start + 4
        if kind in _IP_TYPES:
            return self._ip(time, data, start, depth)
        if kind == _PPPOE and data[start + 6 : start + 8] in (b"\0\x21", b"\0\x57"):
            return self._ip(time, data, start + 8, depth)
        if kind == _MPLS:
            while not data[start + 2] & 1:  # until the last label
                start += 4
            if data[start + 4] >> 4 in (4, 6):
                return self._ip(time, data, start + 4, depth)
            self.passed_over["of MPLS that do not hold IP"] += 1
        return None

    def _ip(self, time: float, data: bytes, start: int, depth: int) -> Segment | None:
        version, identity, offset, more = data[start] >> 4, 0, 0, False
        if version == 4:
            first, length, identity, fragment, protocol, source, destination = _IPV4.unpack_from(data, start)
            # A card that cuts segments itself leaves the length 0.
            start, end = start + 4 * (first & 15), start + length if length else len(data)
            offset, more = 8 * (fragment & 0x1FFF), bool(fragment & 0x2000)
        elif version == 6:
            length, protocol, source, destination = _IPV6.unpack_from(data, start)
            start, end = start + 40, start + 40 + length if length else len(data)
            protocol, start = _past_extensions(data, protocol, start)
            if protocol == _FRAGMENT:
                protocol, fragment, identity = struct.unpack_from("!BxHI", data, start)
                start, offset, more = start + 8, fragment & ~7, bool(fragment & 1)
        else:
            return None
        if end > len(data):
            raise IndexError
        if offset or more:
            whole = self._join(time, (source, destination, identity << 8 | protocol), offset, data[start:end], more)
            if whole is None:
                return None
            data, end, (protocol, start) = whole, len(whole), _past_extensions(whole, protocol, 0)
        if protocol == TCP:
            port, other, sequence, size, flags = _TCP.unpack_from(data, start)
            payload = data[start + 4 * (size >> 4) : end]
            if _SIP_TLS_PORT in (port, other) and payload.startswith(_TLS_DATA):
                self.passed_over["encrypted with TLS, on SIP's port for it"] += 1
            return Segment(TCP, (source, port), (destination, other), payload, sequence, flags)
        if protocol == UDP:
            port, other, _ = _UDP.unpack_from(data, start)
            if other in (_GTP_PORT, _VXLAN_PORT) and (inner := self._tunnel(time, other, data[start + 8 : end], depth)):
                return inner
            return Segment(UDP, (source, port), (destination, other), data[start + 8 : end])
        if protocol in _UNREAD_PROTOCOLS:
            self.passed_over[_UNREAD_PROTOCOLS[protocol]] += 1
        elif protocol == _GRE and depth < MAX_LAYERS:
            return self._gre(time, data[start:end], depth + 1)
        return self._ip(time, data, start, depth + 1) if protocol in _IP_IN_IP and depth < MAX_LAYERS else None

    def _gre(self, time: float, data: bytes, depth: int) -> Segment | None:
        # A checksum, a key and a sequence number take four bytes each (RFC 2890).
        kind, start, numbered = data[2:4], 4 + 4 * (data[0] & 0xB0).bit_count(), data[0] & 0x10
        if kind == _ERSPAN_2:
            start += 8 if numbered else 0  # type I has the same number, and no header
        elif kind == _ERSPAN_3:
            start += 12 + 8 * (data[start + 11] & 1)
        elif kind in (*_IP_TYPES, _MPLS):
            return self._typed(time, kind, data, start, depth)
        elif kind != _BRIDGED:
            self.passed_over["of GRE that hold neither IP nor Ethernet"] += 1
            return None
        return self._link(time, _ETHERNET, data[start:], depth)

    def _tunnel(self, time: float, port: int, data: bytes, depth: int) -> Segment | None:
        if len(data) < 28 or depth == MAX_LAYERS:
            return None
        if port == _VXLAN_PORT:
            return self._link(time, _ETHERNET, data[8:], depth + 1) if data[0] == 8 else None
        if data[0] >> 4 != 3 or data[1] != 0xFF:  # GTP-U's version 1, with a user's packet
            return None
        start = 12 if data[0] & 7 else 8
        while data[0] & 4 and data[start - 1] and data[start]:  # its extension headers
            start += 4 * data[start]
        return self._ip(time, data, start, depth + 1)

    def _join(self, time: float, key: tuple[bytes, bytes, int], offset: int, data: bytes, more: bool) -> bytes | None:
        stale = key in self._fragments and time > self._fragments[key][0] + FRAGMENTS_KEPT_S
        if stale or (key not in self._fragments and len(self._fragments) == MAX_UNFINISHED):
            del self._fragments[key if stale else next(iter(self._fragments))]
            self.passed_over["in fragments, some of which are missing"] += 1
        pieces = self._fragments.setdefault(key, (time, {}))[1]
        if len(pieces) < MAX_FRAGMENTS:
            pieces[offset] = data, more
        whole = b""
        for place, (piece, continued) in sorted(pieces.items()):
            if place > len(whole):
                break
            whole += piece[len(whole) - place :]
            if not continued:
                del self._fragments[key]
                return whole
        return None


def _past_extensions(data: bytes, protocol: int, start: int) -> tuple[int, int]:
    while protocol in _EXTENSIONS or protocol == _AUTHENTICATION:
        size = 4 * data[start + 1] + 8 if protocol == _AUTHENTICATION else 8 * data[start + 1] + 8
        protocol, start = data[start], start + size
    return protocol, start
