"""Session descriptions (RFC 8866). Attributes that this file does not know are kept, and are written back."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.syntax import SipError, ip_address, number, parameters

SDP_TYPE = "application/sdp"
MAX_LINES = 400
MAX_STREAMS = 16
# RFC 3551's fixed payload types, which need no rtpmap.
STATIC_TYPES = {0: "pcmu", 3: "gsm", 8: "pcma", 9: "g722", 13: "cn", 18: "g729"}
REVERSED = {"sendrecv": "sendrecv", "sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive"}

_MEDIA_LINE = re.compile(r"([\w-]+) +([0-9]{1,5})(?:/[0-9]+)? +([\w/.-]+)((?: +[!-~]+)*)", re.ASCII)
_RTPMAP = re.compile(r"([\w.-]+)/([0-9]{1,6})(?:/([0-9]{1,2}))?", re.ASCII)

Attribute = tuple[str, str]
"""The name and value of an a= line. A flag's value is empty."""


@dataclass(frozen=True)
class Format:
    """A payload type, with its rtpmap and fmtp."""

    payload_type: int
    name: str
    """In lower case."""
    rate_hz: int = 8000
    options: str = ""
    channels: int = 1

    @cached_property
    def parameters(self) -> dict[str, str]:
        return parameters(self.options)


@dataclass
class Media:
    """An m= line and all that belongs to it, with what it inherits from the session."""

    kind: str
    port: int
    protocol: str
    listed: list[str]
    """The formats as the m= line has them."""
    host: str = ""
    """Empty if it is a name."""
    direction: str = "sendrecv"
    formats: list[Format] = field(default_factory=list)
    bandwidth: dict[str, int] = field(default_factory=dict)
    """By modifier: AS in kbit/s, RS and RR in bit/s."""
    attributes: list[Attribute] = field(default_factory=list)
    """All but the direction, rtpmap and fmtp."""

    def values(self, name: str) -> list[str]:
        return [value for each, value in self.attributes if each.lower() == name]

    def milliseconds(self, name: str) -> int | None:
        """Of ptime or maxptime."""
        values = self.values(name)
        return number(values[0].partition(".")[0]) if values else None


@dataclass
class Session:
    """A whole description."""

    media: list[Media]
    attributes: list[Attribute] = field(default_factory=list)


def is_sdp(part: Entity) -> bool:
    return part.content_type[0] == SDP_TYPE or part.body.startswith(b"v=0")


def sdp_in(parts: Sequence[Entity]) -> bytes:
    """Empty if there is none."""
    return next((part.body for part in parts if is_sdp(part) and part.body.strip()), b"")


def parse_sdp(body: bytes) -> Session:
    lines = body.decode("latin-1").strip().split("\n", MAX_LINES)
    if len(lines) > MAX_LINES:
        raise SipError(f"its SDP has more than {MAX_LINES} lines", 488)
    session_level = Media("", 0, "", [])
    media: list[Media] = []
    for line in lines:
        kind, _, value = line.strip().partition("=")
        if kind != "m":
            _read_line(kind, value, media[-1] if media else session_level)
        elif len(media) < MAX_STREAMS:
            media.append(_read_media_line(value, session_level))
        else:
            raise SipError(f"its SDP has more than {MAX_STREAMS} streams", 488)
    for each in media:
        _read_formats(each)
    return Session(media, session_level.attributes)


def write_sdp(session: Session, host: str, session_id: int, version: int) -> bytes:
    connection = f"IN IP6 {host}" if ":" in host else f"IN IP4 {host}"
    lines = ["v=0", f"o=- {session_id} {version} {connection}", "s=-", f"c={connection}", "t=0 0"]
    lines += map(_attribute_line, session.attributes)
    for media in session.media:
        lines += _media_lines(media)
    return "\r\n".join([*lines, ""]).encode("latin-1")


def _read_media_line(value: str, session_level: Media) -> Media:
    found = _MEDIA_LINE.fullmatch(value.strip())
    if not found or int(found[2]) > 65535:
        raise SipError("its SDP has a bad m= line", 488)
    media = Media(found[1], int(found[2]), found[3], found[4].split(), session_level.host, session_level.direction)
    media.bandwidth.update(session_level.bandwidth)
    return media


def _read_line(kind: str, value: str, media: Media) -> None:
    if kind == "c":
        address = value.rpartition(" ")[2].partition("/")[0]
        media.host = ip_address(address.strip("[]"))
    elif kind == "b":
        modifier, _, digits = value.partition(":")
        amount = number(digits)
        if amount is not None:
            media.bandwidth[modifier.strip().upper()] = amount
    elif kind == "a" and value.lower() in REVERSED:
        media.direction = value.lower()
    elif kind == "a":
        name, _, rest = value.partition(":")
        media.attributes.append((name.strip(), rest.strip()))


def _read_formats(media: Media) -> None:
    """Moves rtpmap and fmtp from the attributes into the formats."""
    described: dict[tuple[str, int | None], str] = {}
    others = []
    for name, value in media.attributes:
        if name.lower() in ("rtpmap", "fmtp"):
            digits, _, rest = value.partition(" ")
            described[name.lower(), number(digits)] = rest.strip()
        else:
            others.append((name, value))
    media.attributes = others
    for payload_type in dict.fromkeys(map(number, media.listed)):
        if payload_type is None or payload_type > 127:
            continue
        options = described.get(("fmtp", payload_type), "")
        mapped = _RTPMAP.fullmatch(described.get(("rtpmap", payload_type), ""))
        if mapped:
            media.formats.append(Format(payload_type, mapped[1].lower(), int(mapped[2]), options, int(mapped[3] or 1)))
        elif payload_type in STATIC_TYPES:
            media.formats.append(Format(payload_type, STATIC_TYPES[payload_type], 8000, options))


def _media_lines(media: Media) -> list[str]:
    listed = [str(each.payload_type) for each in media.formats] or media.listed[:1]
    lines = [" ".join([f"m={media.kind}", str(media.port), media.protocol, *listed])]
    lines += [f"b={modifier}:{amount}" for modifier, amount in media.bandwidth.items()]
    for each in media.formats:
        name = each.name if each.name == "telephone-event" else each.name.upper()
        channels = f"/{each.channels}" if each.channels != 1 else ""
        lines.append(f"a=rtpmap:{each.payload_type} {name}/{each.rate_hz}{channels}")
        if each.options:
            lines.append(f"a=fmtp:{each.payload_type} {each.options}")
    lines += map(_attribute_line, media.attributes)
    if media.port:
        lines.append(f"a={media.direction}")
    return lines


def _attribute_line(attribute: Attribute) -> str:
    name, value = attribute
    return f"a={name}:{value}" if value else f"a={name}"
