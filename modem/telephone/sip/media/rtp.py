"""RTP packets (RFC 3550 clause 5)."""

import struct
from typing import NamedTuple

_HEADER = struct.Struct("!BBHII")
_PLAIN = 0x80  # version 2, with no padding, extension or contributors
_HAS_PADDING = 0x20
_HAS_EXTENSION = 0x10
_CONTRIBUTORS = 0x0F
_MARKER = 0x80
_RTCP_TYPES = range(64, 96)  # as they look when RTCP shares the port (RFC 5761)


class Packet(NamedTuple):
    payload_type: int
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes


def is_rtcp(data: bytes) -> bool:
    return len(data) > 1 and data[1] & ~_MARKER in _RTCP_TYPES


def parse_rtp(data: bytes) -> Packet | None:
    """None for anything else, such as RTCP and STUN."""
    if len(data) < _HEADER.size:
        return None
    flags, kind, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    payload_type = kind & ~_MARKER
    start = _HEADER.size
    end = len(data)
    if flags != _PLAIN:
        start += 4 * (flags & _CONTRIBUTORS)
        if flags & _HAS_EXTENSION:
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
        if flags & _HAS_PADDING:
            end -= data[-1]
    if flags >> 6 != 2 or start > end or payload_type in _RTCP_TYPES:
        return None
    return Packet(payload_type, kind >= _MARKER, sequence, timestamp, ssrc, data[start:end])


def write_rtp(payload_type: int, marker: bool, sequence: int, timestamp: int, ssrc: int, payload: bytes) -> bytes:
    kind = payload_type | _MARKER if marker else payload_type
    return _HEADER.pack(_PLAIN, kind, sequence & 0xFFFF, timestamp & 0xFFFFFFFF, ssrc) + payload


def distance(later: int, earlier: int, bits: int) -> int:
    """Between two values of a counter that wraps."""
    half = 1 << (bits - 1)
    return (later - earlier + half) % (2 * half) - half
