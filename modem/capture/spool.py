"""Keeps the packets of the calls that are up in one temporary file, so that a long call takes no more memory."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

from modem.errors import AudioError

PAGE_BYTES = 16 << 10


class Pages:
    """The file. A page that is given back is used again, so its size follows the calls that are up at once."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._count = 0
        self._free: list[int] = []

    def write(self, data: bytes | bytearray) -> int:
        if self._free:
            page = self._free.pop()
        else:
            page = self._count
            self._count += 1
        try:
            file = self._opened()
            file.seek(page * PAGE_BYTES)
            file.write(data)
            file.flush()
        except OSError as error:
            raise AudioError(f"cannot keep a call's packets in {tempfile.gettempdir()}: {error.strerror}") from None
        return page

    def read(self, page: int) -> bytes:
        file = self._opened()
        file.seek(page * PAGE_BYTES)
        return file.read(PAGE_BYTES)

    def give_back(self, pages: list[int]) -> None:
        self._free += pages

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it is closed when the last spool has gone)
            weakref.finalize(self, self._file.close)
        return self._file


class Spool:
    """Records that are written once, and can be read any number of times."""

    def __init__(self, pages: Pages) -> None:
        self._pages = pages
        self._own_pages: list[int] = []
        self._tail = bytearray()
        weakref.finalize(self, pages.give_back, self._own_pages)

    def append(self, record: bytes) -> None:
        self._tail += len(record).to_bytes(4)
        self._tail += record
        while len(self._tail) >= PAGE_BYTES:
            self._own_pages.append(self._pages.write(self._tail[:PAGE_BYTES]))
            del self._tail[:PAGE_BYTES]

    def __iter__(self) -> Iterator[bytes]:
        data = b""
        for page in self._contents():
            data += page
            start = 0
            while start + 4 <= len(data):
                end = start + 4 + int.from_bytes(data[start : start + 4])
                if end > len(data):
                    break
                yield data[start + 4 : end]
                start = end
            data = data[start:]

    def _contents(self) -> Iterator[bytes]:
        for page in self._own_pages:
            yield self._pages.read(page)
        yield bytes(self._tail)
