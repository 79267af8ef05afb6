"""GSM's real channel coding (libosmocoding) on a modelled radio link, where each half-burst fades by itself."""

import ctypes

import numpy as np

from modem.audio.codecs.amr import load_library

HALF_BURSTS = 8
BURST_BITS = 116
LAST_AMR_MODE = 7
_STEALING_FLAGS = slice(57, 59)
_SOFT_SCALE = 16


class Radio:
    """Takes a coded speech frame, and gives it with the errors that are left, or None if its check fails."""

    def __init__(self, ci_db: float, rng: np.random.Generator) -> None:
        self._library = load_library("libosmocoding.so.0", "libosmocoding0")
        self._ratio = 10 ** (ci_db / 10)
        self._rng = rng
        self._bursts = ctypes.create_string_buffer(HALF_BURSTS * BURST_BITS)
        self._out = ctypes.create_string_buffer(64)
        self._unused = [ctypes.byref(ctypes.c_int()) for _ in range(4)]

    def full_rate(self, frame: bytes) -> bytes | None:
        self._library.gsm0503_tch_fr_encode(self._bursts, frame, len(frame), 1)
        size = self._library.gsm0503_tch_fr_decode(self._out, self._heard(), 1, 0, *self._unused[2:])
        return self._out.raw[:size] if size == len(frame) else None

    def amr(self, packet: bytes) -> bytes | None:
        """Silence descriptors are taken to get through."""
        mode = packet[0] >> 3 & 15
        bits = packet[1:]
        if mode > LAST_AMR_MODE:
            return packet
        self._library.gsm0503_tch_afs_encode(self._bursts, bits, len(bits), 0, bytes([mode]), 1, 0, 0)
        size = self._library.gsm0503_tch_afs_decode(self._out, self._heard(), 0, bytes([mode]), 1, *self._unused)
        return packet[:1] + self._out.raw[:size] if size == len(bits) else None

    def _heard(self) -> bytes:
        sent = 1.0 - 2 * np.frombuffer(self._bursts.raw, np.uint8).reshape(HALF_BURSTS, BURST_BITS)
        snr = self._ratio * self._rng.exponential(size=(HALF_BURSTS, 1))
        soft = sent * snr + np.sqrt(snr) * self._rng.standard_normal(sent.shape)
        soft[:, _STEALING_FLAGS] = 127  # no frame is taken for signalling
        return np.rint(_SOFT_SCALE * soft).clip(-127, 127).astype(np.int8).tobytes()
