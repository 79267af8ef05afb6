"""Bodies with several parts (RFC 2046, RFC 5621). They are split as bytes, since an MSD is binary."""

import binascii
import re
import zlib
from collections.abc import Iterator, Sequence

from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.parser import MAX_MESSAGE_BYTES, parse_headers
from modem.telephone.sip.message.syntax import SipError

MAX_PARTS = 16
MAX_DEPTH = 3
MAX_PART_HEADER_LINES = 32

# One test tool leaves out the blank line, so the headers end where lines stop looking like headers.
_HEADER_LINE = re.compile(rb"(?:[A-Za-z][\w-]{0,60}[ \t]*:|[ \t]+(?=[^\n]*?[=</]|[a-z]{6}))[^\n]*\n")
# Another puts blank lines before them.
_BLANK_LINES_BEFORE_HEADERS = re.compile(rb"(?:[ \t]{0,80}\r?\n){1,8}(?=content-[a-z-]{1,30}[ \t]*:)", re.IGNORECASE)
_FIRST_DELIMITER = re.compile(rb"^--([!-~]{1,70})[ \t]*\r?$", re.MULTILINE)
_DELIMITER_END = re.compile(rb"[ \t]{0,80}(--|\r\n|\n)")


def parts_of(message: Entity) -> list[Entity]:
    """The parts that hold something themselves, with any transfer encoding undone. A plain body is one."""
    if not message.body:
        return []
    parts = []
    for count, part in enumerate(_walk(message, depth=0)):
        if count > MAX_PARTS:
            raise SipError(f"it has more than {MAX_PARTS} parts", 413)
        if not _is_multipart(part):
            parts.append(part)
    return parts


def multipart(parts: Sequence[Entity]) -> Entity:
    contents = [bytes(part) for part in parts]
    boundary = b"part"
    while any(b"--" + boundary in content for content in contents):
        boundary = b"%08x" % zlib.crc32(boundary)
    body = b"".join(b"--%b\r\n%b\r\n" % (boundary, content) for content in contents) + b"--%b--\r\n" % boundary
    return Entity([("Content-Type", f"multipart/mixed;boundary={boundary.decode()}")], body)


def _is_multipart(entity: Entity) -> bool:
    return entity.content_type[0].startswith("multipart/")


def _walk(entity: Entity, depth: int) -> Iterator[Entity]:
    entity = _decoded(entity)
    yield entity
    if not _is_multipart(entity):
        return
    if depth == MAX_DEPTH:
        raise SipError(f"its parts are nested more than {MAX_DEPTH} deep", 413)
    boundary = entity.content_type[1].get("boundary", "").encode("latin-1")
    for content in _split(entity.body, boundary):
        yield from _walk(_parse_part(content), depth + 1)


def _split(body: bytes, boundary: bytes) -> Iterator[bytes]:
    if not boundary or b"--" + boundary not in body:
        first = _FIRST_DELIMITER.search(body)
        if not first:
            return
        boundary = first[1]
    part_begins = None
    line_end = b"\r\n"
    for begins, ends, ending in _delimiters(body, b"--" + boundary):
        if part_begins is not None:
            # With bare line feeds, a carriage return before the last one is the MSD's own.
            content = body[part_begins:begins]
            yield content.removesuffix(line_end if content.endswith(line_end) else b"\n")
        if ending == b"--":
            return
        part_begins = ends
        line_end = ending
    if part_begins is not None and body[part_begins:].strip():  # the closing delimiter is missing
        yield body[part_begins:].removesuffix(line_end)


def _delimiters(body: bytes, delimiter: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Where each begins and ends, and how it ends. No pattern is compiled, since the boundary is the peer's."""
    begins = body.find(delimiter)
    while begins >= 0:
        ending = _DELIMITER_END.match(body, begins + len(delimiter))
        begins_a_line = begins == 0 or body[begins - 1] == ord("\n")
        if ending and (begins_a_line or ending[1] == b"--"):
            yield begins, ending.end(), ending[1]
        begins = body.find(delimiter, begins + 1)


def _parse_part(content: bytes) -> Entity:
    blank_lines = _BLANK_LINES_BEFORE_HEADERS.match(content)
    position = blank_lines.end() if blank_lines else 0
    lines: list[bytes] = []
    while line := _HEADER_LINE.match(content, position):
        if len(lines) == MAX_PART_HEADER_LINES:
            raise SipError(f"a part has more than {MAX_PART_HEADER_LINES} headers", 413)
        lines.append(line[0].removesuffix(b"\n"))
        position = line.end()
    rest = content[position:]
    body = rest.removeprefix(b"\r\n" if rest.startswith(b"\r") else b"\n")
    return Entity(parse_headers(lines), body)


def _decoded(entity: Entity) -> Entity:
    """What does not decode as it says is kept as it came."""
    body = entity.body
    transfer_encoding = entity.get("content-transfer-encoding").lower()
    try:
        if transfer_encoding == "base64" and body.isascii():
            body = binascii.a2b_base64(b"".join(body.split()).rstrip(b"=") + b"==")
        elif transfer_encoding == "quoted-printable":
            body = binascii.a2b_qp(body)
        if entity.get("content-encoding").lower() in ("gzip", "deflate"):
            body = zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(body, MAX_MESSAGE_BYTES + 1)
    except (binascii.Error, zlib.error):
        return entity
    if len(body) > MAX_MESSAGE_BYTES:
        raise SipError(f"it unpacks to more than {MAX_MESSAGE_BYTES >> 10} kB", 413)
    if body is entity.body:
        return entity
    return Entity(entity.headers, body)
