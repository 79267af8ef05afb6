"""Writes packets and capture files, for the tests and the benchmark."""

import struct

V4, V6 = (bytes([127, 0, 0, 1]), bytes([127, 0, 0, 2])), (bytes(15) + b"\1", bytes(15) + b"\2")
RAW_IP = 101
T0 = 1_780_000_000


def udp(payload, ports=(6000, 7000)):
    return 17, struct.pack("!HHHH", *ports, 8 + len(payload), 0) + payload


def tcp(payload, sequence, flags=16, ports=(40000, 5070)):
    return 6, struct.pack("!HHIIBBHHH", *ports, sequence % 2**32, 0, 0x50, flags, 999, 0, 0) + payload


def ip(segment, hosts=V4, mtu=65000, identity=1):
    """Its fragments."""
    protocol, data = segment
    for offset in range(0, len(data), mtu):
        piece, more = data[offset : offset + mtu], offset + mtu < len(data)
        if len(hosts[0]) == 4:
            head = struct.pack(
                "!BBHHHBBH", 0x45, 0, 20 + len(piece), identity, more << 13 | offset // 8, 64, protocol, 0
            )
        else:
            piece = struct.pack("!BB6x", 44, 0) + struct.pack("!BxHI", protocol, offset | more, identity) + piece
            head = struct.pack("!IHBB", 6 << 28, len(piece), 0, 64)
        yield head + b"".join(hosts) + piece


def linked(packet, link):
    kind = b"\x08\0" if packet[0] >> 4 == 4 else b"\x86\xdd"
    headers = {
        "ethernet": (1, bytes(12) + kind),
        "vlans": (1, bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
        "cooked": (113, bytes(14) + kind),
        "cooked 2": (276, kind + bytes(18)),
        "loopback": (0, b"\2\0\0\0"),
        "raw": (101, b""),
    }
    return headers[link][0], headers[link][1] + packet + bytes(4) * (link == "ethernet")  # with a trailer


def pcap(packets, order="<", ticks=10**6):
    """Of (seconds, link type, bytes), all of one link type."""
    for number, (time, link_type, data) in enumerate(packets):
        if not number:
            yield struct.pack(
                f"{order}IHHiIII", 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D, 2, 4, 0, 0, 65535, link_type
            )
        yield struct.pack(f"{order}IIII", *divmod(T0 * ticks + round(time * ticks), ticks), len(data), len(data)) + data


def pcapng(packets, order="<"):
    def block(kind, body):
        size = struct.pack(f"{order}I", 12 + len(body) + -len(body) % 4)
        return struct.pack(f"{order}I", kind) + size + body + bytes(-len(body) % 4) + size

    yield block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    interfaces = []
    for time, link_type, data in packets:
        if link_type not in interfaces:
            interfaces.append(link_type)
            yield block(1, struct.pack(f"{order}HHIHHB3xI", link_type, 0, 0, 9, 1, 9, 0)) + block(4, bytes(4))
        high, low = divmod(T0 * 10**9 + round(time * 1e9), 2**32)
        yield block(6, struct.pack(f"{order}5I", interfaces.index(link_type), high, low, len(data), len(data)) + data)


def packet(segment):
    return next(ip(segment))


def ethernet(inner):
    return bytes(12) + b"\x08\x00" + inner


def to_port(port, payload):
    return packet(udp(payload, (40000, port)))


def esp(inner, check_bytes):
    padding = bytes(range(1, 1 + -(len(inner) + 2) % 4))
    return b"\0\0\x10\0\0\0\0\1" + inner + padding + bytes([len(padding), 4]) + b"\xa5" * check_bytes


WRAPPERS = [
    lambda inner: packet((4, inner)),
    lambda inner: packet((47, b"\0\0\x08\x00" + inner)),
    lambda inner: packet((50, esp(inner, 12))),
    lambda inner: to_port(4500, esp(inner, 16)),
    lambda inner: to_port(2152, b"\x30\xff" + bytes(6) + inner),
    lambda inner: to_port(4789, b"\x08" + bytes(7) + ethernet(inner)),
    lambda inner: to_port(6081, b"\1\0\x65\x58" + bytes(8) + ethernet(inner)),
    lambda inner: to_port(37008, b"\1\0\0\1\0\x0a\1\x50\1" + ethernet(inner)),
    lambda inner: to_port(47290, inner),
]
