"""G.711's two laws as tables. They are our own because the IVS has no libsndfile; a test compares the two."""

from functools import cache

import numpy as np

from modem.arrays import Bits, Floats, frozen

_ULAW_BIAS = 132


@cache
def samples(law: str) -> Floats:
    """By code. A code is a sign, a segment that doubles the step, and one of 16 steps."""
    codes = np.arange(256) ^ (0x55 if law == "alaw" else 0x7F)
    segment = codes >> 4 & 7
    step = codes & 15
    if law == "alaw":
        size = np.where(segment, (16 * step + 264) << np.maximum(segment - 1, 0), 16 * step + 8)
    else:
        size = ((8 * step + _ULAW_BIAS) << segment) - _ULAW_BIAS
    return frozen(np.where(codes & 0x80, size, -size).astype(np.float32))


@cache
def codes(law: str) -> Bits:
    """By a 16-bit sample's bit pattern."""
    values = np.arange(1 << 16, dtype=np.uint16).view(np.int16).astype(np.int32)
    size = np.minimum(np.abs(values) + _ULAW_BIAS * (law == "ulaw"), 32767)
    segment = np.searchsorted(256 << np.arange(7), size, "right")
    step = size >> 3 + (np.maximum(segment, 1) if law == "alaw" else segment) & 15
    return frozen((((values >= 0) << 7 | segment << 4 | step) ^ (0x55 if law == "alaw" else 0x7F)).astype(np.uint8))
