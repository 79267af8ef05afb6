"""RTP packets (RFC 3550)."""

import struct
from typing import NamedTuple

_HEADER = struct.Struct("!BBHII")
_PLAIN = 0x80  # version 2, with no padding, extension or contributors
_RTCP_TYPES = range(64, 96)  # as they look when RTCP shares the port (RFC 5761)


class Packet(NamedTuple):
    payload_type: int
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes


def parse_rtp(data: bytes) -> Packet | None:
    """None for anything else, such as RTCP and STUN."""
    if len(data) < _HEADER.size:
        return None
    flags, kind, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    start, end = _HEADER.size, len(data)
    if flags != _PLAIN:
        start += 4 * (flags & 15)
        if flags & 0x10:
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
        if flags & 0x20:
            end -= data[-1]
    if flags >> 6 != 2 or start > end or kind & 127 in _RTCP_TYPES:
        return None
    return Packet(kind & 127, kind > 127, sequence, timestamp, ssrc, data[start:end])


def write_rtp(payload_type: int, marker: bool, sequence: int, timestamp: int, ssrc: int, payload: bytes) -> bytes:
    return _HEADER.pack(_PLAIN, marker << 7 | payload_type, sequence & 0xFFFF, timestamp & 0xFFFFFFFF, ssrc) + payload


def distance(later: int, earlier: int, bits: int) -> int:
    """Between two values of a counter that wraps."""
    half = 1 << bits - 1
    return (later - earlier + half) % (2 * half) - half
