"""IQ recordings, streamed as blocks of complex samples with a full scale of 1."""

import contextlib
import json
import re
import sys
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from modem.arrays import Complexes
from modem.audio import wave
from modem.errors import EcallError
from modem.host.files import MAX_TEXT_BYTES, decode_text, read_text

BLOCK_S = 0.05
RATES_HZ = (1e3, 200e6)
MAX_ARCHIVE_MEMBERS = 50
FORMATS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4", "cf64": "<f8"}
_SUFFIXES = {**FORMATS, "ci8": "i1", "ci16": "<i2", "sc16": "<i2", "cfile": "<f4", "fc32": "<f4", "complex": "<f4"}
_WAVE_TYPES = {"u8": "u1", "s16le": "<i2", "s24le": "V3", "s32le": "<i4", "f32le": "<f4", "f64le": "<f8"}


@dataclass(frozen=True)
class IqStream:
    rate_hz: float
    blocks: Iterator[Complexes]
    metadata: dict[str, Any]
    """SigMF's, if it has any."""

    @property
    def capture(self) -> dict[str, Any]:
        """SigMF's first."""
        match self.metadata.get("captures"):
            case [dict(first), *_]:
                return first
        return {}

    @property
    def centre_hz(self) -> float | None:
        centre = self.capture.get("core:frequency")
        return float(centre) if isinstance(centre, int | float) and 0 < centre < 1e12 else None


@contextlib.contextmanager
def open_iq(
    path: Path, rate_hz: float | None, kind: str | None = None, default_kind: str = "cu8"
) -> Iterator[IqStream]:
    """WAV and SigMF say their own rate and format. For raw samples `kind` does, or else the file's suffix."""
    with contextlib.ExitStack() as stack:
        try:
            stream, metadata = _streams(path, stack)
            start, stated_hz, size = stream.read(12), None, sys.maxsize
            dtype = FORMATS[kind] if kind else _SUFFIXES.get(path.suffix[1:].lower(), FORMATS[default_kind])
            if metadata:
                dtype, stated_hz = _sigmf_layout(metadata)
            elif start.startswith(b"RIFF") and start.endswith(b"WAVE"):
                header = wave.read_header(stream, start)
                if header.channels != 2 or header.encoding not in _WAVE_TYPES:
                    raise EcallError("an IQ WAV has two channels of PCM or float samples; this looks like audio")
                start, dtype, stated_hz = b"", _WAVE_TYPES[header.encoding], header.rate_hz
                size = wave.true_data_bytes(stream, header) if stream.seekable() else size
            elif not start or (path.suffix.lower() == ".wav" and not kind):
                raise EcallError("it has no WAV header" if start else "the file is empty")
            if stated_hz and rate_hz and abs(rate_hz / stated_hz - 1) > 1e-4:
                raise EcallError(f"it says that its rate is {stated_hz:.10g} Hz, not {rate_hz:.10g}; leave --rate out")
            rate_hz = stated_hz or rate_hz
            if not rate_hz or not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
                raise EcallError("raw samples do not say their rate; give it in Hz with --rate, such as 2400000")
        except OSError as error:
            raise EcallError(f"cannot read {error.filename or path}: {error.strerror}") from None
        except (EcallError, tarfile.TarError) as error:
            raise EcallError(f"{path}: {error}") from None
        yield IqStream(rate_hz, _blocks(stream, start, np.dtype(dtype), round(BLOCK_S * rate_hz), size), metadata)


def _streams(path: Path, stack: contextlib.ExitStack) -> tuple[IO[bytes], dict[str, Any]]:
    if str(path) == "-":
        return sys.stdin.buffer, {}
    if path.suffix == ".sigmf" and path.is_file():
        archive = stack.enter_context(tarfile.open(path, "r:"))  # noqa: SIM115
        members = {
            Path(m.name).suffix: m for m, _ in zip(archive, range(MAX_ARCHIVE_MEMBERS), strict=False) if m.isfile()
        }
        meta, data = (archive.extractfile(members[s]) if s in members else None for s in (".sigmf-meta", ".sigmf-data"))
        if not meta or not data:
            raise EcallError("the archive lacks its .sigmf-meta or its .sigmf-data")
        return data, _metadata(decode_text(meta.read(MAX_TEXT_BYTES), path))
    base = re.sub(r"\.sigmf(-meta|-data)?$", "", str(path))
    if base != str(path) or (not path.exists() and Path(f"{base}.sigmf-meta").exists()):
        metadata = _metadata(read_text(Path(f"{base}.sigmf-meta")))
        return stack.enter_context(Path(f"{base}.sigmf-data").open("rb")), metadata
    return stack.enter_context(path.open("rb")), {}


def _metadata(text: str) -> dict[str, Any]:
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise EcallError(f"the SigMF metadata is not JSON ({error})") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise EcallError('the SigMF metadata has no "global" object')
    return metadata


def _sigmf_layout(metadata: dict[str, Any]) -> tuple[str, float | None]:
    datatype, rate_hz = (metadata["global"].get(f"core:{key}") for key in ("datatype", "sample_rate"))
    match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(_le|_be)?", str(datatype))
    if not match or metadata["global"].get("core:num_channels", 1) != 1:
        raise EcallError(f"the SigMF datatype is {datatype!r}; one channel of complex samples is needed")
    dtype = f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"
    return dtype, float(rate_hz) if isinstance(rate_hz, int | float) and 0 < rate_hz < 1e12 else None


def _blocks(
    stream: IO[bytes], start: bytes, dtype: np.dtype[Any], samples: int, limit_bytes: int
) -> Iterator[Complexes]:
    pair_bytes = 2 * dtype.itemsize
    while data := start + stream.read(min(samples * pair_bytes - len(start), limit_bytes)):
        start, limit_bytes = b"", limit_bytes - len(data)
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
