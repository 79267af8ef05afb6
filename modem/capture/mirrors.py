"""The wrappers in which routers, capture agents and Wireshark pass on what they saw.

A wrapper that is cut short raises IndexError or struct.error, as in packets.py.
"""

import struct
from typing import NamedTuple

HEP_MAGIC = b"HEP3"
TZSP_PORT = 37008
NOWHERE = bytes(4)
"""Stands for an address that the wrapper does not give."""

# The chunks of HEP 3.
_HEP_SOURCES = (3, 5)  # IPv4 and IPv6
_HEP_DESTINATIONS = (4, 6)
_HEP_SOURCE_PORT = 7
_HEP_DESTINATION_PORT = 8
_HEP_PAYLOAD = 15
_HEP_CHUNK = struct.Struct("!HHH")
# The tags of Wireshark's exported PDUs.
_PDU_END = 0
_PDU_DISSECTOR = 12
_PDU_SOURCES = (20, 22)
_PDU_DESTINATIONS = (21, 23)
_PDU_SOURCE_PORT = 25
_PDU_DESTINATION_PORT = 26
_PDU_TAG = struct.Struct("!HH")
# TZSP's version 1, for a packet that was received or is to be sent, in Ethernet.
_TZSP_STARTS = (b"\1\0\0\1", b"\1\1\0\1")
_TZSP_PADDING = 0
_TZSP_END = 1


class Mirrored(NamedTuple):
    """One whole message, with the ends between which it went."""

    source: tuple[bytes, int]
    destination: tuple[bytes, int]
    payload: bytes


def from_hep(data: bytes) -> Mirrored | None:
    """None if it has no plain payload."""
    chunks = {}
    start = len(HEP_MAGIC) + 2
    while start < len(data):
        vendor, kind, size = _HEP_CHUNK.unpack_from(data, start)
        if size < _HEP_CHUNK.size or start + size > len(data):
            raise IndexError
        if not vendor:
            chunks[kind] = data[start + _HEP_CHUNK.size : start + size]
        start += size
    if _HEP_PAYLOAD not in chunks:
        return None
    source = _end(chunks, _HEP_SOURCES, _HEP_SOURCE_PORT)
    return Mirrored(source, _end(chunks, _HEP_DESTINATIONS, _HEP_DESTINATION_PORT), chunks[_HEP_PAYLOAD])


def from_exported_pdu(data: bytes) -> tuple[str, Mirrored]:
    """Also gives the protocol, by Wireshark's name for it."""
    tags = {}
    start = 0
    while _PDU_END not in tags:
        tag, size = _PDU_TAG.unpack_from(data, start)
        start += _PDU_TAG.size + size
        tags[tag] = data[start - size : start]
    protocol = tags.get(_PDU_DISSECTOR, b"").rstrip(b"\0").decode("ascii", "replace")
    source = _end(tags, _PDU_SOURCES, _PDU_SOURCE_PORT)
    return protocol, Mirrored(source, _end(tags, _PDU_DESTINATIONS, _PDU_DESTINATION_PORT), data[start:])


def ethernet_in_tzsp(data: bytes) -> bytes | None:
    if not data.startswith(_TZSP_STARTS):
        return None
    start = 4
    while data[start] != _TZSP_END:
        start += 1 if data[start] == _TZSP_PADDING else 2 + data[start + 1]
    return data[start + 1 :]


def _end(fields: dict[int, bytes], address_keys: tuple[int, ...], port_key: int) -> tuple[bytes, int]:
    addresses = [fields[key] for key in address_keys if len(fields.get(key, b"")) in (4, 16)]
    return addresses[0] if addresses else NOWHERE, int.from_bytes(fields.get(port_key, b"")[-2:], "big")
