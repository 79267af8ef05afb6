"""The codecs as RTP carries them: G.711 (RFC 3551), and AMR and AMR-WB in both packings (RFC 4867)."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio import amr, amr_wb, g711
from modem.audio.resample import FrameResampler
from modem.link.stream import QUIET
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.sip.media.sdp import Format
from modem.telephone.sip.message.syntax import number

# G.711 comes first, because it harms the modem least and costs least.
OUR_FORMATS = (
    Format(8, "pcma"),
    Format(0, "pcmu"),
    Format(96, "amr-wb", 16000),
    Format(97, "amr-wb", 16000, "octet-align=1"),
    Format(98, "amr"),
    Format(99, "amr", 8000, "octet-align=1"),
)
G711_LAWS = {"pcma": "alaw", "pcmu": "ulaw"}
# By frame type (TS 26.101 table 1a, TS 26.201 table 2). The last two are a lost frame and no data.
FRAME_BITS: dict[str, Sequence[int | None]] = {
    "amr": (95, 103, 118, 134, 148, 159, 204, 244, 39, 43, 38, 37, None, None, 0, 0),
    "amr-wb": (132, 177, 253, 285, 317, 365, 397, 461, 477, 40, None, None, None, None, 0, 0),
}
MAX_AMR_FRAMES = 50
_MODES = {"amr": 8, "amr-wb": 9}
_NO_MODE_REQUEST = 15


class Decoder(Protocol):
    """For one call. Sound is at 8 kHz, whatever the codec's own rate."""

    ticks_per_sample: int

    def samples_in(self, payload: bytes) -> int:
        """0 if it is damaged."""

    def decode(self, payload: bytes) -> Floats: ...

    def conceal(self) -> Floats:
        """A frame in place of one that did not come."""


class Codec(Decoder, Protocol):
    def encode(self, frame: Pcm) -> bytes: ...


class G711:
    ticks_per_sample = 1

    def __init__(self, law: str) -> None:
        self._samples, self._codes = g711.samples(law), g711.codes(law)

    def samples_in(self, payload: bytes) -> int:
        return len(payload)

    def decode(self, payload: bytes) -> Floats:
        return self._samples.take(np.frombuffer(payload, np.uint8))

    def conceal(self) -> Floats:
        return QUIET

    def encode(self, frame: Pcm) -> bytes:
        return self._codes.take(frame.view(np.uint16)).tobytes()


def unpack_amr(payload: bytes, name: str, octet_aligned: bool) -> tuple[int, list[bytes]]:
    """The mode that is asked of us, and the frames as a file holds them. A damaged payload has none."""
    bits, left = int.from_bytes(payload), 8 * len(payload)

    def take(count: int) -> int:
        nonlocal left
        left -= count
        value = bits >> left & (1 << count) - 1  # ValueError past the end
        left -= left % 8 * octet_aligned
        return value

    try:
        request, entries = take(4), [take(6)]
        while entries[-1] & 32 and len(entries) < MAX_AMR_FRAMES:
            entries.append(take(6))
        frames = []
        for entry in entries:
            size = FRAME_BITS[name][entry >> 1 & 15]
            if size is None:
                return _NO_MODE_REQUEST, []
            frames.append(bytes([(entry & 31) << 2]) + (take(size) << -size % 8).to_bytes((size + 7) // 8))
    except ValueError:
        return _NO_MODE_REQUEST, []
    return (request, frames) if left < 8 else (_NO_MODE_REQUEST, [])


def pack_amr(frame: bytes, name: str, octet_aligned: bool) -> bytes:
    if octet_aligned:
        return bytes([_NO_MODE_REQUEST << 4]) + frame
    size = FRAME_BITS[name][frame[0] >> 3 & 15] or 0
    bits = (_NO_MODE_REQUEST << 6 | frame[0] >> 2 & 31) << size | int.from_bytes(frame[1:]) >> -size % 8
    return (bits << -(size + 10) % 8).to_bytes((size + 17) // 8)


class Amr:
    """Sends in the highest mode that the peer allows and asks for, and without pauses."""

    def __init__(self, agreed: Format) -> None:
        self._name, self._octet_aligned = agreed.name, agreed.parameters.get("octet-align") == "1"
        self._modes = _mode_set(agreed)
        self._mode, self._wide = max(self._modes), agreed.name == "amr-wb"
        self.ticks_per_sample = 1 + self._wide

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

    def samples_in(self, payload: bytes) -> int:
        return FRAME_SAMPLES * len(unpack_amr(payload, self._name, self._octet_aligned)[1])

    def decode(self, payload: bytes) -> Floats:
        request, frames = unpack_amr(payload, self._name, self._octet_aligned)
        self._mode = max((mode for mode in self._modes if mode <= request), default=min(self._modes))
        return np.concatenate([self._decoded(frame) for frame in frames])

    def conceal(self) -> Floats:
        return self._decoded(None)

    def encode(self, frame: Pcm) -> bytes:
        if self._wide:
            frame = to_pcm(self._up.convert(frame.astype(np.float32)[:, None])[:, 0])
        return pack_amr(self._encoder.encode(frame, self._mode), self._name, self._octet_aligned)

    def _decoded(self, frame: bytes | None) -> Floats:
        return self._down.convert(self._decoder.decode(frame).astype(np.float32)[:, None])[:, 0]


def usable(offered: Format) -> bool:
    return understood(offered) and installed(offered.name)


def understood(offered: Format) -> bool:
    if offered.channels != 1 or not any((offered.name, offered.rate_hz) == (f.name, f.rate_hz) for f in OUR_FORMATS):
        return False
    if offered.name in G711_LAWS:
        return True
    exotic = any(offered.parameters.get(name, "0") != "0" for name in ("crc", "robust-sorting", "interleaving"))
    return not exotic and bool(_mode_set(offered))


def answered(offered: Format) -> Format:
    """With the options that an answer must repeat, and none of the peer's own text."""
    options = ["octet-align=1"] * (offered.parameters.get("octet-align") == "1")
    if offered.name in _MODES and "mode-set" in offered.parameters:
        options.append(f"mode-set={','.join(map(str, _mode_set(offered)))}")
    return Format(offered.payload_type, offered.name, offered.rate_hz, ";".join(options))


def open_codec(agreed: Format) -> Codec:
    return G711(G711_LAWS[agreed.name]) if agreed.name in G711_LAWS else Amr(agreed)


@cache
def installed(name: str) -> bool:
    try:
        if name in _MODES:
            codec = Amr(next(each for each in OUR_FORMATS if each.name == name))
            codec.decode(codec.encode(to_pcm(QUIET)))
    except amr.CodecMissingError:
        return False
    return True


def _mode_set(offered: Format) -> list[int]:
    listed = offered.parameters.get("mode-set")
    return [mode for mode in range(_MODES[offered.name]) if not listed or mode in map(number, listed.split(","))]
