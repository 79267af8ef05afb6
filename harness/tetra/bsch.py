"""The broadcast synchronisation channel: 60 bits, a CRC, a punctured convolutional code, interleaving, scrambling."""

import binascii
from dataclasses import dataclass

import numpy as np

from harness.tetra._loops import viterbi
from modem.arrays import Bits, Floats

INFO_BITS = 60
TRELLIS_STEPS = 80
CODED_BITS = 120
# 1 + D + D^4 and 1 + D^2 + D^3 + D^4. Puncturing to rate 2/3 never sends the mother code's other two.
POLYNOMIALS = (0b10011, 0b11101)
_SENT = np.flatnonzero(np.resize([1, 1, 1, 0], 2 * TRELLIS_STEPS))
_PLACES = 11 * np.arange(1, CODED_BITS + 1) % CODED_BITS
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
        bits.append(sum(bits[-tap] for tap in (1, 2, 4, 5, 7, 8, 10, 11, 12, 16, 22, 23, 26, 32)) & 1)
    return np.array(bits[32:], np.uint8)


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
        number = int.from_bytes(np.packbits(bits).tobytes())
        values = {name: number >> 64 - at - width & (1 << width) - 1 for name, (at, width) in FIELDS.items()}
        return cls(**values | {"slot": values["slot"] + 1})

    def bits(self) -> Bits:
        bits = np.zeros(INFO_BITS, np.uint8)
        for name, (at, width) in FIELDS.items():
            bits[at : at + width] = getattr(self, name) - (name == "slot") >> np.arange(width)[::-1] & 1
        return bits


def _with_crc(bits: Bits) -> Bits:
    # CRC-CCITT. A preset of all ones is the same as inverting the first 16 bits, and lets zeros fill the first byte.
    message = int.from_bytes(np.packbits(bits).tobytes()) >> 4 ^ 0xFFFF << INFO_BITS - 16
    check = binascii.crc_hqx(message.to_bytes(8), 0) ^ 0xFFFF
    return np.concatenate([bits, np.unpackbits(np.array([check >> 8, check & 0xFF, 0], np.uint8), count=20)])


def encode(bits: Bits) -> Bits:
    block = _with_crc(bits)
    streams = [np.convolve(block, polynomial >> np.arange(5) & 1)[:TRELLIS_STEPS] & 1 for polynomial in POLYNOMIALS]
    sent = np.empty(CODED_BITS, np.uint8)
    sent[_PLACES] = np.column_stack(streams).ravel()[_SENT]
    return sent ^ _SCRAMBLER


def decode(ratios: Floats) -> Bits | None:
    """The 60 bits from 120 soft ones, if their CRC is good."""
    mother = np.zeros(2 * TRELLIS_STEPS, np.float32)
    mother[_SENT] = np.where(_SCRAMBLER, -ratios, ratios)[_PLACES]
    block = viterbi(mother.reshape(-1, 2), *POLYNOMIALS)
    return block[:INFO_BITS] if np.array_equal(_with_crc(block[:INFO_BITS]), block) else None
