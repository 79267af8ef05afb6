"""One attempt to decode the MSD from all the redundancy versions heard so far."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from modem.arrays import Bits, Floats, frozen
from modem.fec import _ordered
from modem.fec._soft import information_bits
from modem.fec._turbo import bit_ratios
from modem.fec.acceptance import Heard, convincing
from modem.fec.code import UplinkCode, symbol_values
from modem.fec.priors import short_msd_prior
from modem.fec.sizes import CODE_BITS, INFO_BITS

TEXTBOOK_ITERATIONS = 8
MAX_ROUNDS = 16
# Bit-wise information understates what the symbols hold, the more so the noisier they are.
WORTH_TRYING_BITS = 0.85 * INFO_BITS
# Ordered statistics only help when iteration has come close.
NEARLY_DECODED_BITS = 0.8 * INFO_BITS
# Their cost grows with the square of the parity heard, while their gain shrinks.
MAX_ORDERED_CHECKS = min(540, _ordered.CHECK_LIMIT)

_NOTHING = frozen(np.zeros(CODE_BITS, np.float32))


@dataclass(frozen=True)
class Decoded:
    payload: bytes
    bits_heard: int
    raw_bit_errors: int


def same_msd(first: Floats, second: Floats) -> bool:
    """Whether two transmissions' parity bits agree about as often as their confidence promises."""
    agreement = np.tanh(first[INFO_BITS:] / 2) * np.tanh(second[INFO_BITS:] / 2)
    return bool(agreement.sum() >= 0.6 * (agreement @ agreement))


class Attempt:
    """Cheap to set up; `run` does the work, and `promising` says whether that can succeed."""

    def __init__(self, code: UplinkCode, heard: Heard, *, padding: bool = False, earlier: Floats | None = None) -> None:
        self._code = code
        self._heard = heard
        self._earlier = earlier
        self._prior = _NOTHING if earlier is None else earlier
        self._ratios = bit_ratios(heard.likelihoods, heard.positions) + self._prior
        zeros = short_msd_prior(code, self._ratios) if padding else None
        self.assumes_padding = zeros is not None
        if zeros is not None:
            self._prior, self._ratios = self._prior + zeros, self._ratios + zeros
        self.cost = 210 if self.assumes_padding else 60
        """So far, in units of about a microsecond; counted, not timed, so that a replay is exact."""

    @property
    def promising(self) -> bool:
        # Padding alone fills most of the block, so what counts is the share of the rest.
        given = information_bits(self._prior[:INFO_BITS]) if self.assumes_padding and self._earlier is None else 0
        return information_bits(self._ratios) - given >= WORTH_TRYING_BITS / INFO_BITS * (INFO_BITS - given)

    def run(self, iterative: bool, ordered: bool = False) -> Decoded | None:
        for bits in self.candidates(iterative, ordered):
            if self._code.crc_passes(bits) and self.accepts(bits):
                return self._report(bits)
        return None

    def candidates(self, iterative: bool, ordered: bool) -> Iterator[Bits]:
        """Systematic bits to check. There are at most two, because each wrong one is a chance to fool the CRC."""
        code = self._code
        heard = self._heard
        if not iterative:
            self.cost += 100
            yield (code.turbo.decode(self._ratios, TEXTBOOK_ITERATIONS) < 0).view(np.uint8)
            return
        channel, posterior = code.turbo.decode_symbols(heard.likelihoods, heard.positions, self._prior, MAX_ROUNDS)
        self.cost += 250 + len(heard.positions) // 3
        yield (posterior[:INFO_BITS] < 0).view(np.uint8)
        checks = int(np.count_nonzero(channel[INFO_BITS:]))
        if ordered and checks <= MAX_ORDERED_CHECKS and information_bits(posterior[:INFO_BITS]) > NEARLY_DECODED_BITS:
            self.cost += 200 + checks * checks // 300
            yield _ordered.nearest_codeword(code.generator, channel, posterior)

    def accepts(self, bits: Bits) -> bool:
        return convincing(self._code.turbo.encode(bits), self._code.payload(bits), self._heard, self._earlier)

    def _report(self, bits: Bits) -> Decoded:
        sent = symbol_values(self._code.turbo.encode(bits), self._heard.positions)
        wrong = np.unpackbits(sent ^ self._heard.likelihoods.argmax(axis=1).astype(np.uint8))
        return Decoded(self._code.payload(bits), self._heard.positions.size, int(wrong.sum()))
