"""Reading text as people save it, and writing files that a power cut cannot tear."""

import codecs
import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from modem.errors import EcallError

MAX_TEXT_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The whole file, or standard input for "-"."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(limit_bytes + 1)
        else:
            with path.open("rb") as stream:
                data = stream.read(limit_bytes + 1)
    except OSError as error:
        raise EcallError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise EcallError(f"{path} is larger than the limit of {limit_bytes >> 20} MB")
    return data


def decode_text(data: bytes, source: object, ascii_suffices: bool = False) -> str:
    """Unicode in any usual form, with newlines as \\n.

    A legacy code page cannot be told from another, so it is refused unless only the ASCII characters matter.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) >= 4:
        even = data[0:400:2]
        odd = data[1:400:2]
        if odd.count(0) > len(odd) / 2 >= even.count(0) or even.count(0) > len(even) / 2 >= odd.count(0):
            encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        text = data.decode(encoding, "replace" if ascii_suffices else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise EcallError(f"{source}, line {line}: this is not {encoding.upper()} text; save it as UTF-8") from None
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES, ascii_suffices: bool = False) -> str:
    return decode_text(read_bytes(path, limit_bytes), path, ascii_suffices)


def private_folder(path: Path) -> Path:
    """Make the folder if need be, for its owner alone."""
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise EcallError(f"cannot make the folder {path}: {error.strerror}") from None
    return path


def sync_folder(path: Path) -> None:
    if sys.platform == "win32":  # it cannot open a folder, and journals renames itself
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def whole_file(path: Path, mode: int = 0o600) -> Iterator[Path]:
    """Gives a scratch file to write. It takes the place of `path`, on disk, only if the block succeeds."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device
            yield path
            return
        path = Path(os.path.realpath(path))
        descriptor, name = tempfile.mkstemp(path.suffix, ".", path.parent)
        os.close(descriptor)
        try:
            yield Path(name)
            with Path(name).open("r+b") as stream:
                os.fsync(stream.fileno())
            os.chmod(name, mode)
            os.replace(name, path)
        finally:
            Path(name).unlink(missing_ok=True)
        sync_folder(path.parent)
    except OSError as error:
        raise EcallError(f"cannot write {path}: {error.strerror}") from None


@contextlib.contextmanager
def text_output(path: Path | None, encoding: str = "utf-8", mode: int = 0o644) -> Iterator[TextIO]:
    """A whole file, or standard output for none or "-"."""
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    with whole_file(path, mode) as scratch, scratch.open("w", encoding=encoding, newline="") as stream:
        yield stream


def write_durably(path: Path, text: str, mode: int = 0o600) -> None:
    """Once this returns the text is on disk; until then the old file is whole."""
    with whole_file(path, mode) as scratch:
        scratch.write_text(text, "utf-8", newline="")


def user_folder(variable: str, fallback: str) -> Path:
    """Our folder under one of the XDG base directories."""
    return Path(os.environ.get(variable) or Path.home() / fallback) / "ecall-modem"
