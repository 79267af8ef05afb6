"""Reads code tables out of TS 26.268's ecall_rom.c, or out of the zip that holds it. Nothing is compiled or run."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from modem.errors import TableError
from modem.fec.conventions import CHOICES, Conventions
from modem.fec.tables import ARRAYS, CodeTables

ROM_NAME = "ecall_rom.c"
MAX_ARCHIVE_BYTES = 64 << 20  # the archive itself, and all that is unpacked from it together
MAX_SOURCE_BYTES = 4 << 20
MAX_NESTING = 3
MAX_MEMBERS = 2000

WAVEFORM_ARRAYS = ("m4smp_ulPulse", "m8smp_ulPulse", "syncFrame", "dlPcmData")

_COMMENT_OR_DIRECTIVE = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*|^[ \t]*#[^\n]*", re.DOTALL | re.MULTILINE)
_INTEGER = re.compile(r"([-+]?)(0[xX][0-9a-fA-F]{1,8}|0[0-7]{0,11}|[1-9][0-9]{0,10})[uUlL]{0,3}")


def source_in_archive(archive: bytes) -> bytes:
    """The content of ecall_rom.c, from a zip or from a zip inside it."""
    sources = set(_Unpacker().sources(archive, 1))
    if len(sources) != 1:
        found = f"{len(sources)} different files named" if sources else "no"
        raise TableError(f"the archive holds {found} {ROM_NAME}; it should be the zip of 3GPP TS 26.268")
    return sources.pop()


class _Unpacker:
    def __init__(self) -> None:
        self._bytes_left, self._members_left = MAX_ARCHIVE_BYTES, MAX_MEMBERS

    def sources(self, archive: bytes, depth: int) -> Iterator[bytes]:
        if depth > MAX_NESTING:
            raise TableError(f"the archive nests zips more than {MAX_NESTING} deep")
        try:
            with zipfile.ZipFile(io.BytesIO(archive)) as opened:
                self._members_left -= len(opened.infolist())
                if self._members_left < 0:
                    raise TableError(f"the archive has more than {MAX_MEMBERS} members")
                for member in opened.infolist():
                    name = PurePosixPath(member.filename.replace("\\", "/")).name.lower()
                    if name == ROM_NAME:
                        yield self._read(opened, member, MAX_SOURCE_BYTES)
                    elif name.endswith(".zip") and not name.startswith("._"):  # macOS adds such namesakes
                        yield from self.sources(self._read(opened, member, MAX_ARCHIVE_BYTES), depth + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
            raise TableError(f"the zip is damaged or encrypted ({error}); download it again") from None

    def _read(self, opened: zipfile.ZipFile, member: zipfile.ZipInfo, limit_bytes: int) -> bytes:
        # Only these methods are unpacked in bounded steps, and never past the size that the member declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise TableError(f"{member.filename} is not stored or deflated; unpack the archive and import the folder")
        self._bytes_left -= member.file_size
        if member.file_size > limit_bytes or self._bytes_left < 0:
            raise TableError(f"{member.filename} unpacks past the limit of {limit_bytes >> 20} MB")
        with opened.open(member) as stream:
            return stream.read(member.file_size + 1)


def parse_arrays(source: str) -> dict[str, tuple[int, ...]]:
    """The arrays that we know by name, each as a flat run of numbers."""
    if len(source) > MAX_SOURCE_BYTES:
        raise TableError(f"the source is larger than {MAX_SOURCE_BYTES >> 20} MB")
    wanted = {*(c_name for c_name, _, _ in ARRAYS.values()), *WAVEFORM_ARRAYS}
    arrays: dict[str, tuple[int, ...]] = {}
    for statement in _COMMENT_OR_DIRECTIVE.sub(" ", source.replace("\\\n", "")).split(";"):
        declaration, equals, values = statement.partition("=")
        words = declaration.partition("[")[0].split()
        if not equals or not words or (name := words[-1]) not in wanted:
            continue
        if values.count("{") != values.count("}"):
            raise TableError(f"{name} has no closing brace; is the file cut short?")
        tokens = ("".join(token.split()) for token in re.split(r"[{},]", values))
        numbers = tuple(_number(name, token) for token in tokens if token)
        if arrays.setdefault(name, numbers) != numbers:
            raise TableError(f"{name} is defined twice, differently; remove the definition that is not used")
    return arrays


def _number(array: str, token: str) -> int:
    match = _INTEGER.fullmatch(token.strip("()"))
    if not match:
        raise TableError(f"{array} holds {token[:30]!r}, which is not a plain whole number")
    sign, digits = match.groups()
    return int(sign + digits, 16 if digits[1:2] in ("x", "X") else 8 if digits[0] == "0" else 10)


def tables_from_arrays(arrays: dict[str, tuple[int, ...]], name: str) -> CodeTables:
    """A table set under the default conventions, or under the other trellis indexing if only that one is valid."""
    if missing := [c_name for c_name, _, _ in ARRAYS.values() if c_name not in arrays]:
        raise TableError(f"no array named {', '.join(missing)} is defined; this should be TS 26.268's {ROM_NAME}")
    values = {attribute: arrays[c_name] for attribute, (c_name, _, _) in ARRAYS.items()}
    errors = []
    for indexing in CHOICES["trellis_index"]:
        try:
            return CodeTables(name=name, conventions=Conventions(trellis_index=indexing), checked=False, **values)
        except TableError as error:
            errors.append(error)
    raise errors[0]
