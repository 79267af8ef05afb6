"""The real AMR wide-band codec at 16 kHz, from the system's libvo-amrwbenc and libopencore-amrwb."""

import ctypes
import weakref
from functools import cache

from modem.arrays import Pcm
from modem.audio.codecs.amr import NO_DATA, FrameBuffer, load_library
from modem.phy.waveforms import FRAME_SAMPLES

WIDE_FRAME_SAMPLES = 2 * FRAME_SAMPLES
_LARGEST_FRAME_BYTES = 64
_LAST_FRAME_TYPE = 9


@cache
def _encoders() -> ctypes.CDLL:
    library = load_library("libvo-amrwbenc.so.0", "libvo-amrwbenc0")
    pointer = ctypes.c_void_p
    library.E_IF_init.restype = pointer
    library.E_IF_exit.argtypes = [pointer]
    library.E_IF_encode.argtypes = [pointer, ctypes.c_int, pointer, pointer, ctypes.c_int]
    return library


@cache
def _decoders() -> ctypes.CDLL:
    library = load_library("libopencore-amrwb.so.0", "libopencore-amrwb0")
    pointer = ctypes.c_void_p
    library.D_IF_init.restype = pointer
    library.D_IF_exit.argtypes = [pointer]
    library.D_IF_decode.argtypes = [pointer, pointer, pointer, ctypes.c_int]
    return library


class AmrWbEncoder:
    def __init__(self, dtx: bool = True) -> None:
        self._state = _encoders().E_IF_init()
        self._dtx = dtx
        weakref.finalize(self, _encoders().E_IF_exit, self._state)
        self._speech = FrameBuffer(WIDE_FRAME_SAMPLES)
        self._packet = ctypes.create_string_buffer(_LARGEST_FRAME_BYTES)

    def encode(self, frame: Pcm, mode: int) -> bytes:
        self._speech.samples[:] = frame
        size = _encoders().E_IF_encode(self._state, mode, self._speech.pointer, self._packet, self._dtx)
        return self._packet.raw[:size]


class AmrWbDecoder:
    def __init__(self) -> None:
        self._state = _decoders().D_IF_init()
        weakref.finalize(self, _decoders().D_IF_exit, self._state)
        self._speech = FrameBuffer(WIDE_FRAME_SAMPLES)

    def decode(self, packet: bytes | None) -> Pcm:
        """A lost frame is None; the codec conceals it."""
        usable = packet and packet[0] >> 3 & 15 <= _LAST_FRAME_TYPE and packet[0] & 4
        data = (packet if packet and usable else NO_DATA).ljust(_LARGEST_FRAME_BYTES, b"\0")
        _decoders().D_IF_decode(self._state, data, self._speech.pointer, 0)
        return self._speech.samples.copy()
