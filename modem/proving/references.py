"""Recordings to prove tables with: loose ones, captured calls, or the files of TS 26.269's archive."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np

from modem.arrays import Floats
from modem.audio.files.recordings import AUDIO_SUFFIXES, HEADERLESS_SUFFIXES, Headerless, has_header, read_recording
from modem.capture.calls import CapturedCall
from modem.capture.pcap import is_capture
from modem.capture.reader import Capture
from modem.capture.sound import both_directions
from modem.errors import AudioError, TableError
from modem.host.archives import MAX_ARCHIVE_BYTES, Unpacker, files_in
from modem.host.files import decode_text, read_bytes
from modem.phy.waveforms import SAMPLE_RATE_HZ, SYNC_SAMPLES

LONGEST_S = 600
MOST_CAPTURED_CALLS = 200
# Shorter bytes could be in a text by chance.
SHORTEST_KNOWN_BYTES = 16
_ZIP_MARK = b"PK\3\4"
_DOCUMENT_MARKS = (b"\xd0\xcf\x11\xe0", _ZIP_MARK, b"%PDF", b"MZ", b"\x7fELF", b"{\\rtf")
_WORD = re.compile(r"(?<![\w.])-?(?:0x)?[0-9a-f]+(?![\w.])")


@dataclass(frozen=True)
class Reference:
    name: str
    channels: Callable[[], list[Floats]]
    """Raises AudioError."""


@dataclass
class References:
    recordings: list[Reference] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _texts: list[tuple[str, list[str]]] = field(default_factory=list)

    def mention(self, payload: bytes) -> str | None:
        """The name of a file that has these bytes, as hex, decimal numbers or themselves."""
        digits = payload.rstrip(b"\0").hex()
        if len(digits) < 2 * SHORTEST_KNOWN_BYTES:
            return None
        for name, forms in self._texts:
            if any(digits in form for form in forms):
                return name
        return None

    def add(self, path: Path, headerless: Headerless) -> None:
        for file in files_in(path) if path.is_dir() else [path]:
            self._add_file(file, headerless)

    def _add_file(self, path: Path, headerless: Headerless) -> None:
        if is_capture(path):
            self._add_capture(str(path), path)
        elif path.is_file() and path.suffix.lower() in (".zip", "") and _starts(path, _ZIP_MARK):
            try:
                for name, data in Unpacker().members(read_bytes(path, MAX_ARCHIVE_BYTES)):
                    self._add_data(name, data, headerless)
            except TableError as error:
                raise TableError(f"{path}: {error}") from None
        elif not path.is_file() or path.stat().st_size > MAX_ARCHIVE_BYTES:
            # It is read now, since a pipe can be read only once.
            channels = self._channels(str(path), read_recording(path, headerless))
            self.recordings.append(Reference(str(path), lambda: channels))
        else:
            self._add_data(str(path), read_bytes(path, MAX_ARCHIVE_BYTES), headerless, path.read_bytes)

    def _add_capture(self, name: str, path: Path) -> None:
        """Each call that has sound is a recording of both its directions."""
        capture = Capture(path)
        with_sound = 0
        try:
            for call in capture.calls():
                if not any(hop.flow.has_sound for hop in call.hops):
                    continue
                with_sound += 1
                if with_sound <= MOST_CAPTURED_CALLS:
                    title = f"{name}, call {call.number}"
                    self.recordings.append(Reference(title, partial(self._channels_of_call, title, call)))
        except AudioError as error:
            self.notes.append(str(error))
        self.notes += [f"{name}: {note}" for note in capture.notes]
        if not with_sound:
            self.notes.append(f"{name}: the capture has no call with sound that can be decoded")
        elif with_sound > MOST_CAPTURED_CALLS:
            self.notes.append(f"{name}: only {MOST_CAPTURED_CALLS} of its {with_sound} calls are used")

    def _channels_of_call(self, name: str, call: CapturedCall) -> list[Floats]:
        return self._channels(name, both_directions(call, min(hop.flow.began for hop in call.hops)))

    def _add_data(
        self, name: str, data: bytes, headerless: Headerless, again: Callable[[], bytes] | None = None
    ) -> None:
        """`again` reads it anew, so that a folder is never held in memory."""
        suffix = PurePosixPath(name).suffix.lower()
        text = None if has_header(data) else _as_text(data)
        if text is not None:
            self._texts.append((name, _byte_forms(text)))
        elif len(data) < 2 * SYNC_SAMPLES and not has_header(data):
            self._texts.append((name, [data.hex()]))
        elif data.startswith(_DOCUMENT_MARKS) and suffix not in AUDIO_SUFFIXES:
            self.passed_over.append(name)
        else:
            self.recordings.append(Reference(name, partial(self._read, name, again or (lambda: data), headerless)))

    def _read(self, name: str, data: Callable[[], bytes], headerless: Headerless) -> list[Floats]:
        content = data()
        suffix = PurePosixPath(name).suffix.lower()
        if not (has_header(content) or headerless.encoding or suffix in AUDIO_SUFFIXES - HEADERLESS_SUFFIXES):
            headerless = Headerless(headerless.rate_hz, headerless.channels, _byte_order(content))
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch, "recording")
            if suffix in AUDIO_SUFFIXES:
                copy = copy.with_suffix(suffix)
            copy.write_bytes(content)
            try:
                return self._channels(name, read_recording(copy, headerless))
            except AudioError as error:
                raise AudioError(str(error).replace(str(copy), name)) from None

    def _channels(self, name: str, blocks: Iterator[Floats]) -> list[Floats]:
        kept: list[Floats] = []
        samples = 0
        for block in blocks:
            kept.append(block)
            samples += len(block)
            if samples > LONGEST_S * SAMPLE_RATE_HZ:
                note = f"{name}: only its first {LONGEST_S} s are used"
                if note not in self.notes:
                    self.notes.append(note)
                break
        if not kept:
            return []
        return [np.ascontiguousarray(each, np.float32) for each in np.concatenate(kept).T]


def gather(paths: Sequence[Path], headerless: Headerless) -> References:
    references = References()
    for path in paths:
        references.add(path, headerless)
    return references


def _starts(path: Path, mark: bytes) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(mark)) == mark


def _byte_order(data: bytes) -> str:
    """In the wrong one, the least significant bits become the loudest, and the sound is far rougher."""
    whole = data[: len(data) // 2 * 2]
    roughness = {
        order: np.abs(np.diff(np.frombuffer(whole, kind).astype(np.float32))).sum()
        for order, kind in (("s16le", "<i2"), ("s16be", ">i2"))
    }
    return min(roughness, key=lambda order: roughness[order])


def _as_text(data: bytes) -> str | None:
    start = decode_text(data[:4096], "", ascii_suffices=True)
    plain = sum(character.isascii() and (character.isprintable() or character in "\t\n") for character in start)
    is_text = plain > 0.95 * len(start) and (" " in start or "\n" in start or start.isalnum())
    return decode_text(data, "", ascii_suffices=True).lower() if is_text and data[:4096].strip(b"\0") else None


def _byte_forms(text: str) -> list[str]:
    """As hex digits: its words read as hex, and as decimal bytes."""
    words = _WORD.findall(text)
    as_hex = "".join(word.lstrip("-").removeprefix("0x").zfill(2) for word in words)
    small = (int(word) if re.fullmatch(r"-?[0-9]{1,3}", word) else 999 for word in words)
    return [as_hex, "".join(f"{value % 256:02x}" if -128 <= value < 256 else "--" for value in small)]
