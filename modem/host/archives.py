"""The files in a zip or a folder, within limits, with nothing written to disk."""

import io
import itertools
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from modem.errors import TableError

MAX_ARCHIVE_BYTES = 64 << 20  # the archive itself, and all that is unpacked from it together
MAX_NESTING = 3
MAX_MEMBERS = 2000
MAX_FOLDER_ENTRIES = 20_000


def files_in(folder: Path) -> list[Path]:
    entries = (Path(parent, name) for parent, folders, files in os.walk(folder) for name in (*folders, *files))
    paths = list(itertools.islice(entries, MAX_FOLDER_ENTRIES + 1))
    if len(paths) > MAX_FOLDER_ENTRIES:
        raise TableError(f"{folder} has more than {MAX_FOLDER_ENTRIES} entries; name the file itself")
    return sorted(path for path in paths if path.is_file() and not path.name.startswith("._"))


class Unpacker:
    """`limit_for` gives the most bytes that a member of this lower-case name may have, or 0 to pass it over."""

    def __init__(self, limit_for: Callable[[str], int] = lambda name: MAX_ARCHIVE_BYTES) -> None:
        self._limit_for = limit_for
        self._bytes_left = MAX_ARCHIVE_BYTES
        self._members_left = MAX_MEMBERS

    def members(self, archive: bytes, depth: int = 1) -> Iterator[tuple[str, bytes]]:
        """Those of the zips inside it too."""
        if depth > MAX_NESTING:
            raise TableError(f"the archive nests zips more than {MAX_NESTING} deep")
        try:
            with zipfile.ZipFile(io.BytesIO(archive)) as opened:
                self._members_left -= len(opened.infolist())
                if self._members_left < 0:
                    raise TableError(f"the archive has more than {MAX_MEMBERS} members")
                for member in opened.infolist():
                    name = PurePosixPath(member.filename.replace("\\", "/")).name.lower()
                    if name.startswith("._") or member.is_dir():  # macOS adds such namesakes
                        continue
                    if name.endswith(".zip"):
                        yield from self.members(self._read(opened, member, MAX_ARCHIVE_BYTES), depth + 1)
                    elif limit_bytes := self._limit_for(name):
                        yield member.filename, self._read(opened, member, limit_bytes)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
            raise TableError(f"the zip is damaged or encrypted ({error}); download it again") from None

    def _read(self, opened: zipfile.ZipFile, member: zipfile.ZipInfo, limit_bytes: int) -> bytes:
        # Only these methods are unpacked in bounded steps, and never past the size that the member declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise TableError(f"{member.filename} is not stored or deflated; unpack the archive and name the folder")
        self._bytes_left -= member.file_size
        if member.file_size > limit_bytes or self._bytes_left < 0:
            raise TableError(f"{member.filename} unpacks past the limit of {limit_bytes >> 20} MB")
        with opened.open(member) as stream:
            return stream.read(member.file_size + 1)
