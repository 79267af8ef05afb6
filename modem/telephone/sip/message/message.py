"""SIP messages as values. Headers are held as Latin-1, so that what is echoed is echoed byte for byte."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from modem.telephone.sip.message.syntax import (
    SipError,
    host_and_port,
    parse_name_address,
    readable,
    split,
    with_parameters,
)

Header = tuple[str, str]
Headers = list[Header]

REASON_PHRASES = {
    100: "Trying",
    180: "Ringing",
    183: "Session Progress",
    200: "OK",
    202: "Accepted",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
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
    489: "Bad Event",
    491: "Request Pending",
    500: "Server Internal Error",
    503: "Service Unavailable",
    513: "Message Too Large",
    600: "Busy Everywhere",
    603: "Decline",
}
_LONG_NAMES = {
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
_CSEQ = re.compile(r"([0-9]{1,10}) +(\w+)", re.ASCII)


class CSeq(NamedTuple):
    number: int
    method: str


class Via(NamedTuple):
    """Where the sender of a request says that it is."""

    host: str
    """Empty if it cannot be read."""
    port: int | None
    parameters: dict[str, str]

    @property
    def branch(self) -> str:
        return self.parameters.get("branch", "")


@dataclass
class Entity:
    """Headers and a body: a message, or one part of a multipart."""

    headers: Headers = field(default_factory=list)
    body: bytes = b""

    @cached_property
    def _by_name(self) -> dict[str, tuple[str, ...]]:
        """In tuples, which the garbage collector need not visit. A busy PSAP holds thousands of messages."""
        values: dict[str, list[str]] = {}
        for written, value in self.headers:
            name = written.lower()
            values.setdefault(_LONG_NAMES.get(name, name), []).append(value)
        return {name: tuple(each) for name, each in values.items()}

    def every(self, name: str) -> list[str]:
        """The value of each header of this lower-case name."""
        return list(self._by_name.get(name, ()))

    def get(self, name: str) -> str:
        """The first, or empty."""
        values = self._by_name.get(name)
        return values[0] if values else ""

    def listed(self, name: str) -> list[str]:
        """For headers that may hold several values, with commas between."""
        return [item for value in self.every(name) for item in split(value)]

    def lists(self, name: str, word: str) -> bool:
        return any(with_parameters(item)[0] == word.lower() for item in self.listed(name))

    @cached_property
    def content_type(self) -> tuple[str, dict[str, str]]:
        """Of several, a multipart one is believed if the body looks like it."""
        types = [with_parameters(value) for value in self.every("content-type")]
        looks_multipart = b"--" in self.body
        for name, parameters in types:
            if name.startswith("multipart/") == looks_multipart:
                return name, parameters
        return types[0] if types else ("", {})

    def __bytes__(self) -> bytes:
        lines = [f"{name}: {value}" for name, value in self.headers]
        if any("\r" in line or "\n" in line for line in lines):
            raise ValueError("a header has a line break")
        head = "\r\n".join([*lines, "", ""])
        return head.encode("latin-1", "replace") + self.body


@dataclass
class Message(Entity):
    """A request or a response."""

    method: str = ""
    """Empty for a response."""
    uri: str = ""
    status: int = 0
    reason: str = ""
    fault: SipError | None = None
    """Why a request that can still be answered must be refused."""

    @cached_property
    def cseq(self) -> CSeq:
        """Of several, the one that names this method."""
        matches = (_CSEQ.match(value) for value in self.every("cseq"))
        found = [CSeq(int(match[1]), match[2].upper()) for match in matches if match]
        for cseq in found:
            if cseq.method == self.method:
                return cseq
        return found[0] if found else CSeq(0, "")

    @cached_property
    def via(self) -> Via:
        """The top one."""
        vias = split(self.get("via"))
        protocol_and_sender, parameters = with_parameters(vias[0] if vias else "")
        sent_by = protocol_and_sender.replace(" :", ":").replace(": ", ":").rpartition(" ")[2]
        try:
            host, port = host_and_port(sent_by)
        except SipError:
            return Via("", None, parameters)
        return Via(host, port, parameters)

    @property
    def call_id(self) -> str:
        return self.get("call-id")

    @cached_property
    def from_tag(self) -> str:
        return parse_name_address(self.get("from")).parameters.get("tag", "")

    @cached_property
    def to_tag(self) -> str:
        return parse_name_address(self.get("to")).parameters.get("tag", "")

    def requires(self, extension: str) -> bool:
        return self.lists("require", extension)

    def supports(self, extension: str) -> bool:
        return self.lists("supported", extension) or self.requires(extension)

    @property
    def summary(self) -> str:
        return self.method or f"{self.status} {readable(self.reason)}".strip()

    def __bytes__(self) -> bytes:
        start_line = f"{self.method} {self.uri} SIP/2.0" if self.method else f"SIP/2.0 {self.status} {self.reason}"
        headers = list(self.headers)
        if not any(name.lower() in ("content-length", "l") for name, _ in headers):
            headers.append(("Content-Length", str(len(self.body))))
        return f"{start_line}\r\n".encode("latin-1") + bytes(Entity(headers, self.body))
