# cython: auto_pickle=False
"""Reads RTP's header. This runs for every packet of every call."""

from libc.stdint cimport uint8_t, uint32_t

cdef enum:
    HEADER_BYTES = 12
    VERSION = 2
    HAS_PADDING = 0x20
    HAS_EXTENSION = 0x10
    CONTRIBUTORS = 0x0F
    MARKER = 0x80
    # As they look when RTCP shares the port (RFC 5761).
    FIRST_RTCP_TYPE = 64
    LAST_RTCP_TYPE = 95


cdef inline uint32_t two_bytes(const uint8_t *at) noexcept:
    return <uint32_t>at[0] << 8 | at[1]


cdef inline uint32_t four_bytes(const uint8_t *at) noexcept:
    return two_bytes(at) << 16 | two_bytes(at + 2)


def is_rtcp(bytes data not None):
    return len(data) > 1 and FIRST_RTCP_TYPE <= (<const uint8_t *>data)[1] & ~MARKER <= LAST_RTCP_TYPE


def fields_of(bytes data not None):
    """Those of a Packet, or None."""
    cdef const uint8_t *header = data
    cdef Py_ssize_t start = HEADER_BYTES, end = len(data)
    if end < HEADER_BYTES or header[0] >> 6 != VERSION or FIRST_RTCP_TYPE <= header[1] & ~MARKER <= LAST_RTCP_TYPE:
        return None
    start += 4 * (header[0] & CONTRIBUTORS)
    if header[0] & HAS_EXTENSION:
        if start + 4 > end:
            return None
        start += 4 + 4 * two_bytes(header + start + 2)
    if header[0] & HAS_PADDING:
        end -= header[end - 1]
    if start > end:
        return None
    marker = header[1] >= MARKER
    sequence, timestamp, ssrc = two_bytes(header + 2), four_bytes(header + 4), four_bytes(header + 8)
    return header[1] & ~MARKER, marker, sequence, timestamp, ssrc, data[start:end]
