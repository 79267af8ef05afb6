"""The small grammars inside SIP's headers: lists, parameters, addresses and URIs (RFC 3261 clause 25)."""

import ipaddress
import re
from dataclasses import dataclass, field

from modem.errors import EcallError

DEFAULT_PORT = 5060
MAX_URI_CHARACTERS = 1024

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_PIECES = {mark: re.compile(rf'(?:[^{mark}"<]++|{_QUOTED}|<[^<>]*+>|["<])+') for mark in ",;"}
_NAMED = re.compile(rf"\s*+({_QUOTED}|[^<]*+)\s*+<([^>]*+)>(.*)")
_HOST_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_][A-Za-z0-9._-]{0,252}))(?::([0-9]{1,5}))?")
_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):([!#-;=?-~]+)")


class SipError(EcallError):
    """The peer's fault. `status` is the response that says so."""

    def __init__(self, problem: str, status: int = 400) -> None:
        super().__init__(problem)
        self.status = status


def split(value: str, mark: str = ",") -> list[str]:
    """At each mark that is outside quotes and angle brackets."""
    pieces = _PIECES[mark].findall(value) if '"' in value or "<" in value else value.split(mark)
    return [piece for piece in map(str.strip, pieces) if piece]


def unquoted(text: str) -> str:
    text = text.strip()
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if len(text) > 1 and text[0] == text[-1] == '"' else text


def quoted(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def parameters(text: str, mark: str = ";") -> dict[str, str]:
    """By their names in lower case."""
    pairs = (piece.partition("=") for piece in split(text, mark))
    return {name.strip().lower(): unquoted(value) for name, _, value in pairs}


def with_parameters(value: str) -> tuple[str, dict[str, str]]:
    """A value such as a content type, in lower case, and its parameters."""
    word, _, rest = value.partition(";")
    return word.strip().lower(), parameters(rest)


def number(text: str) -> int | None:
    text = text.strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 10 else None


def host_and_port(text: str) -> tuple[str, int | None]:
    """An IPv6 address comes back without its brackets, and in its shortest form."""
    found = _HOST_PORT.fullmatch(text.strip())
    if not found or int(found[3] or 0) > 65535 or (found[1] and not ip_address(found[1])):
        raise SipError(f"{text[:60]!r} is no HOST:PORT; an IPv6 address needs [brackets]")
    return ip_address(found[1]) if found[1] else found[2].lower(), int(found[3]) if found[3] else None


def ip_address(host: str) -> str:
    """In its shortest form, or empty for a name."""
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return ""


def joined(host: str, port: int | None = None) -> str:
    return (f"[{host}]" if ":" in host else host) + ("" if port is None else f":{port}")


@dataclass(frozen=True)
class Uri:
    scheme: str
    user: str
    """Still escaped. For tel: and urn: it is all that follows the colon."""
    host: str = ""
    port: int | None = None
    tail: str = ""
    """The parameters, each after its semicolon."""

    @property
    def parameters(self) -> dict[str, str]:
        return parameters(self.tail)

    def __str__(self) -> str:
        if not self.host:
            return f"{self.scheme}:{self.user}"
        return f"{self.scheme}:{self.user}{'@' * bool(self.user)}{joined(self.host, self.port)}{self.tail}"


def parse_uri(text: str) -> Uri:
    """A password and ?headers are dropped, so that neither is ever logged or obeyed."""
    found = _URI.fullmatch(text.strip()) if len(text) <= MAX_URI_CHARACTERS else None
    if not found:
        shown = re.sub(r":[^:@]*@", ":...@", text[:MAX_URI_CHARACTERS])[:60]
        raise SipError(f"{shown!r} is no URI; write it like sip:psap@127.0.0.1:5060")
    scheme = found[1].lower()
    if scheme not in ("sip", "sips"):
        return Uri(scheme, found[2])
    user, _, rest = found[2].rpartition("@")
    place, semicolon, tail = rest.partition("?")[0].partition(";")
    return Uri(scheme, user.partition(":")[0], *host_and_port(place), semicolon + tail)


@dataclass(frozen=True)
class NameAddress:
    """The value of From, To, Contact or Route."""

    uri: str
    name: str = ""
    parameters: dict[str, str] = field(default_factory=dict)


def parse_name_address(value: str) -> NameAddress:
    if named := _NAMED.fullmatch(value):
        return NameAddress(named[2].strip(), unquoted(named[1]), parameters(named[3]))
    uri, _, rest = value.partition(";")
    return NameAddress(uri.strip(), "", parameters(rest))
