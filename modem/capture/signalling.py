"""SIP in a capture: joins TCP's segments, and reads each message with its MSD and SDP."""

import contextlib
import ipaddress
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from modem.capture.packets import TCP, Endpoint, Ends, Segment
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.media.rtp import distance
from modem.telephone.sip.media.sdp import Format, parse_sdp, sdp_in
from modem.telephone.sip.message.message import Entity, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.parser import StreamSplitter, parse_message
from modem.telephone.sip.message.syntax import SipError

MAX_CONNECTIONS = 2000
MAX_EARLY_SEGMENTS = 64
_LOOKS_LIKE_SIP = re.compile(rb"[\r\n]{0,8}(?:SIP/2\.0 |[A-Za-z]{3,9} +[A-Za-z]{3,4}:)")
_BYTES_TO_TELL = 24
_FIN = 1
_SYN = 2
_RST = 4

Key = TypeVar("Key")
Value = TypeVar("Value")


def remember(memory: dict[Key, Value], key: Key, value: Value, limit: int) -> Value:
    """The oldest entry goes when there are too many."""
    memory.pop(key, None)
    if len(memory) >= limit:
        del memory[next(iter(memory))]
    memory[key] = value
    return value


@dataclass(frozen=True)
class Announced:
    """Where an SDP asks for sound, and in which formats."""

    endpoint: Endpoint
    formats: list[Format]
    encrypted: bool


@dataclass(frozen=True)
class SipSeen:
    time: float
    ends: Ends
    message: Message
    contents: ng.Contents
    announced: list[Announced]


@dataclass
class _Connection:
    """One direction of it."""

    expected: int
    splitter: StreamSplitter = field(default_factory=StreamSplitter)
    early: dict[int, bytes] = field(default_factory=dict)
    start: bytes = b""
    heard_at: float = 0.0

    @property
    def foreign(self) -> bool:
        return len(self.start) >= _BYTES_TO_TELL and not _LOOKS_LIKE_SIP.match(self.start)


class Signalling:
    def __init__(self, passed_over: Counter[str]) -> None:
        self.count = 0
        self._passed_over = passed_over
        self._connections: dict[Ends, _Connection] = {}

    def wants(self, segment: Segment) -> bool:
        if segment.protocol == TCP and (segment.source, segment.destination) in self._connections:
            return True
        # Every connection is noted from its start, since a first segment may be too short to tell, or come second.
        return bool(segment.flags & _SYN or _LOOKS_LIKE_SIP.match(segment.payload))

    def take(self, time: float, segment: Segment) -> Iterator[SipSeen]:
        messages = self._joined(time, segment) if segment.protocol == TCP else [segment.payload]
        return self._read_all(time, (segment.source, segment.destination), messages)

    def finish(self) -> Iterator[SipSeen]:
        for ends, connection in list(self._connections.items()):
            yield from self._read_all(connection.heard_at, ends, self._close(ends))

    def _read_all(self, time: float, ends: Ends, messages: Iterable[bytes]) -> Iterator[SipSeen]:
        for data in messages:
            try:
                yield self._read(time, ends, data)
            except SipError as error:
                self._passed_over[f"of SIP that cannot be read, because {error}"] += 1

    def _read(self, time: float, ends: Ends, data: bytes) -> SipSeen:
        message = parse_message(data)
        self.count += 1
        if message.fault:
            raise message.fault
        parts = parts_of(message)
        return SipSeen(time, ends, message, ng.contents_of(message, parts), _announced_in(parts))

    def _joined(self, time: float, segment: Segment) -> Iterator[bytes]:
        key = segment.source, segment.destination
        if segment.flags & _SYN:
            yield from self._close(key)
        sequence = segment.sequence + bool(segment.flags & _SYN)
        connection = self._connections.get(key) or remember(
            self._connections, key, _Connection(sequence), MAX_CONNECTIONS
        )
        connection.heard_at = time
        if len(segment.payload) > len(connection.early.get(sequence, b"")):
            connection.early[sequence] = segment.payload
        yield from self._in_order(connection, skip_holes=len(connection.early) > MAX_EARLY_SEGMENTS)
        if connection.foreign:
            del self._connections[key]
        elif segment.flags & (_FIN | _RST):
            yield from self._close(key)

    def _close(self, key: Ends) -> Iterator[bytes]:
        if connection := self._connections.pop(key, None):
            yield from self._in_order(connection, skip_holes=True)
            if connection.splitter.in_a_message and _LOOKS_LIKE_SIP.match(connection.start):
                self._passed_over["of SIP over TCP whose end is missing"] += 1

    def _in_order(self, connection: _Connection, skip_holes: bool) -> Iterator[bytes]:
        for sequence in sorted(connection.early, key=lambda each: distance(each, connection.expected, 32)):
            ahead = distance(sequence, connection.expected, 32)
            if ahead > 0 and not skip_holes:
                return
            if ahead > 0:
                if _LOOKS_LIKE_SIP.match(connection.start):
                    self._passed_over["of SIP over TCP with a part missing"] += 1
                connection.splitter = StreamSplitter()
                connection.expected = sequence
                ahead = 0
            data = connection.early.pop(sequence)[-ahead:]
            connection.expected += len(data)
            connection.start = (connection.start + data[:_BYTES_TO_TELL]).lstrip(b"\r\n")[:_BYTES_TO_TELL]
            if connection.foreign:
                return
            try:
                yield from connection.splitter.messages(data)
            except SipError:  # it takes up again at the next segment that begins a message
                connection.splitter = StreamSplitter()


def _announced_in(parts: list[Entity]) -> list[Announced]:
    announced = []
    with contextlib.suppress(SipError):
        for stream in parse_sdp(sdp_in(parts)).media:
            if stream.kind.lower() == "audio" and stream.port and stream.host:
                endpoint = ipaddress.ip_address(stream.host).packed, stream.port
                announced.append(Announced(endpoint, stream.formats, "SAVP" in stream.protocol.upper()))
    return announced
