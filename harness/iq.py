"""IQ recordings, streamed as blocks of complex samples with a full scale of 1."""

import contextlib
import lzma
import os
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from harness import sigmf
from modem.arrays import Complexes
from modem.audio.files import wave
from modem.errors import EcallError, note

BLOCK_S = 0.05
RATES_HZ = (1e3, 200e6)
FORMATS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4", "cf64": "<f8"}
_SUFFIXES = {**FORMATS, "ci8": "i1", "ci16": "<i2", "sc16": "<i2", "cfile": "<f4", "fc32": "<f4", "complex": "<f4"}
_WAVE_TYPES = {"u8": "u1", "s16le": "<i2", "s24le": "V3", "s32le": "<i4", "f32le": "<f4", "f64le": "<f8"}


_PACKED = (b"\x1f\x8b\x08", b"\xfd7zXZ", b"PK\3\4", b"BZh91AY")


@dataclass(frozen=True)
class IqStream:
    rate_hz: float
    blocks: Iterator[Complexes]
    metadata: dict[str, Any]
    """SigMF's, if it has any."""
    captures: list[tuple[int, dict[str, Any]]]
    """SigMF's, each with its first sample. There is always one at 0."""

    @property
    def centre_hz(self) -> float | None:
        centre = self.captures[0][1].get("core:frequency")
        return float(centre) if isinstance(centre, int | float) and 0 < centre < 1e12 else None


@contextlib.contextmanager
def open_iq(
    path: Path, rate_hz: float | None, kind: str | None = None, default_kind: str = "cu8", retunes: bool = False
) -> Iterator[IqStream]:
    """WAV and SigMF say their own rate and format. For raw samples `kind` does, or else the file's suffix.

    Unless the caller follows `retunes`, the samples end where the tuner moves.
    """
    with contextlib.ExitStack() as stack:
        try:
            dataset = None if str(path) == "-" else sigmf.open_dataset(path, stack)
            captures: list[tuple[int, dict[str, Any]]] = [(0, {})]
            if dataset:
                stream, start, (dtype, stated_hz), captures = dataset.stream, b"", dataset.layout, dataset.captures
                stretches = dataset.stretches(2 * np.dtype(dtype).itemsize)[
                    : None if retunes else _until_retune(path, captures)
                ]
            else:
                stream = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
                start = stream.read(12)
                stated_hz = None
                stretches = [(0, sys.maxsize)]
                dtype = FORMATS[kind] if kind else _SUFFIXES.get(path.suffix[1:].lower(), FORMATS[default_kind])
                if wave.is_wave(start):
                    header = wave.read_header(stream, start)
                    if header.channels != 2 or header.encoding not in _WAVE_TYPES:
                        raise EcallError("an IQ WAV has two channels of PCM or float samples; this looks like audio")
                    start = b""
                    dtype = _WAVE_TYPES[header.encoding]
                    stated_hz = header.rate_hz
                    stretches = [(0, wave.true_data_bytes(stream, header))] if stream.seekable() else stretches
                elif not start or (path.suffix.lower() == ".wav" and not kind):
                    raise EcallError("it has no WAV header" if start else "the file is empty")
                elif start.startswith(_PACKED) and not kind:
                    raise EcallError(
                        "it is compressed; unpack it, or if it is a SigMF archive, name it like a.sigmf.gz"
                    )
            if stated_hz and rate_hz and abs(rate_hz / stated_hz - 1) > 1e-4:
                raise EcallError(f"it says that its rate is {stated_hz:.10g} Hz, not {rate_hz:.10g}; leave --rate out")
            rate_hz = stated_hz or rate_hz
            if not rate_hz or not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
                raise EcallError("raw samples do not say their rate; give it in Hz with --rate, such as 2400000")
        except OSError as error:
            raise EcallError(f"cannot read {error.filename or path}: {error.strerror or error}") from None
        except (EcallError, tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError) as error:
            raise EcallError(f"{path}: {error}") from None

        def blocks(block_samples: int) -> Iterator[Complexes]:
            for header_bytes, size in stretches:
                if header_bytes and size:
                    stream.seek(header_bytes, os.SEEK_CUR)
                yield from _blocks(stream, start, np.dtype(dtype), block_samples, size)

        yield IqStream(rate_hz, blocks(round(BLOCK_S * rate_hz)), dataset.metadata if dataset else {}, captures)


def _until_retune(path: Path, captures: list[tuple[int, dict[str, Any]]]) -> int | None:
    centre = captures[0][1].get("core:frequency")
    for number, (start, capture) in enumerate(captures):
        if centre is not None and capture.get("core:frequency", centre) != centre:
            note(f"{path}: the tuner moves at sample {start}, and only what comes before is used")
            return number
    return None


def _blocks(
    stream: IO[bytes], start: bytes, dtype: np.dtype[Any], samples: int, limit_bytes: int
) -> Iterator[Complexes]:
    pair_bytes = 2 * dtype.itemsize
    while data := start + stream.read(min(samples * pair_bytes - len(start), limit_bytes)):
        start = b""
        limit_bytes = limit_bytes - len(data)
        raw = np.frombuffer(data, dtype, len(data) // pair_bytes * 2)
        if dtype.kind == "V":  # the top 16 of 24 bits are more than any tuner has
            raw = np.ascontiguousarray(raw.view(np.uint8).reshape(-1, 3)[:, 1:]).view("<i2").ravel()
        with np.errstate(all="ignore"):
            values = raw.astype(np.float32)
        if dtype.kind == "f":
            values[~(np.abs(values) < 1e9)] = 0
        else:
            half_range = 2.0 ** (8 * raw.itemsize - 1)
            values -= half_range - 0.5 if dtype.kind == "u" else 0
            values *= 1 / half_range
        if len(values):
            yield values.view(np.complex64)
