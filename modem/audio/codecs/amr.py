"""The real AMR narrow-band codec, from the system's libopencore-amrnb."""

import ctypes
import ctypes.util
import sys
import weakref
from functools import cache

import numpy as np

from modem.arrays import Pcm
from modem.errors import AudioError
from modem.phy.waveforms import FRAME_SAMPLES

BIT_RATES = ("4.75", "5.15", "5.9", "6.7", "7.4", "7.95", "10.2", "12.2")
# RFC 4867 section 5.3: bytes in a stored frame, header included, by frame type.
FRAME_BYTES = (13, 14, 16, 18, 20, 21, 27, 32, 6, 7, 6, 6, 1, 1, 1, 1)
NO_DATA = bytes([15 << 3 | 4])


class CodecMissingError(AudioError):
    """A speech codec's library is not installed."""


def load_library(soname: str, debian_package: str) -> ctypes.CDLL:
    try:
        name = soname.removeprefix("lib").partition(".so")[0]
        return ctypes.CDLL(soname if sys.platform == "linux" else ctypes.util.find_library(name) or f"lib{name}")
    except OSError:
        raise CodecMissingError(f"{soname} is missing; install it with: sudo apt install {debian_package}") from None


@cache
def _library() -> ctypes.CDLL:
    library = load_library("libopencore-amrnb.so.0", "libopencore-amrnb0")
    pointer = ctypes.c_void_p
    integer = ctypes.c_int
    library.Encoder_Interface_init.restype = library.Decoder_Interface_init.restype = pointer
    library.Encoder_Interface_exit.argtypes = library.Decoder_Interface_exit.argtypes = [pointer]
    library.Encoder_Interface_Encode.argtypes = [pointer, integer, pointer, pointer, integer]
    library.Decoder_Interface_Decode.argtypes = [pointer, pointer, pointer, integer]
    return library


class FrameBuffer:
    """One frame that both numpy and C can see."""

    def __init__(self, samples: int = FRAME_SAMPLES) -> None:
        self.pointer = (ctypes.c_int16 * samples)()
        self.samples: Pcm = np.frombuffer(memoryview(self.pointer), np.int16)


class AmrEncoder:
    """By default with discontinuous transmission, as in a network."""

    def __init__(self, dtx: bool = True) -> None:
        self._state = _library().Encoder_Interface_init(dtx)
        weakref.finalize(self, _library().Encoder_Interface_exit, self._state)
        self._encode = _library().Encoder_Interface_Encode
        self._speech = FrameBuffer()
        self._packet = ctypes.create_string_buffer(64)

    def encode(self, frame: Pcm, mode: int) -> bytes:
        self._speech.samples[:] = frame  # the library filters its input in place
        size = self._encode(self._state, mode, self._speech.pointer, self._packet, 0)
        return self._packet.raw[:size]


class AmrDecoder:
    def __init__(self) -> None:
        self._state = _library().Decoder_Interface_init()
        weakref.finalize(self, _library().Decoder_Interface_exit, self._state)
        self._speech = FrameBuffer()

    def decode(self, packet: bytes | None) -> Pcm:
        """A lost frame is None; the codec conceals it."""
        # Types 9 to 14 belong to other codecs, and a frame marked bad holds no usable bits.
        usable = packet and packet[0] >> 3 & 15 <= 8 and packet[0] & 4
        data = (packet if packet and usable else NO_DATA).ljust(max(FRAME_BYTES), b"\0")
        _library().Decoder_Interface_Decode(self._state, data, self._speech.pointer, 0)
        return self._speech.samples.copy()
