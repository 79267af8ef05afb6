"""Reads SIP messages from datagrams and from streams. It is lenient, since a careless sender may still have an MSD."""

import re
from collections.abc import Iterable, Iterator

from modem.telephone.sip.message.message import Headers, Message
from modem.telephone.sip.message.syntax import SipError, number, with_parameters

MAX_MESSAGE_BYTES = 32 << 10
MAX_HEAD_BYTES = 16 << 10
MAX_HEADER_LINES = 128

_START_LINE = re.compile(
    rb"[\r\n]{0,8}(?:SIP/2\.0 +([1-6][0-9][0-9])(?: (.*?))?|([A-Z]{1,20}) +(\S+) +SIP/2\.0 *)\r?\n", re.IGNORECASE
)
_BLANK_LINE = re.compile(rb"\n\r?\n")
# Each becomes a space, so that no value that is echoed can begin a line of its own.
_CONTROLS = bytes(code for code in (*range(32), 127) if code != ord("\n"))
_CONTROLS_TO_SPACES = bytes.maketrans(_CONTROLS, b" " * len(_CONTROLS))


def parse_message(data: bytes) -> Message:
    """Raises SipError if it cannot even be answered. Lesser faults are left in the message's `fault`."""
    message, body_at = _parse_head(data)
    for name in ("via", "from", "to", "call-id"):
        if not message.get(name):
            raise SipError(f"it has no {name} header")
    if not message.cseq.method:
        raise SipError("it has no cseq header")
    if body_at is not None:
        message.body = data[body_at:]
    _check_length(message, len(data))
    if message.method and message.cseq.method != message.method and not message.fault:
        message.fault = SipError("its CSeq names another method")
    return message


def parse_headers(lines: Iterable[bytes]) -> Headers:
    """Folded lines are joined. A line that is no header is passed over."""
    headers: Headers = []
    for line in map(_text, lines):
        if line.startswith(" ") and headers:
            name, beginning = headers.pop()
            headers.append((name, f"{beginning} {line.strip(' ')}".strip(" ")))
        elif ":" in line:
            name, _, value = line.partition(":")
            headers.append((name.strip(" "), value.strip(" ")))
    return headers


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
        while len(self._buffer) >= self._wanted_bytes:
            self._buffer = self._buffer.lstrip(b"\r\n")
            if not self._has_a_head():
                return
            head, body_at = _parse_head(self._buffer)
            size = None
            if body_at is not None and not head.fault:
                size = self._message_size(head, body_at)
            if head.fault or (size or len(self._buffer)) > MAX_MESSAGE_BYTES:
                yield self._buffer[:body_at]
                raise SipError("a message is too large")
            if size is None or size > len(self._buffer):
                self._wanted_bytes = size or 0
                return
            message = self._buffer[:size]
            self._buffer = self._buffer[size:]
            self._wanted_bytes = 0
            yield message

    def _has_a_head(self) -> bool:
        if len(self._buffer) > MAX_HEAD_BYTES or _BLANK_LINE.search(self._buffer):
            return True
        if b"\n" in self._buffer and not _START_LINE.match(self._buffer):
            raise SipError("it is not SIP")
        return False

    def _message_size(self, head: Message, body_at: int) -> int | None:
        """None while that is not known yet."""
        lengths = _content_lengths(head) or [0]
        is_multipart = any("boundary" in value.lower() for value in head.every("content-type"))
        if len(lengths) > 1 and is_multipart:
            end = _multipart_end(head, self._buffer[body_at:])
            return None if end is None else body_at + end
        if lengths[0] is None:
            raise SipError("its Content-Length is no number")
        return body_at + lengths[0]


def _text(data: bytes) -> str:
    return data.translate(_CONTROLS_TO_SPACES).decode("latin-1")


def _parse_head(data: bytes) -> tuple[Message, int | None]:
    """The message without its body; and where that begins, if the head is whole."""
    start_line = _START_LINE.match(data, 0, MAX_HEAD_BYTES)
    if not start_line:
        raise SipError("it is not SIP")
    status, reason, method, uri = map(_text, start_line.groups(b""))
    blank_line = _BLANK_LINE.search(data, start_line.end() - 1, MAX_HEAD_BYTES)
    head_end = blank_line.start() if blank_line else MAX_HEAD_BYTES
    lines = data[start_line.end() : head_end].split(b"\n", MAX_HEADER_LINES)
    message = Message(parse_headers(lines[:MAX_HEADER_LINES]), b"", method.upper(), uri, int(status or 0), reason)
    if len(lines) > MAX_HEADER_LINES or (not blank_line and len(data) > MAX_HEAD_BYTES):
        message.fault = SipError(f"it has over {MAX_HEADER_LINES} headers or {MAX_HEAD_BYTES >> 10} kB of them", 513)
    return message, blank_line.end() if blank_line else None


def _check_length(message: Message, size_bytes: int) -> None:
    """A whole multipart is believed over a wrong length, and lengths that disagree are not believed at all."""
    lengths = _content_lengths(message)
    stated = lengths[0] if lengths else None
    if max(size_bytes, stated or 0) > MAX_MESSAGE_BYTES:
        message.fault = SipError(f"it is larger than {MAX_MESSAGE_BYTES >> 10} kB", 513)
        return
    if len(lengths) != 1 or stated == len(message.body) or _multipart_end(message, message.body) is not None:
        return
    if stated is None or stated > len(message.body):
        message.fault = SipError("its Content-Length is wrong")
    message.body = message.body[:stated]


def _content_lengths(message: Message) -> list[int | None]:
    """Each different one."""
    return list(dict.fromkeys(map(number, message.every("content-length"))))


def _multipart_end(message: Message, body: bytes) -> int | None:
    for value in message.every("content-type"):
        boundary = with_parameters(value)[1].get("boundary")
        if boundary:
            closing = f"--{boundary}--".encode("latin-1")
            if closing in body:
                return body.index(closing) + len(closing)
    return None
