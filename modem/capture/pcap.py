"""Packet captures as files: pcap and pcapng, in either byte order, gzipped or not. They are read as a stream."""

import contextlib
import gzip
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from modem.audio.files.recordings import CAPTURE_SUFFIXES
from modem.errors import AudioError

MAX_PACKET_BYTES = 1 << 20
MAX_BLOCK_BYTES = 16 << 20
MAX_INTERFACES = 4096
_BUFFER_BYTES = 1 << 18
# The magic number, as the file has it: (byte order, ticks a second, bytes more in each record's header).
_PCAP = {
    struct.pack(f"{order}I", magic): (order, ticks, extra)
    for order in "<>"
    for magic, ticks, extra in ((0xA1B2C3D4, 1e6, 0), (0xA1B23C4D, 1e9, 0), (0xA1B2CD34, 1e6, 8))
}
_SECTION = b"\n\r\r\n"
_SECTION_KIND = int.from_bytes(_SECTION)  # the same in either byte order
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE = 1
_OLD_PACKET = 2
_SIMPLE_PACKET = 3
_PACKET = 6
_RESOLUTION = 9
_OFFSET = 14
_MICROSECONDS = 10**6
_YEAR_3000_S = 32_503_680_000.0
_GZIP = b"\x1f\x8b"

Captured = tuple[float, int, bytes]
"""Seconds since 1970, the link type, and the packet."""


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


class _BrokenOffError(Exception):
    pass


def is_capture(path: Path) -> bool:
    """By its content. A named pipe cannot be looked into, so there the suffix decides."""
    try:
        if str(path) == "-":
            start = sys.stdin.buffer.peek(4096)  # type: ignore[union-attr]
        elif path.is_file():
            with path.open("rb") as stream:
                start = stream.read(4096)
        else:
            return path.suffix.lower() in CAPTURE_SUFFIXES
        if start.startswith(_GZIP):
            start = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(start, 12)
    except (OSError, zlib.error, AttributeError):
        return False
    return start[:4] in _PCAP or (start[:4] == _SECTION and start[8:12] in _BYTE_ORDERS)


def read_packets(path: Path, note: Callable[[str], None]) -> Iterator[Captured]:
    """A file that is cut short or damaged gives what it has, and a note."""
    try:
        with contextlib.ExitStack() as stack:
            stream = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb", _BUFFER_BYTES))
            if stream.peek(2).startswith(_GZIP):  # type: ignore[union-attr]
                stream = stack.enter_context(gzip.open(stream))
            magic = stream.read(4)
            if magic != _SECTION and magic not in _PCAP:
                raise AudioError(f"{path} is neither pcap nor pcapng")
            yield from _pcapng(stream) if magic == _SECTION else _pcap(stream, *_PCAP[magic])
    except (_BrokenOffError, EOFError, struct.error, zlib.error, gzip.BadGzipFile) as error:
        why = error if isinstance(error, _BrokenOffError) else "cut short or damaged"
        note(f"the file is {why}; what came before that was read")
    except OSError as error:
        raise AudioError(f"cannot read {path}: {error.strerror}") from None


def _exactly(stream: IO[bytes], count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise _BrokenOffError("cut short")
    return data


def _pcap(stream: IO[bytes], order: str, ticks_per_s: float, extra_bytes: int) -> Iterator[Captured]:
    link_type = struct.unpack(f"{order}16xI", _exactly(stream, 20))[0] & 0xFFFF
    record = struct.Struct(f"{order}III{4 + extra_bytes}x")
    while head := stream.read(record.size):
        seconds, ticks, size = record.unpack(head)
        if size > MAX_PACKET_BYTES:
            raise _BrokenOffError(f"damaged: a packet claims {size} bytes")
        yield seconds + ticks / ticks_per_s, link_type, _exactly(stream, size)


def _pcapng(stream: IO[bytes]) -> Iterator[Captured]:
    interfaces: list[_Interface] = []
    head = _SECTION + _exactly(stream, 8)
    order = "<"
    three_words = struct.Struct("<III")
    time = 0.0
    while head:
        kind, size, first = three_words.unpack(head)
        if kind == _SECTION_KIND:  # each section has its own byte order and interfaces
            order = _BYTE_ORDERS.get(head[8:], order)
            three_words = struct.Struct(f"{order}III")
            interfaces = []
            kind, size, first = three_words.unpack(head)
        if not 12 <= size <= MAX_BLOCK_BYTES or size % 4:
            raise _BrokenOffError(f"damaged: a block claims {size} bytes")
        body = stream.read(size - 12)
        if len(body) < size - 12:
            raise _BrokenOffError("cut short")
        if kind in (_PACKET, _OLD_PACKET, _SIMPLE_PACKET):
            if kind == _PACKET:
                number = first
            elif kind == _OLD_PACKET:
                number = struct.unpack(f"{order}H", head[8:10])[0]
            else:
                number = 0
            if number >= len(interfaces):
                raise _BrokenOffError(f"damaged: a packet is of interface {number}, which it does not have")
            link_type, ticks_per_s, offset_s = interfaces[number]
            if kind == _SIMPLE_PACKET:  # it has no time of its own
                yield time, link_type, body[:-4][:first]
            else:
                high, low, length = three_words.unpack_from(body)
                time = (high << 32 | low) / ticks_per_s
                # Some tools write nanoseconds and do not say so. As microseconds, those are thousands of years ahead.
                if time > _YEAR_3000_S and ticks_per_s == _MICROSECONDS:
                    time /= 1000
                time += offset_s
                yield time, link_type, body[16 : 16 + length]
        elif kind == _INTERFACE and len(interfaces) < MAX_INTERFACES:
            interfaces.append(_interface(struct.unpack(f"{order}H", head[8:10])[0], body[4:-4], order))
        head = stream.read(12)


def _interface(link_type: int, options: bytes, order: str) -> _Interface:
    ticks_per_s = _MICROSECONDS
    offset_s = 0
    place = 0
    while place + 4 <= len(options):
        code, size = struct.unpack_from(f"{order}HH", options, place)
        value = options[place + 4 : place + 4 + size]
        place = place + 4 + size + -size % 4
        if code == _RESOLUTION and value:
            ticks_per_s = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _OFFSET:
            offset_s = struct.unpack(f"{order}q", value)[0]
    return _Interface(link_type, ticks_per_s, offset_s)
