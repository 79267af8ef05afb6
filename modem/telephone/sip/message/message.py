"""SIP messages, to and from bytes. Headers are held as Latin-1, so that what is echoed is echoed byte for byte."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from modem.telephone.sip.message.syntax import SipError, number, parse_name_address, split, with_parameters

MAX_MESSAGE_BYTES = 32 << 10
MAX_HEAD_BYTES = 16 << 10
MAX_HEADER_LINES = 128

Headers = list[tuple[str, str]]

REASONS = {
    100: "Trying",
    180: "Ringing",
    200: "OK",
    400: "Bad Request",
    405: "Method Not Allowed",
    408: "Request Timeout",
    413: "Request Entity Too Large",
    415: "Unsupported Media Type",
    420: "Bad Extension",
    469: "Bad Info Package",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    482: "Loop Detected",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    491: "Request Pending",
    500: "Server Internal Error",
    503: "Service Unavailable",
    513: "Message Too Large",
    600: "Busy Everywhere",
    603: "Decline",
}
_COMPACT = {
    "c": "content-type",
    "e": "content-encoding",
    "f": "from",
    "i": "call-id",
    "k": "supported",
    "l": "content-length",
    "m": "contact",
    "t": "to",
    "v": "via",
    "x": "session-expires",
}
_START = re.compile(
    rb"[\r\n]{0,8}(?:SIP/2\.0 +([1-6][0-9][0-9])(?: (.*?))?|([A-Z]{1,20}) +(\S+) +SIP/2\.0 *)\r?\n", re.I
)
_BLANK_LINE = re.compile(rb"\n\r?\n")
# Each becomes a space, so that no value that is echoed can begin a line of its own.
_CONTROLS = bytes.maketrans(bytes(set(range(32)) - {10}) + b"\x7f", b" " * 32)


@dataclass
class Entity:
    """Headers and a body: a message, or one part of a multipart."""

    headers: Headers = field(default_factory=list)
    body: bytes = b""

    @cached_property
    def _by_name(self) -> dict[str, list[str]]:
        values: dict[str, list[str]] = {}
        for name, value in self.headers:
            values.setdefault(_COMPACT.get(name.lower(), name.lower()), []).append(value)
        return values

    def every(self, name: str) -> list[str]:
        """The value of each header of this lower-case name."""
        return self._by_name.get(name, [])

    def get(self, name: str) -> str:
        return next(iter(self.every(name)), "")

    def listed(self, name: str) -> list[str]:
        """For headers that may hold several values, with commas between."""
        return [item for value in self.every(name) for item in split(value)]

    def lists(self, name: str, word: str) -> bool:
        return any(with_parameters(item)[0] == word.lower() for item in self.listed(name))

    @cached_property
    def content_type(self) -> tuple[str, dict[str, str]]:
        """Of several, a multipart one is believed if the body looks like it."""
        types = [with_parameters(value) for value in self.every("content-type")] or [("", {})]
        multipart = b"--" in self.body
        return next((each for each in types if each[0].startswith("multipart/") == multipart), types[0])

    def __bytes__(self) -> bytes:
        lines = [f"{name}: {value}" for name, value in self.headers]
        if any("\r" in line or "\n" in line for line in lines):
            raise ValueError("a header has a line break")
        return "".join(f"{line}\r\n" for line in (*lines, "")).encode("latin-1", "replace") + self.body


@dataclass
class Message(Entity):
    method: str = ""
    """Empty for a response."""
    uri: str = ""
    status: int = 0
    reason: str = ""
    fault: SipError | None = None
    """Why a request that can still be answered must be refused."""

    @cached_property
    def cseq(self) -> tuple[int, str]:
        """Of several, the one that names this method."""
        found = (re.match(r"([0-9]{1,10}) +(\w+)", value) for value in self.every("cseq"))
        pairs = [(int(each[1]), each[2].upper()) for each in found if each] or [(0, "")]
        return next((pair for pair in pairs if pair[1] == self.method), pairs[0])

    @cached_property
    def via(self) -> tuple[str, dict[str, str]]:
        """The top one's sent-by, and its parameters."""
        sender, rest = with_parameters(next(iter(split(self.get("via"))), ""))
        return sender.replace(" :", ":").replace(": ", ":").rpartition(" ")[2], rest

    @cached_property
    def from_tag(self) -> str:
        return parse_name_address(self.get("from")).parameters.get("tag", "")

    @cached_property
    def to_tag(self) -> str:
        return parse_name_address(self.get("to")).parameters.get("tag", "")

    @property
    def summary(self) -> str:
        return self.method or f"{self.status} {readable(self.reason)}".strip()

    def __bytes__(self) -> bytes:
        start = f"{self.method} {self.uri} SIP/2.0" if self.method else f"SIP/2.0 {self.status} {self.reason}"
        headers = [*self.headers, *[("Content-Length", str(len(self.body)))] * (not self.every("content-length"))]
        return f"{start}\r\n".encode("latin-1") + bytes(Entity(headers, self.body))


def readable(value: str, limit: int = 100) -> str:
    """A header's text for people: UTF-8, short, and with nothing that a terminal would obey."""
    text = value[:limit].encode("latin-1", "replace").decode("utf-8", "replace")
    return "".join(character if character.isprintable() else " " for character in text).strip()


def parse_headers(lines: Iterable[bytes]) -> Headers:
    """Folded lines are joined. A line that is no header is passed over."""
    headers: Headers = []
    for line in (line.translate(_CONTROLS).decode("latin-1") for line in lines):
        name, colon, value = line.partition(":")
        if line.startswith(" ") and headers:
            headers[-1] = headers[-1][0], f"{headers[-1][1]} {line.strip(' ')}".strip(" ")
        elif colon:
            headers.append((name.strip(" "), value.strip(" ")))
    return headers


def _parse_head(data: bytes) -> tuple[Message, int | None]:
    """The message without its body, and where that begins, if the head is whole."""
    start = _START.match(data, 0, MAX_HEAD_BYTES)
    if not start:
        raise SipError("it is not SIP")
    blank = _BLANK_LINE.search(data, start.end() - 1, MAX_HEAD_BYTES)
    lines = data[start.end() : blank.start() if blank else MAX_HEAD_BYTES].split(b"\n", MAX_HEADER_LINES)
    status, reason, method, uri = (part.translate(_CONTROLS).decode("latin-1") for part in start.groups(b""))
    message = Message(parse_headers(lines[:MAX_HEADER_LINES]), b"", method.upper(), uri, int(status or 0), reason)
    if len(lines) > MAX_HEADER_LINES or (not blank and len(data) > MAX_HEAD_BYTES):
        message.fault = SipError(f"it has over {MAX_HEADER_LINES} headers or {MAX_HEAD_BYTES >> 10} kB of them", 513)
    return message, blank.end() if blank else None


def _lengths(message: Message) -> list[int | None]:
    return list(dict.fromkeys(map(number, message.every("content-length"))))


def _multipart_end(message: Message, body: bytes) -> int | None:
    for value in message.every("content-type"):
        if boundary := with_parameters(value)[1].get("boundary"):
            closing = f"--{boundary}--".encode("latin-1")
            if (place := body.find(closing)) >= 0:
                return place + len(closing)
    return None


def parse_message(data: bytes) -> Message:
    """Raises SipError if it cannot even be answered. A whole multipart is believed over a wrong length."""
    message, body_at = _parse_head(data)
    if missing := [name for name in ("via", "from", "to", "call-id") if not message.get(name)]:
        raise SipError(f"it has no {missing[0]} header")
    if not message.cseq[1]:
        raise SipError("it has no cseq header")
    message.body, lengths = data[body_at:] if body_at else b"", _lengths(message)
    if max([len(data), *filter(None, lengths[:1])]) > MAX_MESSAGE_BYTES:
        message.fault = SipError(f"it is larger than {MAX_MESSAGE_BYTES >> 10} kB", 513)
    elif len(lengths) == 1 and lengths[0] != len(message.body) and _multipart_end(message, message.body) is None:
        if lengths[0] is None or lengths[0] > len(message.body):
            message.fault = SipError("its Content-Length is wrong")
        message.body = message.body[: lengths[0]]
    if message.method and message.cseq[1] != message.method:
        message.fault = message.fault or SipError("its CSeq names another method")
    return message


class StreamSplitter:
    """Cuts a TCP stream into messages."""

    def __init__(self) -> None:
        self._buffer = b""
        self._wanted_bytes = 0

    @property
    def in_a_message(self) -> bool:
        return bool(self._buffer.strip(b"\r\n"))

    def messages(self, data: bytes) -> Iterator[bytes]:
        """Raises SipError when the stream is beyond use, after giving the head of a message that is too large."""
        self._buffer += data
        while len(self._buffer) >= self._wanted_bytes and (buffer := self._buffer.lstrip(b"\r\n")):
            self._buffer = buffer
            if len(buffer) <= MAX_HEAD_BYTES and not _BLANK_LINE.search(buffer):
                if b"\n" in buffer and not _START.match(buffer):
                    raise SipError("it is not SIP")
                return
            head, body_at = _parse_head(buffer)
            size = None if head.fault or not body_at else self._size(head, body_at)
            if head.fault or (size or len(buffer)) > MAX_MESSAGE_BYTES:
                yield buffer[:body_at]
                raise SipError("a message is too large")
            if size is None or size > len(buffer):
                self._wanted_bytes = size or 0
                return
            self._buffer, self._wanted_bytes = buffer[size:], 0
            yield buffer[:size]
        if not self.in_a_message:
            self._buffer = b""

    def _size(self, head: Message, body_at: int) -> int | None:
        lengths = _lengths(head) or [0]
        if len(lengths) > 1 and any("boundary" in value.lower() for value in head.every("content-type")):
            end = _multipart_end(head, self._buffer[body_at:])
            return None if end is None else body_at + end
        if lengths[0] is None:
            raise SipError("its Content-Length is no number")
        return body_at + lengths[0]
