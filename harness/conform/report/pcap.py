"""A call's packets as a capture. The IP and UDP headers are ours, and SIP that went by TCP or TLS is shown as UDP."""

import ipaddress
import struct
from collections.abc import Sequence

from harness.conform.bearers.interface import Packet
from harness.conform.report.secrets import without_secrets
from modem.telephone.sip.transport.interface import Address

_MAGIC = 0xA1B2C3D4
_RAW_IP = 101
_UDP = 17
_HOPS = 64
_MOST_PAYLOAD_BYTES = 65_507
_SNAP_BYTES = 1 << 18


def pcap_of(packets: Sequence[Packet]) -> bytes:
    records = [struct.pack("<IHHiIII", _MAGIC, 2, 4, 0, 0, _SNAP_BYTES, _RAW_IP)]
    for packet in sorted(packets, key=lambda each: each.time):
        data = without_secrets(packet.data) if packet.is_sip else packet.data
        if packet.is_ours:
            datagram = _datagram(packet.own_address, packet.their_address, data)
        else:
            datagram = _datagram(packet.their_address, packet.own_address, data)
        seconds, microseconds = divmod(round(packet.time * 1e6), 10**6)
        records.append(struct.pack("<IIII", seconds, microseconds, len(datagram), len(datagram)) + datagram)
    return b"".join(records)


def _datagram(source: Address, destination: Address, data: bytes) -> bytes:
    data = data[:_MOST_PAYLOAD_BYTES]
    hosts = _packed(source[0]) + _packed(destination[0])
    size = 8 + len(data)
    ports = struct.pack("!HHH", source[1], destination[1], size)
    checksum = _checksum(hosts + struct.pack("!HH", _UDP, size) + ports + data) or 0xFFFF
    udp = ports + struct.pack("!H", checksum) + data
    if ":" in source[0]:
        return struct.pack("!IHBB", 6 << 28, size, _UDP, _HOPS) + hosts + udp
    start = struct.pack("!BBHHHBB", 0x45, 0, 20 + size, 0, 0, _HOPS, _UDP)
    return start + struct.pack("!H", _checksum(start + hosts)) + hosts + udp


def _packed(host: str) -> bytes:
    return ipaddress.ip_address(host).packed


def _checksum(data: bytes) -> int:
    """RFC 1071: a sum of 16-bit words with its carries added back is the whole number modulo 65535."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF
