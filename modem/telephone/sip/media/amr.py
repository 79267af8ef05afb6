"""AMR and AMR-WB as RTP carries them (RFC 4867): both packings, and the rules for changing mode."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.cards.resample import FrameResampler
from modem.audio.codecs import amr, amr_wb
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.sip.media.payload import FRAME_MS, Piece
from modem.telephone.sip.media.sdp import Format
from modem.telephone.sip.message.syntax import number

# By frame type (TS 26.101 table 1a, TS 26.201 table 2). The last two are a lost frame and no data.
FRAME_BITS: dict[str, Sequence[int | None]] = {
    "amr": (95, 103, 118, 134, 148, 159, 204, 244, 39, 43, 38, 37, None, None, 0, 0),
    "amr-wb": (132, 177, 253, 285, 317, 365, 397, 461, 477, 40, None, None, None, None, 0, 0),
}
SPEECH_MODES = {"amr": 8, "amr-wb": 9}
NO_MODE_REQUEST = 15
MAX_FRAMES = 50
# We can keep to any period that a gateway asks for, and we send no frame twice.
OUR_OPTIONS = "mode-change-capability=2;max-red=0"
PACKETS_TO_CHANGE_PACKING = 3

_REQUEST_BITS = 4
_ENTRY_BITS = 6
_MORE_FOLLOW = 32  # in an entry of the table of contents
_GOOD = 4  # in the first byte of a stored frame


class AmrPayload(NamedTuple):
    mode_request: int
    frames: list[bytes]
    """As a file holds them (RFC 4867 clause 5.3). A damaged payload has none."""

    @property
    def is_good(self) -> bool:
        return bool(self.frames) and all(frame[0] & _GOOD for frame in self.frames)


_DAMAGED = AmrPayload(NO_MODE_REQUEST, [])


def frame_type(frame: bytes) -> int:
    return frame[0] >> 3 & 15


def unpack_amr(payload: bytes, name: str, octet_aligned: bool) -> AmrPayload:
    bits = int.from_bytes(payload)
    bits_left = 8 * len(payload)

    def take(count: int) -> int:
        nonlocal bits_left
        if count > bits_left:
            raise EOFError
        bits_left -= count
        value = (bits >> bits_left) & ((1 << count) - 1)
        if octet_aligned:
            bits_left -= bits_left % 8
        return value

    try:
        mode_request = take(_REQUEST_BITS)
        entries = [take(_ENTRY_BITS)]
        while entries[-1] & _MORE_FOLLOW and len(entries) < MAX_FRAMES:
            entries.append(take(_ENTRY_BITS))
        frames = []
        for entry in entries:
            header = bytes([(entry & ~_MORE_FOLLOW) << 2])
            size_bits = FRAME_BITS[name][frame_type(header)]
            if size_bits is None:
                return _DAMAGED
            padded = take(size_bits) << (-size_bits % 8)
            frames.append(header + padded.to_bytes((size_bits + 7) // 8))
    except EOFError:
        return _DAMAGED
    return AmrPayload(mode_request, frames) if bits_left < 8 else _DAMAGED


def pack_amr(frames: Sequence[bytes], name: str, octet_aligned: bool) -> bytes:
    fields = [(NO_MODE_REQUEST, _REQUEST_BITS)]
    for count, frame in enumerate(frames, 1):
        entry = frame[0] >> 2 & 31
        fields.append((entry | _MORE_FOLLOW if count < len(frames) else entry, _ENTRY_BITS))
    for frame in frames:
        size_bits = FRAME_BITS[name][frame_type(frame)] or 0
        fields.append((int.from_bytes(frame[1:]) >> (-size_bits % 8), size_bits))
    bits = 0
    length_bits = 0
    for value, size_bits in fields:
        padding = -size_bits % 8 if octet_aligned else 0
        bits = (bits << size_bits | value) << padding
        length_bits += size_bits + padding
    return (bits << (-length_bits % 8)).to_bytes((length_bits + 7) // 8)


def is_octet_aligned(agreed: Format) -> bool:
    return agreed.parameters.get("octet-align") == "1"


def mode_set(agreed: Format) -> list[int]:
    modes = list(range(SPEECH_MODES[agreed.name]))
    listed = agreed.parameters.get("mode-set")
    if not listed:
        return modes
    wanted = [number(each) for each in listed.split(",")]
    return [mode for mode in modes if mode in wanted]


def is_supported(offered: Format) -> bool:
    needs_more = any(offered.parameters.get(name, "0") != "0" for name in ("crc", "robust-sorting", "interleaving"))
    return not needs_more and bool(mode_set(offered))


def answered_options(offered: Format) -> str:
    """Those that an answer must repeat, and none of the peer's own text."""
    options = []
    if is_octet_aligned(offered):
        options.append("octet-align=1")
    if "mode-set" in offered.parameters:
        options.append(f"mode-set={','.join(map(str, mode_set(offered)))}")
    if offered.parameters.get("mode-change-period") == "2":
        options.append("mode-change-period=2")
    if offered.parameters.get("mode-change-neighbor") == "1":
        options.append("mode-change-neighbor=1")
    return ";".join([*options, OUR_OPTIONS])


def payload_bytes(agreed: Format, mode: int, frames: int) -> int:
    speech_bits = FRAME_BITS[agreed.name][mode] or 0
    if is_octet_aligned(agreed):
        return 1 + frames * (1 + (speech_bits + 7) // 8)
    return (_REQUEST_BITS + frames * (_ENTRY_BITS + speech_bits) + 7) // 8


class ModeControl:
    """Chooses the mode of each frame that we send: the highest that the SDP and the peer's latest request allow."""

    def __init__(self, agreed: Format) -> None:
        self._modes = mode_set(agreed)
        self._period_frames = 2 if agreed.parameters.get("mode-change-period") == "2" else 1
        self._neighbours_only = agreed.parameters.get("mode-change-neighbor") == "1"
        self._highest = self._modes[-1]
        self._requested = self._modes[-1]
        self._mode = self._modes[-1]
        self._frames = 0

    def limit(self, highest: int | None) -> None:
        """From the bandwidth that the peer allows."""
        self._highest = self._modes[-1] if highest is None else highest
        if not self._frames:
            self._mode = self._highest

    def take_request(self, mode_request: int) -> None:
        """One that is outside the mode set is ignored (clause 4.3.1)."""
        if mode_request == NO_MODE_REQUEST:
            self._requested = self._modes[-1]
        elif mode_request in self._modes:
            self._requested = mode_request

    def next_mode(self) -> int:
        wanted = min(self._requested, self._highest)
        if wanted != self._mode and self._frames % self._period_frames == 0:
            if self._neighbours_only:
                step = 1 if wanted > self._mode else -1
                wanted = self._modes[self._modes.index(self._mode) + step]
            self._mode = wanted
        self._frames += 1
        return self._mode


class Amr:
    """Sends without pauses. If the peer keeps using the other packing than was agreed, we use that too."""

    unit_ms = FRAME_MS

    def __init__(self, agreed: Format) -> None:
        self.octet_aligned = is_octet_aligned(agreed)
        self.modes = ModeControl(agreed)
        self._name = agreed.name
        self._wide = agreed.name == "amr-wb"
        self._packets_in_other_packing = 0
        self.ticks_per_sample = 2 if self._wide else 1

    def split(self, payload: bytes) -> list[Piece]:
        mode_request, frames = self._unpack(payload)
        if frames:
            self.modes.take_request(mode_request)
        # A frame with no bits leaves its place free, for a copy that a later packet may bring.
        return [(FRAME_SAMPLES, frame if len(frame) > 1 else None) for frame in frames]

    def decode(self, piece: bytes | None) -> Floats:
        return self._down.convert(self._decoder.decode(piece).astype(np.float32)[:, None])[:, 0]

    def conceal(self) -> Floats:
        return self.decode(None)

    def encode(self, frame: Pcm) -> bytes:
        if self._wide:
            frame = to_pcm(self._up.convert(frame.astype(np.float32)[:, None])[:, 0])
        return pack_amr([self._encoder.encode(frame, self.modes.next_mode())], self._name, self.octet_aligned)

    def join(self, payloads: Sequence[bytes]) -> bytes:
        frames = []
        for payload in payloads:
            # The packing may have changed since the first of them was made.
            unpacked = unpack_amr(payload, self._name, self.octet_aligned)
            frames += unpacked.frames or unpack_amr(payload, self._name, not self.octet_aligned).frames
        return pack_amr(frames, self._name, self.octet_aligned)

    def _unpack(self, payload: bytes) -> AmrPayload:
        """A payload's length fits only one packing. Where it fits both, the wrong one reads as a bad frame."""
        as_agreed = unpack_amr(payload, self._name, self.octet_aligned)
        if as_agreed.is_good:
            self._packets_in_other_packing = 0
            return as_agreed
        otherwise = unpack_amr(payload, self._name, not self.octet_aligned)
        if not otherwise.is_good:
            return as_agreed
        self._packets_in_other_packing += 1
        if self._packets_in_other_packing == PACKETS_TO_CHANGE_PACKING:
            self._packets_in_other_packing = 0
            self.octet_aligned = not self.octet_aligned
        return otherwise

    @cached_property
    def _encoder(self) -> amr.AmrEncoder | amr_wb.AmrWbEncoder:
        return amr_wb.AmrWbEncoder(dtx=False) if self._wide else amr.AmrEncoder(dtx=False)

    @cached_property
    def _decoder(self) -> amr.AmrDecoder | amr_wb.AmrWbDecoder:
        return amr_wb.AmrWbDecoder() if self._wide else amr.AmrDecoder()

    @cached_property
    def _down(self) -> FrameResampler:
        return FrameResampler(self.ticks_per_sample * FRAME_SAMPLES, FRAME_SAMPLES, 1)

    @cached_property
    def _up(self) -> FrameResampler:
        return FrameResampler(FRAME_SAMPLES, self.ticks_per_sample * FRAME_SAMPLES, 1)
