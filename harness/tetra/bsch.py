"""The broadcast synchronisation channel: 60 bits, a CRC, a punctured convolutional code, interleaving, scrambling."""

import binascii
from dataclasses import asdict, dataclass

import numpy as np

from harness.tetra._loops import viterbi
from harness.tetra.air import as_bits
from modem.arrays import Bits, Floats

INFO_BITS = 60
CRC_BITS = 16
TAIL_BITS = 4
TRELLIS_STEPS = INFO_BITS + CRC_BITS + TAIL_BITS
CODED_BITS = 120
# 1 + D + D^4 and 1 + D^2 + D^3 + D^4. Puncturing to rate 2/3 never sends the mother code's other two.
POLYNOMIALS = (0b10011, 0b11101)
_SENT = np.flatnonzero(np.resize([1, 1, 1, 0], 2 * TRELLIS_STEPS))
_PLACES = 11 * np.arange(1, CODED_BITS + 1) % CODED_BITS
SCRAMBLER_TAPS = (1, 2, 4, 5, 7, 8, 10, 11, 12, 16, 22, 23, 26, 32)
# Field: (first bit, width).
FIELDS = {
    "colour_code": (4, 6),
    "slot": (10, 2),
    "frame": (12, 5),
    "multiframe": (17, 6),
    "mcc": (31, 10),
    "mnc": (41, 14),
}


def _scrambler() -> Bits:
    bits = [1, 1] + 30 * [0]
    for _ in range(CODED_BITS):
        bits.append(sum(bits[-tap] for tap in SCRAMBLER_TAPS) % 2)
    return np.array(bits[-CODED_BITS:], np.uint8)


def _number_in(bits: Bits) -> int:
    """The first bit is the highest."""
    return int("".join(map(str, bits)), 2)


def _bits_of(number: int, width: int) -> Bits:
    return as_bits(f"{number % 2**width:0{width}b}")


_SCRAMBLER = _scrambler()


@dataclass(frozen=True)
class Sync:
    colour_code: int
    slot: int
    frame: int
    multiframe: int
    mcc: int
    mnc: int

    @classmethod
    def of(cls, bits: Bits) -> "Sync":
        values = {name: _number_in(bits[first : first + width]) for name, (first, width) in FIELDS.items()}
        values["slot"] += 1  # slots 1 to 4 are sent as 0 to 3
        return cls(**values)

    def bits(self) -> Bits:
        values = asdict(self)
        values["slot"] -= 1
        bits = np.zeros(INFO_BITS, np.uint8)
        for name, (first, width) in FIELDS.items():
            bits[first : first + width] = _bits_of(values[name], width)
        return bits


def _with_crc(bits: Bits) -> Bits:
    """CRC-CCITT, and then the zeros that bring the encoder back to its first state."""
    # A preset of all ones is the same as inverting the first 16 bits, and lets zeros fill the first byte.
    message = _number_in(bits) ^ (0xFFFF << (INFO_BITS - CRC_BITS))
    check = binascii.crc_hqx(message.to_bytes(8), 0) ^ 0xFFFF
    return np.concatenate([bits, _bits_of(check, CRC_BITS), np.zeros(TAIL_BITS, np.uint8)])


def encode(bits: Bits) -> Bits:
    block = _with_crc(bits)
    streams = []
    for polynomial in POLYNOMIALS:
        taps = _bits_of(polynomial, TAIL_BITS + 1)[::-1]
        streams.append(np.convolve(block, taps)[:TRELLIS_STEPS] % 2)
    sent = np.empty(CODED_BITS, np.uint8)
    sent[_PLACES] = np.column_stack(streams).ravel()[_SENT]
    return sent ^ _SCRAMBLER


def decode(ratios: Floats) -> Bits | None:
    """The 60 bits from 120 soft ones, if their CRC is good."""
    mother = np.zeros(2 * TRELLIS_STEPS, np.float32)
    mother[_SENT] = np.where(_SCRAMBLER, -ratios, ratios)[_PLACES]
    block = viterbi(mother.reshape(-1, 2), *POLYNOMIALS)
    bits = block[:INFO_BITS]
    return bits if np.array_equal(_with_crc(bits), block) else None
