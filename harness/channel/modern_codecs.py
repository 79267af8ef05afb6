"""The codecs of LTE and of IP networks, each from its real library, with 8 kHz at both ends."""

import ctypes
import weakref
from functools import cache

import numpy as np

from modem.arrays import Pcm, to_pcm
from modem.audio.cards.resample import FrameResampler
from modem.audio.codecs.amr import FrameBuffer, load_library
from modem.audio.codecs.amr_wb import WIDE_FRAME_SAMPLES, AmrWbDecoder, AmrWbEncoder
from modem.audio.codecs.trunk_codecs import G729Decoder, G729Encoder, spandsp
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

AMR_WB_RATES = ("6.6", "8.85", "12.65", "14.25", "15.85", "18.25", "19.85", "23.05", "23.85")
_POINTER = ctypes.c_void_p
_INTEGER = ctypes.c_int
_OPUS_VOIP = 2048
_OPUS_SET_BITRATE = 4002


class AmrWb:
    def __init__(self, mode: int) -> None:
        self._mode = mode
        self._encoder = AmrWbEncoder()
        self._decoder = AmrWbDecoder()
        self._up = FrameResampler(FRAME_SAMPLES, WIDE_FRAME_SAMPLES, 1)
        self._down = FrameResampler(WIDE_FRAME_SAMPLES, FRAME_SAMPLES, 1)

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        packet = self._encoder.encode(to_pcm(self._up.convert(frame[:, None].astype(np.float32))[:, 0]), self._mode)
        wide = self._decoder.decode(None if lost else packet)
        return to_pcm(self._down.convert(wide[:, None].astype(np.float32))[:, 0])


class G729:
    def __init__(self) -> None:
        self._encoder = G729Encoder()
        self._decoder = G729Decoder()

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        packets = [self._encoder.encode(half) for half in np.split(frame, 2)]
        return np.concatenate([self._decoder.decode(None if lost else packet) for packet in packets])


@cache
def _spandsp() -> ctypes.CDLL:
    library = spandsp()
    library.g726_init.restype, library.g726_init.argtypes = _POINTER, [_POINTER, *3 * [_INTEGER]]
    library.plc_init.restype = _POINTER
    library.plc_init.argtypes = [_POINTER]
    library.g726_encode.argtypes = library.g726_decode.argtypes = [*3 * [_POINTER], _INTEGER]
    library.plc_rx.argtypes = library.plc_fillin.argtypes = [_POINTER, _POINTER, _INTEGER]
    library.g726_free.argtypes = library.plc_free.argtypes = [_POINTER]
    return library


class Concealment:
    """Fills a lost frame by repeating the last pitch period, as a gateway does for G.711."""

    def __init__(self) -> None:
        self._state = _spandsp().plc_init(None)
        self._speech = FrameBuffer()
        weakref.finalize(self, _spandsp().plc_free, self._state)

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        self._speech.samples[:] = frame
        (_spandsp().plc_fillin if lost else _spandsp().plc_rx)(self._state, self._speech.pointer, FRAME_SAMPLES)
        return self._speech.samples.copy()


class G726:
    def __init__(self, bit_rate: int) -> None:
        self._encoder, self._decoder = (_spandsp().g726_init(None, bit_rate, 0, 0) for _ in range(2))
        for state in (self._encoder, self._decoder):
            weakref.finalize(self, _spandsp().g726_free, state)
        self._speech = FrameBuffer()
        self._codes = ctypes.create_string_buffer(FRAME_SAMPLES)
        self._concealment = Concealment()

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        self._speech.samples[:] = frame
        count = _spandsp().g726_encode(self._encoder, self._codes, self._speech.pointer, FRAME_SAMPLES)
        if not lost:
            _spandsp().g726_decode(self._decoder, self._speech.pointer, self._codes, count)
        return self._concealment.carry(self._speech.samples, lost)


@cache
def _opus() -> ctypes.CDLL:
    library = load_library("libopus.so.0", "libopus0")
    library.opus_encoder_create.restype = library.opus_decoder_create.restype = _POINTER
    library.opus_encoder_destroy.argtypes = library.opus_decoder_destroy.argtypes = [_POINTER]
    library.opus_encoder_ctl.argtypes = [_POINTER, _INTEGER]
    library.opus_encode.argtypes = [_POINTER, _POINTER, _INTEGER, _POINTER, _INTEGER]
    library.opus_decode.argtypes = [_POINTER, _POINTER, _INTEGER, _POINTER, _INTEGER, _INTEGER]
    return library


class Opus:
    def __init__(self, bit_rate: int) -> None:
        self._encoder = _opus().opus_encoder_create(SAMPLE_RATE_HZ, 1, _OPUS_VOIP, None)
        self._decoder = _opus().opus_decoder_create(SAMPLE_RATE_HZ, 1, None)
        weakref.finalize(self, _opus().opus_encoder_destroy, self._encoder)
        weakref.finalize(self, _opus().opus_decoder_destroy, self._decoder)
        _opus().opus_encoder_ctl(self._encoder, _OPUS_SET_BITRATE, _INTEGER(bit_rate))
        self._speech = FrameBuffer()
        self._packet = ctypes.create_string_buffer(400)

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        self._speech.samples[:] = frame
        size = _opus().opus_encode(self._encoder, self._speech.pointer, FRAME_SAMPLES, self._packet, len(self._packet))
        packet = (None, 0) if lost else (self._packet, size)
        _opus().opus_decode(self._decoder, *packet, self._speech.pointer, FRAME_SAMPLES, 0)
        return self._speech.samples.copy()
