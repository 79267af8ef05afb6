"""The codecs of fixed networks and of GSM, from the system's libraries: G.722 and G.726 (spandsp), G.729 and GSM."""

import ctypes
import weakref
from functools import cache

import numpy as np

from modem.arrays import Pcm
from modem.audio.codecs.amr import FrameBuffer, load_library
from modem.phy.waveforms import FRAME_SAMPLES

GSM_FRAME_BYTES = 33
G729_FRAME_BYTES = 10
G729_FRAME_SAMPLES = 80
G722_BIT_RATE = 64000
_POINTER = ctypes.c_void_p
_INTEGER = ctypes.c_int
_BYTE = ctypes.c_uint8


@cache
def gsm_library() -> ctypes.CDLL:
    library = load_library("libgsm.so.1", "libgsm1")
    library.gsm_create.restype = _POINTER
    library.gsm_destroy.argtypes = [_POINTER]
    for function in (library.gsm_encode, library.gsm_decode, library.gsm_explode, library.gsm_implode):
        function.argtypes = 3 * [_POINTER]
    return library


@cache
def spandsp() -> ctypes.CDLL:
    library = load_library("libspandsp.so.2", "libspandsp2")
    for init in (library.g722_decode_init, library.g722_encode_init):
        init.restype = _POINTER
        init.argtypes = [_POINTER, _INTEGER, _INTEGER]
    for code in (library.g722_decode, library.g722_encode):
        code.argtypes = [_POINTER, _POINTER, _POINTER, _INTEGER]
    for free in (library.g722_decode_free, library.g722_encode_free):
        free.argtypes = [_POINTER]
    return library


@cache
def bcg729() -> ctypes.CDLL:
    library = load_library("libbcg729.so.0", "libbcg729-0")
    library.initBcg729DecoderChannel.restype = library.initBcg729EncoderChannel.restype = _POINTER
    library.closeBcg729DecoderChannel.argtypes = library.closeBcg729EncoderChannel.argtypes = [_POINTER]
    library.bcg729Decoder.argtypes = [_POINTER, _POINTER, _BYTE, _BYTE, _BYTE, _BYTE, _POINTER]
    library.bcg729Encoder.argtypes = 4 * [_POINTER]
    return library


class GsmDecoder:
    def __init__(self) -> None:
        self._state = gsm_library().gsm_create()
        self._speech = FrameBuffer()
        weakref.finalize(self, gsm_library().gsm_destroy, self._state)

    def decode(self, frame: bytes) -> Pcm:
        """Silence for a frame that lacks GSM's mark."""
        refused = gsm_library().gsm_decode(self._state, frame.ljust(GSM_FRAME_BYTES, b"\0"), self._speech.pointer)
        return np.zeros(FRAME_SAMPLES, np.int16) if refused else self._speech.samples.copy()


class GsmEncoder:
    def __init__(self) -> None:
        self._state = gsm_library().gsm_create()
        self._speech = FrameBuffer()
        weakref.finalize(self, gsm_library().gsm_destroy, self._state)

    def encode(self, samples: Pcm) -> bytes:
        self._speech.samples[:] = samples
        frame = ctypes.create_string_buffer(GSM_FRAME_BYTES)
        gsm_library().gsm_encode(self._state, self._speech.pointer, frame)
        return frame.raw


class G722Encoder:
    def __init__(self) -> None:
        self._state = spandsp().g722_encode_init(None, G722_BIT_RATE, 0)
        weakref.finalize(self, spandsp().g722_encode_free, self._state)

    def encode(self, samples: Pcm) -> bytes:
        """A byte for each two samples at 16 kHz."""
        samples = np.ascontiguousarray(samples, np.int16)
        data = ctypes.create_string_buffer(len(samples) // 2)
        spandsp().g722_encode(self._state, data, samples.ctypes.data, 2 * len(data))
        return data.raw


class G722Decoder:
    def __init__(self) -> None:
        self._state = spandsp().g722_decode_init(None, G722_BIT_RATE, 0)
        weakref.finalize(self, spandsp().g722_decode_free, self._state)

    def decode(self, data: bytes) -> Pcm:
        """Two samples at 16 kHz for each byte."""
        samples = np.zeros(2 * len(data), np.int16)
        spandsp().g722_decode(self._state, samples.ctypes.data, data, len(data))
        return samples


class G729Decoder:
    def __init__(self) -> None:
        self._state = bcg729().initBcg729DecoderChannel()
        self._speech = FrameBuffer(G729_FRAME_SAMPLES)
        weakref.finalize(self, bcg729().closeBcg729DecoderChannel, self._state)

    def decode(self, frame: bytes | None) -> Pcm:
        """10 ms. A lost frame is None, and a short one describes comfort noise."""
        data = (frame or b"").ljust(G729_FRAME_BYTES, b"\0")
        size = len(frame or b"")
        bcg729().bcg729Decoder(self._state, data, size, not size, 0 < size < G729_FRAME_BYTES, 0, self._speech.pointer)
        return self._speech.samples.copy()


class G729Encoder:
    def __init__(self) -> None:
        self._state = bcg729().initBcg729EncoderChannel(0)
        self._speech = FrameBuffer(G729_FRAME_SAMPLES)
        weakref.finalize(self, bcg729().closeBcg729EncoderChannel, self._state)

    def encode(self, samples: Pcm) -> bytes:
        self._speech.samples[:] = samples
        frame = ctypes.create_string_buffer(G729_FRAME_BYTES)
        size = _BYTE()
        bcg729().bcg729Encoder(self._state, self._speech.pointer, frame, ctypes.byref(size))
        return frame.raw[: size.value]
