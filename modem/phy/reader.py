"""Reads one transmission's symbols from wherever a clock says that they lie."""

from modem.arrays import Floats
from modem.phy.echo import ECHO_SAMPLES, Reverberation
from modem.phy.equaliser import Equaliser, Recall
from modem.phy.learned import Demodulator, Knowledge
from modem.phy.matched import Matches
from modem.phy.network import CONTEXT_AFTER_SAMPLES, CONTEXT_BEFORE_SAMPLES
from modem.phy.timing import Clock
from modem.phy.waveforms import Mode

# The work of a run, and of each sample in it, by the network that reads it. See `Transmission.work`.
CLEAN_WORK = (100, 0.125)
FRAMED_WORK = (400, 1.0)
LARGE_WORK = (900, 2.0)


class Reader:
    """`nominal` is the number that a run's first sample has in the transmission, and `count` is in symbols."""

    def __init__(self, scanner: Recall, mode: Mode, equaliser: Equaliser, demodulator: Demodulator | None) -> None:
        self._scanner = scanner
        self._mode = mode
        self._equaliser = equaliser
        self._demodulator = demodulator
        self._room = Reverberation(mode)

    @property
    def knowledge(self) -> Knowledge:
        return self._demodulator.knowledge if self._demodulator else Knowledge()

    @property
    def blames_slips(self) -> bool:
        return self._demodulator is not None and self._demodulator.blames_slips

    def work_of(self, count: int) -> int:
        """Of reading so many symbols now."""
        knowledge = self.knowledge
        for_the_run, per_sample = CLEAN_WORK
        if knowledge.place is not None:
            for_the_run, per_sample = LARGE_WORK if knowledge.is_poor else FRAMED_WORK
        return for_the_run + int(per_sample * count * self._mode.symbol_samples)

    def note_slip(self) -> None:
        if self._demodulator:
            self._demodulator.note_slip()

    def read(self, nominal: int, count: int, previewed: int, clock: Clock) -> tuple[Matches, Floats, Floats]:
        """For symbols that are new: the matched filter's outputs and likelihoods, and the learned likelihoods.

        The likelihoods go on for `previewed` symbols more. Nothing is learnt from those, since they will come again.
        """
        audio = self._dry_audio(nominal, count + previewed, clock)
        matches, matched = self._match(audio)
        if not self._demodulator:
            return matches, matched, matched
        stop = CONTEXT_BEFORE_SAMPLES + count * self._mode.symbol_samples
        if previewed:
            matches = Matches.of(audio[CONTEXT_BEFORE_SAMPLES:stop], self._mode)
        return matches, matched, self._demodulator.hear(audio, stop, nominal, matches)

    def read_again(self, nominal: int, count: int, clock: Clock) -> tuple[Floats, Floats]:
        """With what has been learnt of the line since."""
        audio = self._dry_audio(nominal, count, clock)
        matched = self._match(audio)[1]
        return matched, self._demodulator.hear_again(audio, nominal) if self._demodulator else matched

    def read_with_framing(self, nominal: int, count: int, clock: Clock) -> Floats:
        """The learned likelihoods alone, since the matched filter has no use for the codec's framing."""
        assert self._demodulator
        return self._demodulator.hear_again(self._dry_audio(nominal, count, clock), nominal)

    def learn_the_room(self, block: int, clock: Clock) -> bool:
        """True if there is an echo. A line that sounds clean has none, and is spared the search."""
        if self.knowledge.place is not None or self._room.heard:
            self._room.learn(self.audio(self._mode.block_start(block), self._mode.block_symbols(block), clock))
        return self._room.heard

    def audio(self, nominal: int, count: int, clock: Clock, before: int = 0, after: int = 0) -> Floats:
        """Equalised, with so many samples more on either side."""
        samples = count * self._mode.symbol_samples
        start = clock.heard_at(nominal + samples / 2) - samples / 2 - before
        return self._equaliser.read(self._scanner, start, before + samples + after)

    def _dry_audio(self, nominal: int, count: int, clock: Clock) -> Floats:
        if not self._room.heard:
            return self.audio(nominal, count, clock, CONTEXT_BEFORE_SAMPLES, CONTEXT_AFTER_SAMPLES)
        audio = self.audio(nominal, count, clock, ECHO_SAMPLES + CONTEXT_BEFORE_SAMPLES, CONTEXT_AFTER_SAMPLES)
        return self._room.removed_from(audio)[ECHO_SAMPLES:]

    def _match(self, audio: Floats) -> tuple[Matches, Floats]:
        matches = Matches.of(audio[CONTEXT_BEFORE_SAMPLES:-CONTEXT_AFTER_SAMPLES], self._mode)
        return matches, matches.likelihoods().take(self._mode.symbol_map, axis=1)
