"""Recordings as people have them, streamed as blocks of 8 kHz samples. The content decides the format, not the name."""

import contextlib
import io
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import soundfile
import soxr

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.codecs import amr
from modem.audio.codecs.trunk_codecs import G729_FRAME_BYTES, G722Decoder, G729Decoder
from modem.audio.files import ffmpeg, sizes, wave
from modem.errors import AudioError, note
from modem.phy.waveforms import SAMPLE_RATE_HZ

CAPTURE_SUFFIXES = {".pcap", ".pcapng", ".cap", ".ntar"}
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
HEADERLESS_SUFFIXES = {".pcm", ".raw", ".s16", ".sw"}
_SLIN_RATES_HZ = {"": 8000, "44": 44100, **{str(khz): 1000 * khz for khz in (12, 16, 24, 32, 48, 96, 192)}}
# As Asterisk and FreeSWITCH name them: the encoding, and the rate.
_STATED_FORMS = {
    **dict.fromkeys((".al", ".alaw", ".alw", ".pcma", ".g711a"), ("alaw", SAMPLE_RATE_HZ)),
    **dict.fromkeys((".ul", ".ulaw", ".ulw", ".mu", ".pcmu", ".g711u"), ("ulaw", SAMPLE_RATE_HZ)),
    **{f".{name}{khz}": ("s16le", hz) for name in ("sln", "slin") for khz, hz in _SLIN_RATES_HZ.items()},
    **{f".r{khz}": ("s16le", 1000 * khz) for khz in (8, 16, 24, 32, 48)},
}
_CODED_SUFFIXES = (".gsm", ".g722", ".g729")
_CONTAINER_SUFFIXES = {".wav", ".wave", ".w64", ".flac", ".au", ".snd", ".mp3", ".ogg", ".oga", ".opus", ".amr"}
_CONTAINER_SUFFIXES |= {".aif", ".aiff", ".aifc", ".caf", ".m4a", ".aac", ".awb", ".wma", ".3gp", ".wav49", ".wav16"}
_CONTAINER_SUFFIXES |= {".rf64", ".mp4", ".mov", ".mka", ".mkv", ".webm", ".wv", ".spx", ".ac3", ".mp2"}
AUDIO_SUFFIXES = {*HEADERLESS_SUFFIXES, *_STATED_FORMS, *_CODED_SUFFIXES, *_CONTAINER_SUFFIXES, *CAPTURE_SUFFIXES}
_LIBSNDFILE_MARKS = (b"fLaC", b".snd", b"dns.", b"OggS", b"ID3", b"FORM", b"caff", b"riff", b"RF64", b"RIFX", b"NIST")
_MP3_MARKS = (b"\xff\xfb", b"\xff\xfa", b"\xff\xf3", b"\xff\xf2", b"\xff\xe3", b"\xff\xe2")
_OTHER_AUDIO = {
    b"#!AMR": "wide-band or multi-channel AMR",
    b"\x1a\x45\xdf\xa3": "Matroska",
    b"RIFF": "RIFF",
    b"0&\xb2u": "ASF",
    b"wvpk": "WavPack",
}
_NO_AUDIO = {b"PK\3\4": "zip", b"%PDF": "PDF", b"\x89PNG": "PNG", b"\xff\xd8\xff": "JPEG", b"\x1f\x8b\x08": "gzip"}
_MOST_NAMED = 20
_Opened = tuple[int, int, Iterator[Floats]]
"""The rate, the number of channels, and blocks with a full scale of 1."""


@dataclass(frozen=True)
class Headerless:
    """How to read audio that has no header."""

    rate_hz: int = SAMPLE_RATE_HZ
    channels: int = 1
    encoding: str | None = None
    """By default the one that a suffix such as .alaw names, or else s16le."""


def has_header(start: bytes) -> bool:
    return start.startswith((b"BW64", *_OTHER_AUDIO, *_LIBSNDFILE_MARKS)) or start[4:8] == b"ftyp"


def find_recordings(path: Path) -> list[Path]:
    """A file itself, or the audio files anywhere in a folder."""
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.rglob("*") if not file.is_dir())
    found = [
        file
        for file in files
        if not file.name.startswith("._") and (file.suffix.lower() in AUDIO_SUFFIXES or has_header(_start_of(file)))
    ]
    if others := sorted({*files} - {*found}):
        names = ", ".join(str(file.relative_to(path)) for file in others[:_MOST_NAMED]) + (
            ", ..." if len(others) > _MOST_NAMED else ""
        )
        note(f"{path}: {len(others)} files are passed over as no audio; name one to have it tried: {names}")
    return found


def _start_of(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(12)
    return b""


def form_is_assumed(path: Path, headerless: Headerless) -> bool:
    """Neither a header, the suffix nor the user says how this file is to be read."""
    start = _start_of(path)
    suffix = path.suffix.lower()
    named = suffix in AUDIO_SUFFIXES and suffix not in HEADERLESS_SUFFIXES
    return bool(start) and headerless == Headerless() and not (named or has_header(start))


def read_recording(path: Path, headerless: Headerless | None = None) -> Generator[Floats, None, None]:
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
        more = "; ffmpeg, if installed, reads more kinds" if not ffmpeg.is_installed() else ""
        raise AudioError(f"{path}: damaged, cut short or of an unknown kind ({error.error_string}){more}") from None
    except AudioError as error:
        raise AudioError(f"{path}: {error}") from None


def read_channel(path: Path, channel: int = 0) -> Pcm:
    """One whole channel, for audio that is known to be short."""
    blocks = [block[:, channel].copy() for block in read_recording(path)]
    if not blocks:
        raise AudioError(f"{path} holds no samples")
    return to_pcm(np.concatenate(blocks))


def _open(stream: IO[bytes], suffix: str, headerless: Headerless, stack: contextlib.ExitStack) -> _Opened:
    start = stream.read(12)
    if not start:
        raise AudioError("the file is empty")
    if wave.is_wave(start):
        return _open_wave(stream, wave.read_header(stream, start), stack)
    if start.startswith(b"#!AMR\n"):
        return SAMPLE_RATE_HZ, 1, _amr_blocks(stream, start[6:])
    # Two bytes are a weak mark, and samples can begin with them.
    is_bare = suffix in (*HEADERLESS_SUFFIXES, *_STATED_FORMS, *_CODED_SUFFIXES)
    may_be_mp3 = suffix == ".mp3" or (start.startswith(_MP3_MARKS) and not is_bare)
    if start.startswith(_LIBSNDFILE_MARKS) or (may_be_mp3 and not headerless.encoding):
        return _open_container(_with_true_sizes(_seekable(stream, start, stack), stack), stack)
    if suffix == ".gsm":
        layout = {"format": "RAW", "subtype": "GSM610", "samplerate": SAMPLE_RATE_HZ, "channels": 1}
        return _open_container(_seekable(stream, start, stack), stack, **layout)
    if suffix in _CODED_SUFFIXES and not headerless.encoding:
        return _open_coded(stream, start, suffix)
    if not headerless.encoding:
        start += stream.read(1000)
        _refuse_other_content(start, suffix)
        kind = "MP4" if start[4:8] == b"ftyp" else _named(start, _OTHER_AUDIO)
        expected = bool(kind or suffix in _CONTAINER_SUFFIXES)
        if expected or (not is_bare and stream.seekable()):
            stream = _seekable(stream, start, stack)
            if opened := _through_ffmpeg(stream, stack, surely=not kind and suffix != ".aac"):
                return opened
            stream.seek(len(start))
        advice = "ffmpeg finds no sound in it" if ffmpeg.is_installed() else "ffmpeg, if installed, reads more kinds"
        if kind:
            raise AudioError(f"this is {kind}, which is not supported; {advice}")
        if expected:
            raise AudioError(f"it has no valid {suffix} header, and {advice}; if it is headerless, give --encoding")
    encoding, rate_hz = _STATED_FORMS.get(suffix, ("s16le", SAMPLE_RATE_HZ))
    rate_hz = rate_hz if headerless.rate_hz == SAMPLE_RATE_HZ else headerless.rate_hz
    channels = headerless.channels
    return (
        rate_hz,
        channels,
        _raw_blocks(stream, start, rate_hz, channels, headerless.encoding or encoding, sys.maxsize),
    )


def _named(start: bytes, marks: dict[bytes, str]) -> str | None:
    return next((name for mark, name in marks.items() if start.startswith(mark)), None)


def _refuse_other_content(start: bytes, suffix: str) -> None:
    if kind := _named(start, _NO_AUDIO):
        raise AudioError(f"this is a {kind} file, which is not supported; if it holds audio, unpack that first")
    is_text = b" " in start or b"\n" in start
    is_text = is_text and "".join(start.decode("utf-8", "replace")[:-1].split()).replace("\ufffd", "\0").isprintable()
    if is_text and suffix not in AUDIO_SUFFIXES:
        raise AudioError("this is text, not audio")


def _through_ffmpeg(file: IO[bytes], stack: contextlib.ExitStack, surely: bool = False) -> _Opened | None:
    file.flush()
    if not (ffmpeg.is_installed() and ffmpeg.recognises(file, surely)):
        return None
    pipe = stack.enter_context(ffmpeg.as_wave(file))
    return _open_wave(pipe, wave.read_header(pipe, pipe.read(12)), stack)


def _open_coded(stream: IO[bytes], start: bytes, suffix: str) -> _Opened:
    def chunks(size: int) -> Iterator[bytes]:
        first = start + stream.read(size - len(start))
        return itertools.chain([first], iter(lambda: stream.read(size), b""))

    if suffix == ".g722":
        rate_hz = 2 * SAMPLE_RATE_HZ
        samples = map(G722Decoder().decode, chunks(4000))
    else:
        decode = G729Decoder().decode
        size = G729_FRAME_BYTES
        frames = ([decode(chunk[at : at + size]) for at in range(0, len(chunk), size)] for chunk in chunks(50 * size))
        rate_hz = SAMPLE_RATE_HZ
        samples = map(np.concatenate, frames)
    return rate_hz, 1, (block.astype(np.float32)[:, None] / FULL_SCALE for block in samples)


def _with_true_sizes(stream: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
    file_bytes = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    header = sizes.mended(stream.read(sizes.HEADER_BYTES), file_bytes)
    return _copied(stream, header, stack) if header else stream


def _open_wave(stream: IO[bytes], header: wave.WaveHeader, stack: contextlib.ExitStack) -> _Opened:
    # A pipe cannot know its length when it writes the header.
    size = wave.true_data_bytes(stream, header) if stream.seekable() else sys.maxsize
    if header.encoding:
        blocks = _raw_blocks(stream, b"", header.rate_hz, header.channels, header.encoding, size)
        return header.rate_hz, header.channels, blocks
    if size != header.data_bytes or not header.content.startswith(b"RIFF"):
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


def _open_container(stream: IO[bytes], stack: contextlib.ExitStack, **layout: object) -> _Opened:
    stream.flush()
    os.lseek(stream.fileno(), 0, os.SEEK_SET)
    # libsndfile closes a descriptor that it cannot read, so it gets one of its own.
    try:
        sound = stack.enter_context(_Unseekable(os.dup(stream.fileno()), **layout))
    except soundfile.LibsndfileError:
        if opened := _through_ffmpeg(stream, stack):
            return opened
        raise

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
        start = b""
        limit_bytes = limit_bytes - len(data)
        yield soundfile.read(io.BytesIO(data), dtype="float32", always_2d=True, **layout)[0]


def _amr_blocks(stream: IO[bytes], start: bytes) -> Iterator[Floats]:
    decoder = amr.AmrDecoder()
    pending = start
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
