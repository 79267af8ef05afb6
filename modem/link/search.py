"""Decides which decoding attempts to make on a transmission, frame by frame, within a fixed budget."""

from dataclasses import dataclass

from modem.arrays import Floats
from modem.fec._turbo import bit_ratios
from modem.fec.acceptance import PARITY_MARGIN_BITS, Heard
from modem.fec.candidates import Shortlist
from modem.fec.code import UplinkCode
from modem.fec.harq import Attempt, Decoded, same_msd
from modem.fec.sizes import RV_COUNT, RV_SYMBOLS
from modem.phy.doubts import MOST_ALTERNATIVES
from modem.phy.transmission import WORK_PER_FRAME, Transmission
from modem.phy.waveforms import BLOCKS_PER_RV

# With fewer, only a payload far shorter than any MSD could be decoded.
FEWEST_SYMBOLS = 250


@dataclass(frozen=True)
class Design:
    """What a receiver does beyond the textbook."""

    every_frame: bool
    advanced: bool
    """Learned demodulator, padding, iteration with the demapper, ordered statistics, and no need for a sync frame."""


RECEIVERS = {
    "learned": Design(every_frame=True, advanced=True),
    "matched": Design(every_frame=True, advanced=False),
    "textbook": Design(every_frame=False, advanced=False),
}


@dataclass
class _Guess:
    first_rv: int
    learned: bool = False
    padding: bool = False
    earlier: bool = False
    choice: int | None = None
    """Which of the transmission's ways to settle its doubts."""
    without_block: int | None = None
    """Two slips that cancel can leave a block looking sound, with its symbols in the wrong places."""
    tried_revision: int = 0
    next_look: int = 0
    """Above 0 if it came close, and is worth another look at the same symbols."""


class Search:
    def __init__(self, code: UplinkCode, design: Design, transmission: Transmission, earlier: Floats | None) -> None:
        self.transmission = transmission
        self._code = code
        self._design = design
        self._earlier = earlier
        self._padding_seen = False
        self._shortlist = Shortlist()
        self._choices = [_Guess(0, learned=True, padding=True, choice=each) for each in range(MOST_ALTERNATIVES)]
        self._omissions = [_Guess(0, learned=True, padding=True, without_block=each) for each in range(BLOCKS_PER_RV)]
        # The end of a SEND or of the sync frame can pass for a fragment, whose RV would then be number -1.
        first_rvs = [0] if transmission.has_sync_frame else [*range(RV_COUNT), -1]
        self._guesses = []
        if design.advanced:
            self._guesses += [_Guess(rv, learned=True, padding=True) for rv in first_rvs]
            if earlier is not None:
                self._guesses += [_Guess(rv, learned=True, padding=True, earlier=True) for rv in first_rvs]
            self._guesses += [_Guess(rv, learned=True) for rv in first_rvs]
        # The plain matched filter stays, so that nothing is ever worse.
        self._guesses += [_Guess(rv) for rv in first_rvs]

    @property
    def exhausted(self) -> bool:
        """Whether every guess has been tried on all that was heard."""
        return not self._untried()

    def step(self) -> tuple[Decoded, int] | None:
        """Try what is due. Returns the MSD and the number of the last RV used."""
        budget = WORK_PER_FRAME - self.transmission.work
        for guess in self._untried():
            if budget <= 0:
                break
            look = guess.next_look if guess.tried_revision == self.transmission.revision else 0
            guess.tried_revision = self.transmission.revision
            guess.next_look = 0
            # Without the padding, the learned guess only differs from its twin if that twin assumed some.
            if guess.learned and not guess.padding and not self._padding_seen:
                continue
            heard = self._heard(guess, self.transmission.end_symbol)
            if guess.first_rv < 0 and len(heard.positions) < FEWEST_SYMBOLS:
                continue
            earlier = self._earlier if guess.earlier else None
            attempt = Attempt(
                self._code, heard, padding=guess.padding, earlier=earlier, look=look, shortlist=self._shortlist
            )
            self._padding_seen |= attempt.assumes_padding
            decoded = attempt.run(iterative=guess.learned, ordered=guess.padding) if attempt.promising else None
            if decoded:
                return decoded, min(guess.first_rv + (self.transmission.end_symbol - 1) // RV_SYMBOLS, RV_COUNT - 1)
            budget -= attempt.work
            if attempt.deserves_another_look:
                guess.next_look = look + 1
        return None

    def leftover(self) -> Floats | None:
        """The soft bits worth keeping for a restart."""
        if not (self._design.advanced and self.transmission.has_sync_frame and self.transmission.confirmed_symbol):
            return self._earlier
        heard = self._heard(_Guess(0, learned=True), self.transmission.confirmed_symbol)
        ratios = bit_ratios(heard.likelihoods, heard.positions)
        return ratios + self._earlier if self._earlier is not None and same_msd(ratios, self._earlier) else ratios

    def _untried(self) -> list[_Guess]:
        """The guesses with something new to try, in the order in which to try them."""
        transmission = self.transmission
        heard_symbols = transmission.end_symbol - transmission.start_symbol
        if heard_symbols < (FEWEST_SYMBOLS if self._earlier is None and not transmission.ended else PARITY_MARGIN_BITS):
            return []
        if not self._design.every_frame and transmission.end_symbol % RV_SYMBOLS:
            return []
        if transmission.has_slipped and self._design.advanced and transmission.has_sync_frame:
            return self._likeliest_first(heard_symbols)
        return self._longest_waiting_first()

    def _longest_waiting_first(self) -> list[_Guess]:
        revision = self.transmission.revision
        due = (guess for guess in self._guesses if guess.tried_revision < revision or guess.next_look)
        return sorted(due, key=lambda guess: guess.tried_revision)

    def _likeliest_first(self, heard_symbols: int) -> list[_Guess]:
        """Slips leave too many guesses to take turns while symbols come, or to give any a second look."""
        usual, *others = self._guesses
        choices = self._choices[: len(self.transmission.choices)]
        omissions = self._omissions if heard_symbols > RV_SYMBOLS else []
        guesses = [usual, *choices, *omissions, *others]
        return [guess for guess in guesses if guess.tried_revision < self.transmission.revision]

    def _heard(self, guess: _Guess, end_symbol: int) -> Heard:
        offset = guess.first_rv * RV_SYMBOLS
        start = max(self.transmission.start_symbol, -offset)
        positions = self._code.positions[offset + start : max(offset + end_symbol, 0)]
        likelihoods = self.transmission.learned if guess.learned else self.transmission.matched
        if guess.choice is not None:
            likelihoods = self.transmission.learned_with(self.transmission.choices[guess.choice])
        if guess.without_block is not None:
            likelihoods = self.transmission.learned_without(guess.without_block)
        return Heard(likelihoods[start : start + len(positions)], positions)
