"""ESP with null encryption (RFC 2410), as VoLTE labs use it. Nothing in a packet says so, so its shape must."""

import socket
import struct

_IPV4 = 4
_IPV6 = 41
_HEADER_BYTES = 8
# Of HMAC-MD5 and HMAC-SHA-1, of the three HMAC-SHA-2s, and of none.
_CHECK_VALUE_BYTES = (12, 16, 24, 32, 0)
_COUNTING = bytes(range(1, 256))


def plain_content(packet: bytes) -> tuple[int, bytes] | None:
    """Its protocol and its payload. None if it is encrypted."""
    for check_bytes in _CHECK_VALUE_BYTES:
        trailer = len(packet) - check_bytes - 2
        if trailer < _HEADER_BYTES:
            continue
        padding_bytes = packet[trailer]
        protocol = packet[trailer + 1]
        end = trailer - padding_bytes
        is_padded_by_the_rule = end >= _HEADER_BYTES and packet[end:trailer] == _COUNTING[:padding_bytes]
        if is_padded_by_the_rule and _looks_like(protocol, packet[_HEADER_BYTES:end]):
            return protocol, packet[_HEADER_BYTES:end]
    return None


def _looks_like(protocol: int, payload: bytes) -> bool:
    size = len(payload)
    if protocol == socket.IPPROTO_UDP and size >= 8:
        return bool(struct.unpack_from("!H", payload, 4)[0] == size)
    if protocol == socket.IPPROTO_TCP and size >= 20:
        header_bytes = 4 * (payload[12] >> 4)
        return 20 <= header_bytes <= size and not payload[12] & 0x0E and payload[18:20] == bytes(2)
    if protocol == _IPV4 and size >= 20:
        return payload[0] >> 4 == 4 and struct.unpack_from("!H", payload, 2)[0] == size
    if protocol == _IPV6 and size >= 40:
        return payload[0] >> 4 == 6 and struct.unpack_from("!H", payload, 4)[0] == size - 40
    return False
