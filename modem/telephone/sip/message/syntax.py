"""The small grammars inside SIP's headers: lists, parameters, addresses and URIs (RFC 3261 clause 25)."""

import ipaddress
import re
from dataclasses import dataclass, field
from functools import lru_cache

from modem.errors import EcallError

DEFAULT_PORT = 5060
DEFAULT_TLS_PORT = 5061
MAX_URI_CHARACTERS = 1024

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_PIECES = {mark: re.compile(rf'(?:[^{mark}"<]++|{_QUOTED}|<[^<>]*+>|["<])+') for mark in ",;"}
_NAMED = re.compile(rf"\s*+({_QUOTED}|[^<]*+)\s*+<([^>]*+)>(.*)")
_HOST_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_][A-Za-z0-9._-]{0,252}))(?::([0-9]{1,5}))?")
_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):([!#-;=?-~]+)")
_LONGEST_IP_ADDRESS = 45


class SipError(EcallError):
    """The peer's fault. `status` and `headers` make the response that says so."""

    def __init__(self, problem: str, status: int = 400, headers: tuple[tuple[str, str], ...] = ()) -> None:
        super().__init__(problem)
        self.status = status
        self.headers = headers


def split(value: str, mark: str = ",") -> list[str]:
    """At each mark that is outside quotes and angle brackets."""
    pieces = _PIECES[mark].findall(value) if '"' in value or "<" in value else value.split(mark)
    return [piece for piece in map(str.strip, pieces) if piece]


def unquoted(text: str) -> str:
    text = text.strip()
    if len(text) > 1 and text.startswith('"') and text.endswith('"'):
        return re.sub(r"\\(.)", r"\1", text[1:-1])
    return text


def quoted(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def readable(value: str, limit: int = 100) -> str:
    """A header's text for people: UTF-8, short, and with nothing that a terminal would obey."""
    return one_line(value[:limit].encode("latin-1", "replace").decode("utf-8", "replace"), limit)


def one_line(text: str, limit: int = 100) -> str:
    """As `readable`, for text that is decoded already."""
    return "".join(character if character.isprintable() else " " for character in text[:limit]).strip()


def parameters(text: str, mark: str = ";") -> dict[str, str]:
    """By their names in lower case."""
    found = {}
    for piece in split(text, mark):
        name, _, value = piece.partition("=")
        found[name.strip().lower()] = unquoted(value)
    return found


def with_parameters(value: str) -> tuple[str, dict[str, str]]:
    """A value such as a content type, in lower case, and its parameters."""
    word, _, rest = value.partition(";")
    return word.strip().lower(), parameters(rest) if rest else {}


def number(text: str) -> int | None:
    text = text.strip()
    if text.isascii() and text.isdigit() and len(text) <= 10:
        return int(text)
    return None


def host_and_port(text: str) -> tuple[str, int | None]:
    """An IPv6 address comes back without its brackets, and in its shortest form."""
    found = _HOST_PORT.fullmatch(text.strip())
    if found:
        in_brackets, name, digits = found.groups()
        host = ip_address(in_brackets) if in_brackets else name.lower()
        port = int(digits) if digits else None
        if host and (port is None or port <= 65535):
            return host, port
    raise SipError(f"{text[:60]!r} is no HOST:PORT; an IPv6 address needs [brackets]")


def ip_address(host: str) -> str:
    """In its shortest form, or empty for a name."""
    if len(host) > _LONGEST_IP_ADDRESS or "%" in host:
        return ""
    return _shortest_form(host)


@lru_cache(maxsize=1024)
def _shortest_form(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return ""


def joined(host: str, port: int | None = None) -> str:
    """HOST:PORT, as a URI has it."""
    if ":" in host:
        host = f"[{host}]"
    return host if port is None else f"{host}:{port}"


@dataclass(frozen=True)
class Uri:
    """A sip: or sips: URI in its parts, or any other as its scheme and the rest."""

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
        user = f"{self.user}@" if self.user else ""
        return f"{self.scheme}:{user}{joined(self.host, self.port)}{self.tail}"


def parse_uri(text: str) -> Uri:
    """A password and ?headers are dropped, so that neither is ever logged or obeyed."""
    found = _URI.fullmatch(text.strip()) if len(text) <= MAX_URI_CHARACTERS else None
    if not found:
        shown = re.sub(r":[^:@]*@", ":...@", text[:MAX_URI_CHARACTERS])[:60]
        raise SipError(f"{shown!r} is no URI; write it like sip:psap@127.0.0.1:5060")
    scheme = found[1].lower()
    if scheme not in ("sip", "sips"):
        return Uri(scheme, found[2])
    user_and_password, _, rest = found[2].rpartition("@")
    user = user_and_password.partition(":")[0]
    address, semicolon, tail = rest.partition("?")[0].partition(";")
    host, port = host_and_port(address)
    return Uri(scheme, user, host, port, semicolon + tail)


@dataclass(frozen=True)
class NameAddress:
    """The value of From, To, Contact or Route."""

    uri: str
    name: str = ""
    parameters: dict[str, str] = field(default_factory=dict)


def parse_name_address(value: str) -> NameAddress:
    named = _NAMED.fullmatch(value)
    if named:
        return NameAddress(named[2].strip(), unquoted(named[1]), parameters(named[3]))
    uri, _, rest = value.partition(";")
    return NameAddress(uri.strip(), "", parameters(rest))


def uri_in(value: str) -> Uri | None:
    """The URI of a From, To, Contact or Route, if it has one that can be read."""
    try:
        return parse_uri(parse_name_address(value).uri)
    except SipError:
        return None
