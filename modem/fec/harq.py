"""One attempt to decode the MSD from all the redundancy versions heard so far."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from modem.arrays import Bits, Floats, frozen
from modem.fec._ordered import OrderedSearch
from modem.fec._soft import information_bits
from modem.fec._turbo import bit_ratios
from modem.fec.acceptance import Heard, convincing, could_convince
from modem.fec.candidates import Shortlist
from modem.fec.code import UplinkCode, symbol_values
from modem.fec.priors import PADDING_NAT, short_msd_odds, short_msd_prior
from modem.fec.sizes import CODE_BITS, INFO_BITS

TEXTBOOK_ITERATIONS = 8
# Iteration wanders once it has stalled. So a further look at the same symbols stops it elsewhere, and searches there.
ROUNDS_BY_LOOK = (16, 6, 4, 16, 8, 5, 3)
# Bit-wise information understates what the symbols hold, the more so the noisier they are.
WORTH_TRYING_BITS = 0.85 * INFO_BITS
# Ordered statistics only help when iteration has come close.
NEARLY_DECODED_BITS = 0.8 * INFO_BITS
FEWEST_SETS = 300

_NOTHING = frozen(np.zeros(CODE_BITS, np.float32))


@dataclass(frozen=True)
class Effort:
    """Of the ordered search, by the number of mistakes that it expects to have to find."""

    most_mistakes: float
    sets_per_mistake: int


# A short MSD has few bits in doubt. Its search soon finds the best codewords, and fails only where those are wrong.
SHORT_MSD_EFFORT = Effort(most_mistakes=4, sets_per_mistake=1000)
FULL_MSD_EFFORT = Effort(most_mistakes=12, sets_per_mistake=12000)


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

    def __init__(
        self,
        code: UplinkCode,
        heard: Heard,
        *,
        padding: bool = False,
        earlier: Floats | None = None,
        look: int = 0,
        shortlist: Shortlist | None = None,
    ) -> None:
        """Attempts on the same symbols differ by their `look`. Those on one transmission share a `shortlist`."""
        self._code = code
        self._heard = heard
        self._earlier = earlier
        self._look = look
        self._shortlist = shortlist or Shortlist()
        self._prior = _NOTHING if earlier is None else earlier
        self._ratios = bit_ratios(heard.likelihoods, heard.positions) + self._prior
        self._msd_prior = short_msd_prior(code, self._ratios) if padding else None
        if self._msd_prior is not None:
            self._prior = self._prior + self._msd_prior
            self._ratios = self._ratios + self._msd_prior
        self.deserves_another_look = False
        self.work = 210 if self.assumes_padding else 60
        """So far, in units of about a microsecond; counted, not timed, so that a replay is exact."""

    @property
    def assumes_padding(self) -> bool:
        return self._msd_prior is not None

    @property
    def promising(self) -> bool:
        if self._earlier is None and not could_convince(self._heard, np.abs(self._prior) > PADDING_NAT):
            return False
        # Padding alone fills most of the block, so what counts is the share of the rest.
        given = information_bits(self._prior[:INFO_BITS]) if self.assumes_padding and self._earlier is None else 0
        return information_bits(self._ratios) - given >= WORTH_TRYING_BITS / INFO_BITS * (INFO_BITS - given)

    def run(self, iterative: bool, ordered: bool = False) -> Decoded | None:
        for bits in self.candidates(iterative, ordered):
            if self._code.crc_passes(bits) and self.accepts(bits):
                return self._report(bits)
        return None

    def candidates(self, iterative: bool, ordered: bool) -> Iterator[Bits]:
        """Systematic bits to check."""
        code = self._code
        heard = self._heard
        if not iterative:
            self.work += 100
            yield (code.turbo.decode(self._ratios, TEXTBOOK_ITERATIONS) < 0).view(np.uint8)
            return
        rounds = ROUNDS_BY_LOOK[self._look]
        channel, posterior = code.turbo.decode_symbols(heard.likelihoods, heard.positions, self._prior, rounds)
        self.work += 250 + len(heard.positions) // 3
        yield (posterior[:INFO_BITS] < 0).view(np.uint8)
        if ordered and not self._shortlist.is_spent and information_bits(posterior[:INFO_BITS]) > NEARLY_DECODED_BITS:
            yield from self._nearest_codewords(channel, posterior)

    def accepts(self, bits: Bits) -> bool:
        self.work += 200
        return convincing(self._code.turbo.encode(bits), self._code.payload(bits), self._heard, self._earlier)

    def _nearest_codewords(self, channel: Floats, posterior: Floats) -> Iterator[Bits]:
        effort = SHORT_MSD_EFFORT if self.assumes_padding else FULL_MSD_EFFORT
        search = OrderedSearch(self._heard.likelihoods, self._heard.positions, self._prior, channel, posterior)
        self.work += 150
        if search.expected_mistakes > effort.most_mistakes:
            return
        search.solve(self._code.generator)
        self.work += 100 + search.checks**2 // 300
        if search.expected_mistakes > effort.most_mistakes:
            return
        sets = FEWEST_SETS + int(effort.sets_per_mistake * search.expected_mistakes)
        costs, candidates = search.search(sets, split=self._look)
        self.work += 600
        if self._msd_prior is None:
            self.deserves_another_look = self._look + 1 < len(ROUNDS_BY_LOOK)
        else:
            costs = costs - candidates @ self._msd_prior[:INFO_BITS] - short_msd_odds(self._code, candidates)
        yield from self._shortlist.likeliest(costs, candidates, self.accepts)

    def _report(self, bits: Bits) -> Decoded:
        sent = symbol_values(self._code.turbo.encode(bits), self._heard.positions)
        wrong = np.unpackbits(sent ^ self._heard.likelihoods.argmax(axis=1).astype(np.uint8))
        return Decoded(self._code.payload(bits), self._heard.positions.size, int(wrong.sum()))
