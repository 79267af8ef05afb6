"""SIP in a capture: joins TCP, and remembers from each SDP where a call's sound goes and in which formats."""

import contextlib
import ipaddress
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from modem.capture.packets import TCP, Endpoint, Segment
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.media.rtp import distance
from modem.telephone.sip.media.sdp import Format, parse_sdp, sdp_in
from modem.telephone.sip.message.message import Entity, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.parser import StreamSplitter, parse_message
from modem.telephone.sip.message.syntax import SipError

MAX_CONNECTIONS = 2000
MAX_EARLY_SEGMENTS = 64
MAX_REMEMBERED = 20_000
_LOOKS_LIKE_SIP = re.compile(rb"[\r\n]{0,8}(?:SIP/2\.0 |[A-Za-z]{3,9} +[A-Za-z]{3,4}:)")
_BYTES_TO_TELL = 24
_FIN = 1
_SYN = 2
_RST = 4

Key = TypeVar("Key")
Value = TypeVar("Value")


def remember(memory: dict[Key, Value], key: Key, value: Value, limit: int = MAX_REMEMBERED) -> Value:
    """The oldest entry goes when there are too many."""
    memory.pop(key, None)
    if len(memory) >= limit:
        del memory[next(iter(memory))]
    memory[key] = value
    return value


@dataclass(frozen=True)
class SipSeen:
    time: float
    message: Message
    parts: list[Entity]
    contents: ng.Contents
    repeat: bool
    """A retransmission, or the same message on its next hop."""


@dataclass(frozen=True)
class Announced:
    call_id: str
    formats: list[Format]
    encrypted: bool


@dataclass
class _Connection:
    """One direction of it."""

    expected: int
    splitter: StreamSplitter = field(default_factory=StreamSplitter)
    early: dict[int, bytes] = field(default_factory=dict)
    start: bytes = b""

    @property
    def foreign(self) -> bool:
        return len(self.start) >= _BYTES_TO_TELL and not _LOOKS_LIKE_SIP.match(self.start)


class Signalling:
    def __init__(self, passed_over: Counter[str]) -> None:
        self.count = 0
        self.announced: dict[Endpoint, Announced] = {}
        self._passed_over = passed_over
        self._connections: dict[tuple[Endpoint, Endpoint], _Connection] = {}
        self._seen: dict[int, None] = {}

    def wants(self, segment: Segment) -> bool:
        if segment.protocol == TCP and (segment.source, segment.destination) in self._connections:
            return True
        # Every connection is noted from its start, since a first segment may be too short to tell, or come second.
        return bool(segment.flags & _SYN or _LOOKS_LIKE_SIP.match(segment.payload))

    def take(self, time: float, segment: Segment) -> Iterator[SipSeen]:
        return self._read_all(time, self._joined(segment) if segment.protocol == TCP else [segment.payload])

    def finish(self, time: float) -> Iterator[SipSeen]:
        for key in list(self._connections):
            yield from self._read_all(time, self._close(key))

    def _read_all(self, time: float, messages: Iterable[bytes]) -> Iterator[SipSeen]:
        for data in messages:
            try:
                yield self._read(time, data)
            except SipError as error:
                self._passed_over[f"of SIP that cannot be read, because {error}"] += 1

    def _read(self, time: float, data: bytes) -> SipSeen:
        message = parse_message(data)
        self.count += 1
        if message.fault:
            raise message.fault
        parts = parts_of(message)
        contents = ng.contents_of(message, parts)
        with contextlib.suppress(SipError):
            for stream in parse_sdp(sdp_in(parts)).media:
                if stream.kind.lower() == "audio" and stream.port and stream.host:
                    announced = Announced(message.get("call-id"), stream.formats, "SAVP" in stream.protocol.upper())
                    remember(self.announced, (ipaddress.ip_address(stream.host).packed, stream.port), announced)
        # An INVITE that is sent again after a challenge has a new CSeq, but the same MSD.
        identity = tuple(contents.msds) if message.method == "INVITE" and contents.msds else message.cseq
        key = hash((message.get("call-id"), message.from_tag, message.status, identity, *contents.msds))
        repeat = key in self._seen
        remember(self._seen, key, None)
        return SipSeen(time, message, parts, contents, repeat)

    def _joined(self, segment: Segment) -> Iterator[bytes]:
        key = segment.source, segment.destination
        if segment.flags & _SYN:
            yield from self._close(key)
        sequence = segment.sequence + bool(segment.flags & _SYN)
        connection = self._connections.get(key) or remember(
            self._connections, key, _Connection(sequence), MAX_CONNECTIONS
        )
        if len(segment.payload) > len(connection.early.get(sequence, b"")):
            connection.early[sequence] = segment.payload
        yield from self._in_order(connection, skip_holes=len(connection.early) > MAX_EARLY_SEGMENTS)
        if connection.foreign:
            del self._connections[key]
        elif segment.flags & (_FIN | _RST):
            yield from self._close(key)

    def _close(self, key: tuple[Endpoint, Endpoint]) -> Iterator[bytes]:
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
