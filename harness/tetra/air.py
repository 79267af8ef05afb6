"""The TETRA downlink on the air (EN 300 392-2): modulation, and the fixed parts of its bursts."""

import numpy as np

from modem.arrays import Bits, Complexes, Floats
from psap.locate.pulses import root_raised_cosine

SYMBOL_RATE_HZ = 18_000
ROLL_OFF = 0.35
CHANNEL_SPACING_HZ = 25_000
SLOT_SYMBOLS = 255

# Name: (its first bit's place in the slot, its bits).
FIELDS = {
    "head": (0, "000110101101"),
    "frequency": (14, 8 * "1" + 64 * "0" + 8 * "1"),
    "sync": (214, "11000001100111001110100111000001100111"),
    "one channel": (244, "1101000011101001110100"),
    "two channels": (244, "0111101001000011011110"),
    "tail": (500, "1011011100"),
}
BSCH_BITS = slice(94, 214)
# A discontinuous burst is the same, but silent for the first 10 and the last 8 bits of the slot.
SILENT_SYMBOLS = np.r_[0:5, 251:255]


def as_bits(digits: str) -> Bits:
    return np.array(list(digits), np.uint8)


def phase_steps(bits: Bits) -> Complexes:
    """00 is +45 degrees, 01 +135, 11 -135 and 10 -45."""
    signs = 1 - 2.0 * bits.reshape(-1, 2)
    return np.asarray((signs[:, 1] + 1j * signs[:, 0]) / np.sqrt(2), np.complex64)


def soft_bits(steps: Complexes) -> Floats:
    """Positive for 0."""
    return np.column_stack([steps.imag, steps.real]).ravel()


def shaping_filter(samples_per_symbol: int, span_symbols: int = 12) -> Floats:
    """With unit gain at 0 Hz."""
    half = span_symbols * samples_per_symbol // 2
    taps = root_raised_cosine(np.arange(-half, half + 1) / samples_per_symbol, ROLL_OFF)
    return np.asarray(taps / taps.sum(), np.float32)
