"""The learned demodulator: picks a network for the line, and tells it where the codec's frames lie."""

import math
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from modem.arrays import Complexes, Floats, Indexes, frozen
from modem.phy import network
from modem.phy._filters import normalised
from modem.phy.framing import Evidence, Pitch, place_chances
from modem.phy.matched import Matches
from modem.phy.network import CONTEXT_BEFORE_SAMPLES, LineMemory, Network, Weights
from modem.phy.waveforms import FAST, FRAME_SAMPLES, MODES, ROBUST, Mode

CLEAN = "clean"
LARGE = "large"
NETWORKS = (CLEAN, LARGE, *(mode.name for mode in MODES))
# Between AMR 7.95 and 10.2. Above it, the framing would double the cost and gain no time.
CLEAN_PURITY = 0.865
PURITY_MEMORY_SAMPLES = 1600
# With less than this in a symbol, as behind AMR 5.9 and below, the large network is worth its cost.
POOR_LINE_BITS = 2.78
INFORMATION_MEMORY_SYMBOLS = 150
FEWEST_SYMBOLS_TO_JUDGE = 60
# A line that has once read this well for so long is no poor one, whatever slips make of it later.
GOOD_LINE_BITS = 2.87
GOOD_SPELL_SYMBOLS = 30
# A fade or a lost frame leaves nothing that a larger network could read, so its symbols do not count.
ERASED_BITS = 0.15
# Of the recent power. A gap says nothing of the symbols after it, so it stays out of the memory of the line.
SILENT_SHARE = 0.01
LIKELIHOOD_FLOOR = 3e-4
# Between the sender's pulse and the one that the networks were trained on.
LEAST_LIKENESS = 0.9


def shipped_weights(name: str) -> Weights:
    with resources.files("modem.phy").joinpath(f"{name}.npz").open("rb") as file, np.load(file) as stored:
        return {key: frozen(stored[key].astype(np.float32)) for key in stored}


@cache
def shipped_networks() -> dict[str, Network]:
    return {name: Network(shipped_weights(name)) for name in NETWORKS}


@cache
def _template_spectra(name: str) -> Complexes:
    return frozen(np.fft.rfft(shipped_weights(name)["templates"]))


@lru_cache(maxsize=16)
def view_of(mode: Mode) -> tuple[int, Indexes] | None:
    """How the networks can read another format: its offset from the one that they know, and each value's output.

    None if its pulse is too unlike theirs. The offset keeps each pulse's peak within its own symbol.
    """
    known = FAST if mode.name == FAST.name else ROBUST
    step = mode.symbol_samples // 4
    theirs = mode.alphabet / np.linalg.norm(mode.alphabet[0].astype(float))
    first_peak = int(np.abs(known.pulse).argmax()) % step
    likenesses = {
        offset: theirs @ np.roll(known.shapes, offset, axis=1).T / np.linalg.norm(known.pulse)
        for offset in range(-first_peak, step - first_peak)
    }
    offset = max(likenesses, key=lambda each: likenesses[each][0].max())
    return (offset, likenesses[offset].argmax(axis=1)) if likenesses[offset][0].max() >= LEAST_LIKENESS else None


def demodulator_for(mode: Mode) -> "Demodulator | None":
    return Demodulator(mode) if view_of(mode) else None


class Knowledge(NamedTuple):
    """What the demodulator has learnt of the line."""

    place: int | None = None
    """Where nominal sample 0 seems to lie in the codec's frame; None while the line is too clean to matter."""
    is_poor: bool = False

    def supersedes(self, earlier: "Knowledge") -> bool:
        """Whether symbols that were read then are worth reading again."""
        return self.place is not None and self != earlier


class Demodulator:
    """For one transmission. Takes equalised symbols with their context, and gives eight probabilities for each.

    `nominal` is the number that the first symbol's first sample has in the transmission.
    """

    def __init__(self, mode: Mode) -> None:
        self.knowledge = Knowledge()
        self.blames_slips = False
        """The line is good, and seems poor only where its symbols are out of step."""
        self._good_symbols = 0
        self._mode = mode
        self._outputs: Indexes
        self._offset, self._outputs = view_of(mode) or (0, np.arange(8))
        self._is_fast = mode.symbol_samples == FAST.symbol_samples
        self._energy_in_pulses = 0.0
        self._energy = 0.0
        self._information_bits = 0.0
        self._judged_symbols = 0.0
        self._evidence = Evidence()
        self._chances: Floats = np.empty(0)
        self._memory = LineMemory()

    def hear(self, audio: Floats, stop: int, nominal: int, matches: Matches) -> Floats:
        """For audio that is new. It learns of the line from the samples before `stop`, which `matches` are of."""
        kept = math.exp((CONTEXT_BEFORE_SAMPLES - stop) / PURITY_MEMORY_SAMPLES)
        in_pulses, total = matches.energies
        self._energy_in_pulses = kept * self._energy_in_pulses + in_pulses
        self._energy = kept * self._energy + total
        if self._is_fast and self._energy_in_pulses >= CLEAN_PURITY * self._energy:
            self.knowledge = Knowledge()
            self._good_symbols += len(matches.correlations)
            return self.hear_again(audio, nominal)
        pitch = Pitch.of(self._aligned(audio))
        self._evidence.add(pitch, CONTEXT_BEFORE_SAMPLES, stop, nominal)
        self._chances = place_chances(_template_spectra(self._mode.name), self._evidence.clues)
        self.knowledge = Knowledge(
            int(self._chances.sum(axis=0).argmax()), self.knowledge.is_poor or self._seems_poor()
        )
        is_silent = total < SILENT_SHARE * (1 - kept) * self._energy
        likelihoods = self._with_framing(pitch, nominal, new_symbols=0 if is_silent else len(matches.correlations))
        self._judge(likelihoods[: len(matches.correlations)])
        return likelihoods

    def hear_again(self, audio: Floats, nominal: int) -> Floats:
        """With what has been learnt of the line since."""
        if self.knowledge.place is None:
            return self._likelihoods(shipped_networks()[CLEAN].logits(network.features(self._aligned(audio))))
        return self._with_framing(Pitch.of(self._aligned(audio)), nominal)

    def note_slip(self) -> None:
        """The large network is no help with symbols that are out of step, and it would delay their realignment."""
        if self._good_symbols >= GOOD_SPELL_SYMBOLS:
            self.blames_slips = True
            self.knowledge = Knowledge(self.knowledge.place)

    def _with_framing(self, pitch: Pitch, nominal: int, new_symbols: int = 0) -> Floats:
        chances = np.roll(self._chances, nominal % FRAME_SAMPLES, axis=1)
        name = LARGE if self.knowledge.is_poor else self._mode.name
        features = network.framed_features(pitch, chances)
        return self._likelihoods(shipped_networks()[name].logits(features, self._memory, new_symbols))

    def _likelihoods(self, logits: Floats) -> Floats:
        return normalised(logits, LIKELIHOOD_FLOOR).take(self._outputs, axis=1)

    def _judge(self, likelihoods: Floats) -> None:
        """The networks are calibrated, so they know how much they have read."""
        bits = 3 + (likelihoods * np.log2(likelihoods)).sum(axis=1)
        bits = bits[bits > ERASED_BITS]
        kept = math.exp(-len(bits) / INFORMATION_MEMORY_SYMBOLS)
        self._information_bits = kept * self._information_bits + float(bits.sum())
        self._judged_symbols = kept * self._judged_symbols + len(bits)
        if len(bits) >= GOOD_SPELL_SYMBOLS and bits.mean() > GOOD_LINE_BITS:
            self._good_symbols += len(bits)

    def _seems_poor(self) -> bool:
        has_enough = self._is_fast and self._judged_symbols >= FEWEST_SYMBOLS_TO_JUDGE
        return has_enough and not self.blames_slips and self._information_bits < POOR_LINE_BITS * self._judged_symbols

    def _aligned(self, audio: Floats) -> Floats:
        """The few samples that wrap round are context that the networks hardly see."""
        return np.roll(audio, -self._offset) if self._offset else audio
