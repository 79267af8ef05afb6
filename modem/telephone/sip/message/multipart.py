"""Bodies with several parts (RFC 2046, RFC 5621). They are split as bytes, since an MSD is binary."""

import binascii
import re
import zlib
from collections.abc import Iterator, Sequence

from modem.telephone.sip.message.message import MAX_MESSAGE_BYTES, Entity, parse_headers
from modem.telephone.sip.message.syntax import SipError

MAX_PARTS = 16
MAX_DEPTH = 3
MAX_PART_HEADER_LINES = 32

# One test tool leaves out the blank line, so the headers end where lines stop looking like headers.
_HEADER_LINE = re.compile(rb"(?:[A-Za-z][\w-]{0,60}[ \t]*:|[ \t]+(?=[^\n]*?[=</]|[a-z]{6}))[^\n]*\n")
_FIRST_DELIMITER = re.compile(rb"^--([!-~]{1,70})[ \t]*\r?$", re.MULTILINE)
_DELIMITER_END = re.compile(rb"[ \t]{0,80}(--|\r\n|\n)")


def parts_of(message: Entity) -> list[Entity]:
    """The parts that hold something themselves, with any transfer encoding undone. A plain body is one."""
    if not message.body:
        return []
    parts: list[Entity] = []
    for count, part in enumerate(_walk(message, 0)):
        if count > MAX_PARTS:
            raise SipError(f"it has more than {MAX_PARTS} parts", 413)
        parts += [] if part.content_type[0].startswith("multipart/") else [part]
    return parts


def multipart(parts: Sequence[Entity]) -> Entity:
    contents, boundary = [bytes(part) for part in parts], b"part"
    while any(b"--" + boundary in content for content in contents):
        boundary = b"%08x" % zlib.crc32(boundary)
    body = b"".join(b"--%b\r\n%b\r\n" % (boundary, content) for content in contents) + b"--%b--\r\n" % boundary
    return Entity([("Content-Type", f"multipart/mixed;boundary={boundary.decode()}")], body)


def _walk(entity: Entity, depth: int) -> Iterator[Entity]:
    entity = _decoded(entity)
    yield entity
    kind, parameters = entity.content_type
    if kind.startswith("multipart/"):
        if depth == MAX_DEPTH:
            raise SipError(f"its parts are nested more than {MAX_DEPTH} deep", 413)
        for content in _split(entity.body, parameters.get("boundary", "").encode("latin-1")):
            yield from _walk(_part(content), depth + 1)


def _split(body: bytes, boundary: bytes) -> Iterator[bytes]:
    if not (boundary and b"--" + boundary in body):
        first = _FIRST_DELIMITER.search(body)
        if not first:
            return
        boundary = first[1]
    start, line_end = None, b"\r\n"
    for place, after, ending in _delimiters(body, b"--" + boundary):
        if start is not None:
            # With bare line feeds, a carriage return before the last one is the MSD's own.
            content = body[start:place]
            yield content.removesuffix(line_end if content.endswith(line_end) else b"\n")
        if ending == b"--":
            return
        start, line_end = after, ending
    if start is not None and body[start:].strip():  # the closing delimiter is missing
        yield body[start:].removesuffix(line_end)


def _delimiters(body: bytes, delimiter: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Where each begins and ends, and how it ends. No pattern is compiled, since the boundary is the peer's."""
    place = -1
    while (place := body.find(delimiter, place + 1)) >= 0:
        ending = _DELIMITER_END.match(body, place + len(delimiter))
        if ending and (place == 0 or body[place - 1] == ord("\n") or ending[1] == b"--"):
            yield place, ending.end(), ending[1]


def _part(content: bytes) -> Entity:
    lines: list[bytes] = []
    place = 0
    while line := _HEADER_LINE.match(content, place):
        if len(lines) == MAX_PART_HEADER_LINES:
            raise SipError(f"a part has more than {MAX_PART_HEADER_LINES} headers", 413)
        lines, place = [*lines, line[0][:-1]], line.end()
    body = content[place:]
    return Entity(parse_headers(lines), body.removeprefix(b"\r\n" if body.startswith(b"\r") else b"\n"))


def _decoded(entity: Entity) -> Entity:
    """What does not decode as it says is kept as it came."""
    body, transfer = entity.body, entity.get("content-transfer-encoding").lower()
    try:
        if transfer == "base64":
            body = binascii.a2b_base64(b"".join(body.split()).rstrip(b"=") + b"==") if body.isascii() else body
        elif transfer == "quoted-printable":
            body = binascii.a2b_qp(body)
        if entity.get("content-encoding").lower() in ("gzip", "deflate"):
            body = zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(body, MAX_MESSAGE_BYTES + 1)
    except (binascii.Error, zlib.error):
        return entity
    if len(body) > MAX_MESSAGE_BYTES:
        raise SipError(f"it unpacks to more than {MAX_MESSAGE_BYTES >> 10} kB", 413)
    return entity if body is entity.body else Entity(entity.headers, body)
