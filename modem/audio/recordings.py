"""Recordings as people have them, streamed as blocks of 8 kHz samples. The content decides the format, not the name."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import soundfile
import soxr

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio import amr, wave
from modem.audio.pcap import CAPTURE_SUFFIXES
from modem.errors import AudioError
from modem.phy.waveforms import SAMPLE_RATE_HZ

MAX_CHANNELS = 64
RATES_HZ = (2000, 768_000)
BLOCK_S = 0.5
FULL_SCALE = 32768

# Our name: (libsndfile's subtype, byte order, bytes per sample).
ENCODINGS = {
    "s16le": ("PCM_16", "LITTLE", 2),
    "s16be": ("PCM_16", "BIG", 2),
    "s24le": ("PCM_24", "LITTLE", 3),
    "s32le": ("PCM_32", "LITTLE", 4),
    "f32le": ("FLOAT", "LITTLE", 4),
    "f64le": ("DOUBLE", "LITTLE", 8),
    "u8": ("PCM_U8", "FILE", 1),
    "s8": ("PCM_S8", "FILE", 1),
    "alaw": ("ALAW", "FILE", 1),
    "ulaw": ("ULAW", "FILE", 1),
}
HEADERLESS_SUFFIXES = {".pcm", ".raw", ".sln", ".s16", ".sw"}
_G711_SUFFIXES = {".al": "alaw", ".alaw": "alaw", ".ul": "ulaw", ".ulaw": "ulaw"}
_CONTAINER_SUFFIXES = {".wav", ".wave", ".w64", ".flac", ".au", ".snd", ".mp3", ".ogg", ".oga", ".opus", ".amr"}
_CONTAINER_SUFFIXES |= {".aif", ".aiff", ".aifc", ".caf", ".m4a", ".aac", ".awb", ".wma", ".3gp"}
AUDIO_SUFFIXES = {*HEADERLESS_SUFFIXES, *_G711_SUFFIXES, *_CONTAINER_SUFFIXES, *CAPTURE_SUFFIXES, ".gsm"}
_LIBSNDFILE_MARKS = (b"fLaC", b".snd", b"dns.", b"OggS", b"ID3", b"FORM", b"caff", b"riff", b"RF64", b"RIFX", b"NIST")
_MP3_MARKS = (b"\xff\xfb", b"\xff\xfa", b"\xff\xf3", b"\xff\xf2", b"\xff\xe3", b"\xff\xe2")
_OTHER_MARKS = (
    b"#!AMR",
    b"PK\3\4",
    b"%PDF",
    b"\x89PNG",
    b"\xff\xd8\xff",
    b"\x1a\x45\xdf\xa3",
    b"\x1f\x8b\x08",
    b"RIFF",
)
_CONVERT = "convert it with: ffmpeg -i FILE out.wav"


@dataclass(frozen=True)
class Headerless:
    """How to read audio that has no header."""

    rate_hz: int = SAMPLE_RATE_HZ
    channels: int = 1
    encoding: str | None = None
    """By default the one that a suffix such as .alaw names, or else s16le."""


def has_header(start: bytes) -> bool:
    return start.startswith((b"RIFF", b"#!AMR", *_LIBSNDFILE_MARKS))


def find_recordings(path: Path) -> list[Path]:
    """A file itself, or the audio files anywhere in a folder."""
    if not path.is_dir():
        return [path]
    files = (file for file in path.rglob("*") if file.suffix.lower() in AUDIO_SUFFIXES and not file.is_dir())
    return sorted(file for file in files if not file.name.startswith("._"))


def read_recording(path: Path, headerless: Headerless | None = None) -> Iterator[Floats]:
    """Blocks on the 16-bit scale with one column per channel. "-" is standard input.

    A file that is damaged part-way gives what it has, and then raises AudioError.
    """
    try:
        with contextlib.ExitStack() as stack:
            stream = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            rate_hz, channels, blocks = _open(stream, path.suffix.lower(), headerless or Headerless(), stack)
            if not (RATES_HZ[0] <= rate_hz <= RATES_HZ[1] and 1 <= channels <= MAX_CHANNELS):
                limits = f"{RATES_HZ[0]} to {RATES_HZ[1]} Hz and {MAX_CHANNELS} channels"
                raise AudioError(f"it has {channels} channels at {rate_hz} Hz; the limits are {limits}")
            yield from _resampled(blocks, rate_hz, channels)
    except OSError as error:
        raise AudioError(f"cannot read {path}: {error.strerror}") from None
    except soundfile.LibsndfileError as error:
        raise AudioError(f"{path}: damaged, cut short or of an unknown kind ({error.error_string})") from None
    except AudioError as error:
        raise AudioError(f"{path}: {error}") from None


def read_channel(path: Path, channel: int = 0) -> Pcm:
    """One whole channel, for audio that is known to be short."""
    blocks = [block[:, channel].copy() for block in read_recording(path)]
    if not blocks:
        raise AudioError(f"{path} holds no samples")
    return to_pcm(np.concatenate(blocks))


def _open(
    stream: IO[bytes], suffix: str, headerless: Headerless, stack: contextlib.ExitStack
) -> tuple[int, int, Iterator[Floats]]:
    start = stream.read(12)
    if not start:
        raise AudioError("the file is empty")
    if start.startswith(b"RIFF") and start.endswith(b"WAVE"):
        return _open_wave(stream, wave.read_header(stream, start), stack)
    if start.startswith(b"#!AMR\n"):
        return SAMPLE_RATE_HZ, 1, _amr_blocks(stream, start[6:])
    # Two bytes are a weak mark, and samples can begin with them.
    may_be_mp3 = suffix == ".mp3" or (start.startswith(_MP3_MARKS) and suffix not in HEADERLESS_SUFFIXES)
    if start.startswith(_LIBSNDFILE_MARKS) or (may_be_mp3 and not headerless.encoding):
        return _open_container(_seekable(stream, start, stack), stack)
    if suffix == ".gsm":
        layout = {"format": "RAW", "subtype": "GSM610", "samplerate": SAMPLE_RATE_HZ, "channels": 1}
        return _open_container(_seekable(stream, start, stack), stack, **layout)
    if not headerless.encoding:
        start += stream.read(1000)
        _refuse_other_content(start, suffix)
    encoding = headerless.encoding or _G711_SUFFIXES.get(suffix, "s16le")
    rate_hz, channels = headerless.rate_hz, headerless.channels
    return rate_hz, channels, _raw_blocks(stream, start, rate_hz, channels, encoding, sys.maxsize)


def _refuse_other_content(start: bytes, suffix: str) -> None:
    if start.startswith(_OTHER_MARKS) or start[4:8] == b"ftyp":
        raise AudioError(f"this format is not supported; if it is audio, {_CONVERT}")
    if suffix in _CONTAINER_SUFFIXES:
        raise AudioError(f"it has no valid {suffix} header; if it is headerless, give --encoding, or else {_CONVERT}")
    is_text = b" " in start or b"\n" in start
    is_text = is_text and "".join(start.decode("utf-8", "replace")[:-1].split()).replace("\ufffd", "\0").isprintable()
    if is_text and suffix not in AUDIO_SUFFIXES:
        raise AudioError("this is text, not audio")


def _open_wave(
    stream: IO[bytes], header: wave.WaveHeader, stack: contextlib.ExitStack
) -> tuple[int, int, Iterator[Floats]]:
    # A pipe cannot know its length when it writes the header.
    size = wave.true_data_bytes(stream, header) if stream.seekable() else sys.maxsize
    if header.encoding:
        blocks = _raw_blocks(stream, b"", header.rate_hz, header.channels, header.encoding, size)
        return header.rate_hz, header.channels, blocks
    if size != header.data_bytes:
        stream = _copied(stream, header.content, stack)
        size = min(size, stream.seek(0, os.SEEK_END) - len(header.content))
        stream.seek(0)
        stream.write(header.resized(size))
    return _open_container(stream, stack)


def _seekable(stream: IO[bytes], start: bytes, stack: contextlib.ExitStack) -> IO[bytes]:
    return stream if stream.seekable() else _copied(stream, start, stack)


def _copied(stream: IO[bytes], start: bytes, stack: contextlib.ExitStack) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.write(start)
    shutil.copyfileobj(stream, copy)
    return copy


def _open_container(
    stream: IO[bytes], stack: contextlib.ExitStack, **layout: object
) -> tuple[int, int, Iterator[Floats]]:
    stream.flush()
    os.lseek(stream.fileno(), 0, os.SEEK_SET)
    # libsndfile closes a descriptor that it cannot read, so it gets one of its own.
    sound = stack.enter_context(_Unseekable(os.dup(stream.fileno()), **layout))

    def blocks() -> Iterator[Floats]:
        # Short reads, because a decoding error takes the whole read with it.
        while len(block := sound.read(sound.samplerate // 8, "float32", always_2d=True)):
            yield block

    return sound.samplerate, sound.channels, blocks()


class _Unseekable(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read, which breaks MP3's bit reservoir and a FLAC file of unknown length."""

    def seekable(self) -> bool:
        return False


def _raw_blocks(
    stream: IO[bytes], start: bytes, rate_hz: int, channels: int, encoding: str, limit_bytes: int
) -> Iterator[Floats]:
    subtype, endian, sample_bytes = ENCODINGS[encoding]
    layout = {"format": "RAW", "subtype": subtype, "endian": endian, "samplerate": rate_hz, "channels": channels}
    block_bytes = int(BLOCK_S * rate_hz) * channels * sample_bytes
    while data := start + stream.read(min(block_bytes - len(start), limit_bytes)):
        start, limit_bytes = b"", limit_bytes - len(data)
        yield soundfile.read(io.BytesIO(data), dtype="float32", always_2d=True, **layout)[0]


def _amr_blocks(stream: IO[bytes], start: bytes) -> Iterator[Floats]:
    decoder, pending = amr.AmrDecoder(), start
    while more := stream.read(1024):
        pending += more
        frames = []
        while pending and len(pending) >= (size := amr.FRAME_BYTES[pending[0] >> 3 & 15]):
            frames.append(decoder.decode(pending[:size]))
            pending = pending[size:]
        if frames:
            yield np.concatenate(frames).astype(np.float32)[:, None] / FULL_SCALE


def _resampled(blocks: Iterable[Floats], rate_hz: int, channels: int) -> Iterator[Floats]:
    resampler = None if rate_hz == SAMPLE_RATE_HZ else soxr.ResampleStream(rate_hz, SAMPLE_RATE_HZ, channels)
    for block in blocks:
        # A float file can hold anything: samples on the 16-bit scale already, infinities, not-a-number.
        np.nan_to_num(block, copy=False, posinf=0, neginf=0)
        if np.abs(block).max(initial=0) < 64:
            block *= FULL_SCALE
        block = np.clip(block, -64 * FULL_SCALE, 64 * FULL_SCALE)
        yield resampler.resample_chunk(block) if resampler else block
    if resampler:
        yield resampler.resample_chunk(np.empty((0, channels), np.float32), last=True)
