"""Session descriptions (RFC 8866), as far as one audio stream needs them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.syntax import SipError, ip_address, number, parameters

SDP_TYPE = "application/sdp"
MAX_LINES = 400
MAX_STREAMS = 16
# RFC 3551's fixed payload types, which need no rtpmap.
STATIC_TYPES = {0: "pcmu", 3: "gsm", 8: "pcma", 9: "g722", 13: "cn", 18: "g729"}
REVERSED = {"sendrecv": "sendrecv", "sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive"}

_MEDIA = re.compile(r"([\w-]+) +([0-9]{1,5})(?:/[0-9]+)? +([\w/.-]+)((?: +[!-~]+)*)", re.ASCII)
_RTPMAP = re.compile(r"([\w.-]+)/([0-9]{1,6})(?:/([0-9]{1,2}))?", re.ASCII)


@dataclass(frozen=True)
class Format:
    payload_type: int
    name: str
    """In lower case."""
    rate_hz: int = 8000
    options: str = ""
    channels: int = 1

    @property
    def parameters(self) -> dict[str, str]:
        return parameters(self.options)


@dataclass
class Stream:
    kind: str
    port: int
    protocol: str
    listed: list[str]
    host: str = ""
    """Empty if it is a name."""
    direction: str = "sendrecv"
    formats: list[Format] = field(default_factory=list)

    @property
    def plain_audio(self) -> bool:
        return self.kind.lower() == "audio" and self.port > 0 and self.protocol.upper() in ("RTP/AVP", "RTP/AVPF")


def sdp_in(parts: Sequence[Entity]) -> bytes:
    described = (part for part in parts if part.content_type[0] == SDP_TYPE or part.body.startswith(b"v=0"))
    return next((part.body for part in described if part.body.strip()), b"")


def parse_sdp(body: bytes) -> list[Stream]:
    lines = body.decode("latin-1").strip().split("\n", MAX_LINES)
    if len(lines) > MAX_LINES:
        raise SipError(f"its SDP has more than {MAX_LINES} lines", 488)
    session = current = Stream("", 0, "", [])
    streams: list[tuple[Stream, dict[str, str]]] = []
    attributes: dict[str, str] = {}
    for kind, _, value in (line.strip().partition("=") for line in lines):
        if kind == "m":
            media, attributes = _MEDIA.fullmatch(value.strip()), {}
            if not media or int(media[2]) > 65535 or len(streams) == MAX_STREAMS:
                raise SipError("its SDP has a bad m= line, or too many", 488)
            current = Stream(media[1], int(media[2]), media[3], media[4].split(), session.host, session.direction)
            streams.append((current, attributes))
        elif kind == "c":
            current.host = ip_address(value.rpartition(" ")[2].partition("/")[0].strip("[]"))
        elif kind == "a" and value.lower() in REVERSED:
            current.direction = value.lower()
        elif kind == "a":
            name, _, rest = value.replace(": ", ":", 1).partition(" ")
            attributes[name.lower()] = rest.strip()
    for stream, attributes in streams:
        types = dict.fromkeys(each for each in map(number, stream.listed) if each is not None and each < 128)
        stream.formats = [known for each in types if (known := _format(each, attributes))]
    return [stream for stream, _ in streams]


def write_sdp(streams: Sequence[Stream], host: str, session_id: int, version: int) -> bytes:
    place = f"IN IP{6 if ':' in host else 4} {host}"
    lines = ["v=0", f"o=- {session_id} {version} {place}", "s=-", f"c={place}", "t=0 0"]
    for stream in streams:
        listed = [str(each.payload_type) for each in stream.formats] or stream.listed[:1]
        lines.append(" ".join([f"m={stream.kind}", str(stream.port), stream.protocol, *listed]))
        for each in stream.formats:
            name = each.name if each.name == "telephone-event" else each.name.upper()
            lines.append(f"a=rtpmap:{each.payload_type} {name}/{each.rate_hz}")
            lines += [f"a=fmtp:{each.payload_type} {each.options}"] * bool(each.options)
        lines += [f"a={stream.direction}"] * bool(stream.port)
    return "".join(f"{line}\r\n" for line in lines).encode("latin-1")


def _format(payload_type: int, attributes: dict[str, str]) -> Format | None:
    options = attributes.get(f"fmtp:{payload_type}", "")
    if mapped := _RTPMAP.fullmatch(attributes.get(f"rtpmap:{payload_type}", "")):
        return Format(payload_type, mapped[1].lower(), int(mapped[2]), options, int(mapped[3] or 1))
    return Format(payload_type, STATIC_TYPES[payload_type], 8000, options) if payload_type in STATIC_TYPES else None
