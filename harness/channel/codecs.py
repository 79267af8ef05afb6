"""Real speech codecs, one frame at a time, each with its own way of hiding a lost frame."""

import ctypes
import io
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Protocol

import numpy as np
import soundfile

from harness.channel import modern_codecs as modern
from harness.channel.radio import Radio
from modem.arrays import Pcm
from modem.audio.codecs import amr
from modem.audio.codecs.trunk_codecs import gsm_library
from modem.errors import EcallError
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

AMR_CODECS = tuple(f"amr-{rate}" for rate in amr.BIT_RATES)
SPEECH_CODECS = (*AMR_CODECS, "gsm-fr")
CLASSIC_CODECS = ("none", "alaw", "ulaw", "gsm-fr", *AMR_CODECS)
_MODERN: dict[str, Callable[[], "Codec"]] = {
    **{f"amr-wb-{rate}": partial(modern.AmrWb, mode) for mode, rate in enumerate(modern.AMR_WB_RATES)},
    "g729": modern.G729,
    **{f"g726-{rate}": partial(modern.G726, 1000 * rate) for rate in (16, 24, 32, 40)},
    **{f"opus-{rate}": partial(modern.Opus, 1000 * rate) for rate in (8, 12, 16, 24)},
    **{f"{law}-plc": partial(lambda law: SampleCodec(law, modern.Concealment()), law) for law in ("alaw", "ulaw")},
}
CODECS = (*CLASSIC_CODECS, *_MODERN)


class Codec(Protocol):
    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        """Encode and decode one frame."""


def open_codec(name: str, radio: Radio | None = None) -> Codec:
    if name not in CODECS:
        raise EcallError(f"unknown codec {name!r}; choose from {', '.join(CODECS)}")
    if name in AMR_CODECS:
        return Amr(AMR_CODECS.index(name), radio)
    if name in _MODERN:
        return _MODERN[name]()
    return GsmFullRate(radio) if name == "gsm-fr" else SampleCodec(name)


class Amr:
    def __init__(self, mode: int, radio: Radio | None = None) -> None:
        self.mode = mode
        self._radio = radio
        self._encoder = amr.AmrEncoder()
        self._decoder = amr.AmrDecoder()

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        packet = self._encoder.encode(frame, self.mode)
        return self._decoder.decode(None if lost else self._radio.amr(packet) if self._radio else packet)


@cache
def _g711_table(law: str) -> Pcm:
    """What libsndfile's G.711 makes of every 16-bit value, indexed by its bit pattern."""
    coded = io.BytesIO()
    values = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    soundfile.write(coded, np.maximum(values, -32767), SAMPLE_RATE_HZ, law.upper(), format="AU")
    coded.seek(0)
    return np.asarray(soundfile.read(coded, dtype="int16")[0])


class SampleCodec:
    """G.711, or no codec at all. Without `concealment`, a lost frame is silence."""

    def __init__(self, name: str, concealment: Codec | None = None) -> None:
        self._concealment = concealment
        self._table = None if name == "none" else _g711_table(name)

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        coded = frame if self._table is None else self._table[frame.view(np.uint16)]
        if self._concealment:
            return self._concealment.carry(coded, lost)
        return np.zeros(FRAME_SAMPLES, np.int16) if lost else coded


class GsmFullRate:
    """libgsm has no concealment, so this follows GSM 06.11: repeat the last frame, then fade it out."""

    _BLOCK_AMPLITUDES = (11, 28, 45, 62)  # where xmaxc lies among the 76 parameters
    _FADE_STEP = 4

    def __init__(self, radio: Radio | None = None) -> None:
        self._library = gsm_library()
        self._radio = radio
        self._encoder, self._decoder = self._library.gsm_create(), self._library.gsm_create()
        destroy: Callable[[int], None] = self._library.gsm_destroy
        weakref.finalize(self, destroy, self._encoder)
        weakref.finalize(self, destroy, self._decoder)
        self._speech = amr.FrameBuffer()
        self._fresh = ctypes.create_string_buffer(33)
        self._heard = ctypes.create_string_buffer(33)
        self._library.gsm_encode(self._encoder, self._speech.pointer, self._heard)
        self._lost_in_a_row = 0

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        self._speech.samples[:] = frame
        self._library.gsm_encode(self._encoder, self._speech.pointer, self._fresh)
        if self._radio:
            heard = self._radio.full_rate(self._fresh.raw)
            self._fresh.raw = heard or self._fresh.raw
            lost = lost or not heard
        self._lost_in_a_row = self._lost_in_a_row + 1 if lost else 0
        if not lost:
            self._fresh, self._heard = self._heard, self._fresh
        elif self._lost_in_a_row > 1:
            parameters = (ctypes.c_int16 * 76)()
            self._library.gsm_explode(self._decoder, self._heard, parameters)
            for place in self._BLOCK_AMPLITUDES:
                parameters[place] = max(0, parameters[place] - self._FADE_STEP)
            self._library.gsm_implode(self._decoder, parameters, self._heard)
        self._library.gsm_decode(self._decoder, self._heard, self._speech.pointer)
        return self._speech.samples.copy()
