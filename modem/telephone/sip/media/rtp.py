"""RTP packets (RFC 3550 clause 5)."""

import struct
from typing import NamedTuple

from modem.telephone.sip.media import _rtp

_HEADER = struct.Struct("!BBHII")
_PLAIN = 0x80  # version 2, with no padding, extension or contributors
_MARKER = 0x80

is_rtcp = _rtp.is_rtcp


class Packet(NamedTuple):
    payload_type: int
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes


def parse_rtp(data: bytes) -> Packet | None:
    """None for anything else, such as RTCP and STUN."""
    fields = _rtp.fields_of(data)
    if fields is None:
        return None
    return tuple.__new__(Packet, fields)  # this is Packet(*fields), in half the time


def write_rtp(payload_type: int, marker: bool, sequence: int, timestamp: int, ssrc: int, payload: bytes) -> bytes:
    kind = payload_type | _MARKER if marker else payload_type
    return _HEADER.pack(_PLAIN, kind, sequence & 0xFFFF, timestamp & 0xFFFFFFFF, ssrc) + payload


def distance(later: int, earlier: int, bits: int) -> int:
    """Between two values of a counter that wraps."""
    half = 1 << (bits - 1)
    return (later - earlier + half) % (2 * half) - half
