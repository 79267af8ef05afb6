"""WAV headers. We read and write them ourselves because a recorder that is killed leaves the sizes wrong."""

import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from modem.arrays import Pcm
from modem.errors import AudioError
from modem.phy.waveforms import SAMPLE_RATE_HZ

MAX_HEADER_BYTES = 16 << 20
_EXTENSIBLE = 0xFFFE
_LARGEST_SIZE = 0xFFFFFFFF
# (format tag, bytes per sample): our name for it.
_ENCODINGS = {
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
    (6, 1): "alaw",
    (7, 1): "ulaw",
}


@dataclass(frozen=True)
class WaveHeader:
    rate_hz: int
    channels: int
    encoding: str | None
    """None if it is compressed."""
    data_bytes: int
    """As declared."""
    content: bytes
    """Everything up to the first sample."""

    def resized(self, data_bytes: int) -> bytes:
        """The header as it should be for so much data, without the count of samples that may be just as wrong."""
        data_bytes = min(data_bytes, _LARGEST_SIZE - len(self.content))
        middle = self.content[8:-4].replace(b"fact\4\0\0\0", b"JUNK\4\0\0\0").replace(b"ds64", b"JUNK", 1)
        return b"RIFF" + struct.pack("<I", len(middle) + 4 + data_bytes) + middle + struct.pack("<I", data_bytes)


def is_wave(start: bytes) -> bool:
    return start.startswith((b"RIFF", b"RF64", b"BW64")) and start[8:12] == b"WAVE"


def read_header(stream: IO[bytes], start: bytes) -> WaveHeader:
    """`start` is the first 12 bytes, already read. Leaves the stream at the first sample."""
    content = bytearray(start)
    layout = b""
    long_size = None
    while len(chunk := stream.read(8)) == 8:
        content += chunk
        name, size = struct.unpack("<4sI", chunk)
        if name == b"data":
            if len(layout) < 16:
                raise AudioError("the WAV header has no format chunk")
            size = long_size if size == _LARGEST_SIZE and long_size is not None else size
            tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", layout)
            tag = int.from_bytes(layout[24:26], "little") if tag == _EXTENSIBLE else tag
            sample_bytes = frame_bytes // max(channels, 1) or (bits + 7) // 8
            return WaveHeader(rate_hz, channels, _ENCODINGS.get((tag, sample_bytes)), size, bytes(content))
        if len(content) + size > MAX_HEADER_BYTES:
            raise AudioError(f"the WAV header is damaged, or longer than {MAX_HEADER_BYTES >> 20} MB")
        body = stream.read(size + size % 2)
        content += body
        long_size = int.from_bytes(body[8:16], "little") % (1 << 62) if name == b"ds64" else long_size
        layout = body if name == b"fmt " else layout
    raise AudioError("the WAV file ends inside its header")


def true_data_bytes(stream: IO[bytes], header: WaveHeader) -> int:
    """The declared size if another chunk or a tag follows it, and otherwise all the rest of the file."""
    start = stream.tell()
    rest = stream.seek(0, os.SEEK_END) - start
    stream.seek(start + min(header.data_bytes + header.data_bytes % 2, rest))
    after = stream.read(8)
    stream.seek(start)
    is_chunk = re.match(rb"[\w ]{4}", after) and int.from_bytes(after[4:], "little") < rest - header.data_bytes
    return header.data_bytes if is_chunk or after.startswith((b"ID3", b"TAG")) else rest


class WaveWriter:
    """16-bit audio at 8 kHz, private to its owner. The file is a whole WAV after every `write`."""

    def __init__(self, path: Path, channels: int) -> None:
        layout = (16, 1, channels, SAMPLE_RATE_HZ, SAMPLE_RATE_HZ * 2 * channels, 2 * channels, 16)
        content = struct.pack("<4sI8sIHHIIHH4sI", b"RIFF", 0, b"WAVEfmt ", *layout, b"data", 0)
        self._header = WaveHeader(SAMPLE_RATE_HZ, channels, "s16le", 0, content)
        self._data_bytes = 0
        self._file = open(path, "wb", buffering=0, opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115

    def write(self, samples: Pcm) -> None:
        """One row per sample, if there is more than one channel."""
        data = samples.astype("<i2", copy=False).tobytes()
        if self._write_at(len(self._header.content) + self._data_bytes, data) < len(data):
            raise OSError(0, "the disk is full")
        self._data_bytes += len(data)
        self._write_at(0, self._header.resized(self._data_bytes))

    def _write_at(self, offset: int, data: bytes) -> int:
        if hasattr(os, "pwrite"):  # one system call, and so one change of threads
            return int(os.pwrite(self._file.fileno(), data, offset))
        self._file.seek(offset)
        return self._file.write(data)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
