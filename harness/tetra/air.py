"""The TETRA downlink on the air (EN 300 392-2): modulation, and the fixed parts of its bursts."""

import numpy as np

from modem.arrays import Bits, Complexes, Floats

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


def root_raised_cosine(samples_per_symbol: float, span_symbols: int = 12, roll_off: float = ROLL_OFF) -> Floats:
    """With unit gain at 0 Hz."""
    half = round(span_symbols * samples_per_symbol / 2)
    taps = rrc_pulse(np.arange(-half, half + 1) / samples_per_symbol, roll_off)
    return np.asarray(taps / taps.sum(), np.float32)


def rrc_pulse(symbols: Floats, roll_off: float = ROLL_OFF) -> Floats:
    """Written with sincs, which have no removable poles to step round."""
    edges = (np.cos(np.pi * (symbols + side / 4)) * np.sinc(roll_off * symbols + side / 4) for side in (1, -1))
    return np.asarray((1 - roll_off) * np.sinc((1 - roll_off) * symbols) + roll_off * sum(edges))
