"""A second opinion on a decoded MSD that does not look at its CRC.

Encode the candidate again, and measure in bits how much likelier the symbols heard are under it than under chance.
By Markov's inequality a codeword that has nothing to do with the signal scores t bits with probability at most
2^-t, however badly the likelihoods are calibrated. There are 2^k codewords, so a candidate must score k bits and
a margin. Bits that are taken as known, such as its own padding, count on neither side.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from modem.arrays import Bits, Floats, Indexes
from modem.fec._soft import evidence
from modem.fec.sizes import CODE_BITS, CRC_BITS, INFO_BITS, MSD_BITS, MSD_BYTES

MARGIN_BITS = 12
LENGTH_BITS = 8  # the price of letting the candidate choose where its padding starts
# Systematic bits agree with any decoder's own decisions, so the parity must also convince by itself.
PARITY_MARGIN_BITS = 24
# Flattened and sharpened likelihoods are tried too, in case they were too sure or too shy. That costs 1.6 bits.
EXPONENTS = (0.6, 1.0, 1.5)


@dataclass(frozen=True)
class Heard:
    """Symbol likelihoods, with the places of the symbols' bits in the code buffer."""

    likelihoods: Floats
    positions: Indexes

    @cached_property
    def tempered(self) -> list[Floats]:
        """The likelihoods to each of the EXPONENTS."""
        return [np.power(self.likelihoods, exponent, dtype=np.float32, order="C") for exponent in EXPONENTS]


def convincing(codeword: Bits, payload: bytes, heard: Heard, earlier: Floats | None = None) -> bool:
    """`earlier` holds ratios from before a restart. They may add to the total, but never vouch for the parity."""
    known = np.zeros(CODE_BITS, np.uint8)
    known[:INFO_BITS] = 1
    if evidence_bits(codeword, heard, known) < PARITY_MARGIN_BITS:
        return False
    for length in sorted({len(payload.rstrip(b"\0")), MSD_BYTES}):
        known[:] = 0
        known[8 * length : MSD_BITS] = 1
        total = evidence_bits(codeword, heard, known)
        if earlier is not None:
            agreement = np.where(codeword, -earlier, earlier)[known == 0]
            total += float(np.sum(1 - np.logaddexp(0, -agreement) / np.log(2)))
        if total >= 8 * length + CRC_BITS + MARGIN_BITS + (LENGTH_BITS if length < MSD_BYTES else 0):
            return True
    return False


def could_convince(heard: Heard, is_padding: NDArray[np.bool_]) -> bool:
    """Whether enough has been sent for that, even if the padding is two bytes longer than it seems."""
    content_bits = INFO_BITS - np.count_nonzero(is_padding)
    heard_bits = heard.positions.size - np.count_nonzero(is_padding[heard.positions])
    return bool(heard_bits >= content_bits + MARGIN_BITS)


def evidence_bits(codeword: Bits, heard: Heard, known: Bits | None = None) -> float:
    """`known` is 1 for each code bit that is taken as known. By default none is."""
    if known is None:
        known = np.zeros_like(codeword)
    return max(evidence(likelihoods, heard.positions, codeword, known) for likelihoods in heard.tempered)
