"""The codecs of a call, and those of them that RFC 3551 describes: G.711, G.722 and GSM full rate."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.cards.resample import FrameResampler
from modem.audio.codecs import g711, trunk_codecs
from modem.audio.codecs._g711 import Tables
from modem.audio.codecs.amr import CodecMissingError
from modem.link.stream import QUIET, SILENCE
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.sip.media import amr
from modem.telephone.sip.media.payload import FRAME_MS, Codec, Piece
from modem.telephone.sip.media.sdp import Format

# By their names in sip.codecs.
OUR_FORMATS = {
    "pcma": [Format(8, "pcma")],
    "pcmu": [Format(0, "pcmu")],
    "g722": [Format(9, "g722")],
    "amr-wb": [
        Format(96, "amr-wb", 16000, amr.OUR_OPTIONS),
        Format(97, "amr-wb", 16000, f"octet-align=1;{amr.OUR_OPTIONS}"),
    ],
    "amr": [Format(98, "amr", 8000, amr.OUR_OPTIONS), Format(99, "amr", 8000, f"octet-align=1;{amr.OUR_OPTIONS}")],
    "gsm-fr": [Format(3, "gsm")],
}
DEBIAN_PACKAGES = {
    "g722": "libspandsp2",
    "amr-wb": "libopencore-amrwb0 libvo-amrwbenc0",
    "amr": "libopencore-amrnb0",
    "gsm-fr": "libgsm1",
}
G711_NAMES = ("pcma", "pcmu")
_RATES_HZ = {each.name: each.rate_hz for formats in OUR_FORMATS.values() for each in formats}
_GSM_SIGNATURE = 0xD


class G711:
    """A byte for each sample."""

    ticks_per_sample = 1
    unit_ms = 10

    def __init__(self, law: str) -> None:
        self._tables = Tables(g711.samples(law), g711.codes(law))

    def split(self, payload: bytes) -> list[Piece]:
        return [(len(payload), payload)] if payload else []

    def decode(self, piece: bytes) -> Floats:
        return self._tables.decode(piece)

    def conceal(self) -> Floats:
        return QUIET

    def encode(self, frame: Pcm) -> bytes:
        return self._tables.encode(frame)

    def join(self, payloads: Sequence[bytes]) -> bytes:
        return b"".join(payloads)


class G722:
    """A byte for each two samples at 16 kHz."""

    ticks_per_sample = 1  # its RTP clock runs at 8 kHz, by an old mistake (RFC 3551 clause 4.5.2)
    unit_ms = 10

    def __init__(self) -> None:
        self._decoder = trunk_codecs.G722Decoder()
        self._encoder = trunk_codecs.G722Encoder()

    def split(self, payload: bytes) -> list[Piece]:
        return [(len(payload), payload)] if payload else []

    def decode(self, piece: bytes) -> Floats:
        wide = self._decoder.decode(piece).astype(np.float32)[:, None]
        frames = (wide[start : start + 2 * FRAME_SAMPLES] for start in range(0, len(wide), 2 * FRAME_SAMPLES))
        return np.concatenate([self._down.convert(frame)[:, 0] for frame in frames])

    def conceal(self) -> Floats:
        return QUIET

    def encode(self, frame: Pcm) -> bytes:
        wide = self._up.convert(frame.astype(np.float32)[:, None])[:, 0]
        return self._encoder.encode(to_pcm(wide))

    def join(self, payloads: Sequence[bytes]) -> bytes:
        return b"".join(payloads)

    @cached_property
    def _down(self) -> FrameResampler:
        return FrameResampler(2 * FRAME_SAMPLES, FRAME_SAMPLES, 1)

    @cached_property
    def _up(self) -> FrameResampler:
        return FrameResampler(FRAME_SAMPLES, 2 * FRAME_SAMPLES, 1)


class Gsm:
    """Frames of 33 bytes, each of which begins with a signature."""

    ticks_per_sample = 1
    unit_ms = FRAME_MS

    def __init__(self) -> None:
        self._decoder = trunk_codecs.GsmDecoder()
        self._encoder = trunk_codecs.GsmEncoder()

    def split(self, payload: bytes) -> list[Piece]:
        size = trunk_codecs.GSM_FRAME_BYTES
        frames = [payload[start : start + size] for start in range(0, len(payload) - size + 1, size)]
        if not any(frame[0] >> 4 == _GSM_SIGNATURE for frame in frames):
            return []
        return [(FRAME_SAMPLES, frame) for frame in frames]

    def decode(self, piece: bytes) -> Floats:
        return self._decoder.decode(piece).astype(np.float32)

    def conceal(self) -> Floats:
        return QUIET

    def encode(self, frame: Pcm) -> bytes:
        return self._encoder.encode(frame)

    def join(self, payloads: Sequence[bytes]) -> bytes:
        return b"".join(payloads)


_MAKERS: dict[str, Callable[[Format], Codec]] = {
    "pcma": lambda _: G711("alaw"),
    "pcmu": lambda _: G711("ulaw"),
    "g722": lambda _: G722(),
    "gsm": lambda _: Gsm(),
    "amr": amr.Amr,
    "amr-wb": amr.Amr,
}


def open_codec(agreed: Format) -> Codec:
    """Raises CodecMissingError, now or at first use, if its library is not installed."""
    return _MAKERS[agreed.name](agreed)


def is_amr(each: Format) -> bool:
    return each.name in amr.SPEECH_MODES


def understood(offered: Format) -> bool:
    """Whether we have code for it, whatever libraries are installed."""
    # Some senders give G.722 its true rate, and then count at 8 kHz like everybody else.
    rate_fits = _RATES_HZ.get(offered.name) == offered.rate_hz or (offered.name, offered.rate_hz) == ("g722", 16000)
    if offered.channels != 1 or not rate_fits:
        return False
    return not is_amr(offered) or amr.is_supported(offered)


def answered(offered: Format) -> Format:
    """As our answer has it."""
    options = amr.answered_options(offered) if is_amr(offered) else ""
    return Format(offered.payload_type, offered.name, offered.rate_hz, options)


@cache
def installed(name: str) -> bool:
    """By its name in sip.codecs."""
    try:
        codec = open_codec(OUR_FORMATS[name][0])
        codec.encode(SILENCE)
        codec.conceal()
    except CodecMissingError:
        return False
    return True


def installed_formats(names: Sequence[str]) -> list[Format]:
    return [each for name in dict.fromkeys(names) if installed(name) for each in OUR_FORMATS[name]]
