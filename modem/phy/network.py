"""A small gated convolutional network that reads symbols. `python -m harness.training` makes its weights.

A speech codec does not add noise; it drops pulses, moves them, and repeats earlier ones at the pitch lag. The
network looks at every fourth sample, the grid on which pulses lie, from 12 ms before a symbol to 6 ms after it,
and gives calibrated probabilities. It knows nothing of the code tables.

So short a view does not show what kind of line this is. A pulse that can be trusted behind one codec cannot behind
two, or where frames get lost. So the large network also keeps a memory of the line, which adjusts its last layer.
"""

import math
from collections.abc import Mapping

import numpy as np

from modem.arrays import Floats, frozen
from modem.phy._network import SLOT, STRIDE, WINDOW, gate, rectify, windows
from modem.phy.framing import Pitch, subframe_place
from modem.phy.waveforms import FRAME_SAMPLES

Weights = dict[str, Floats]

# Each layer combines three positions: these offsets from the first that it can use. Small networks have four layers.
LAYER_TAPS = ((0, 1, 2), (0, 2, 4), (0, 4, 8), (0, 7, 8), (0, 1, 2))
OWN_TAP = (1, 1, 1, 2, 1)
LEAD_SAMPLES = 64  # from the first position to the first symbol
# What must be heard on either side of the symbols. The network sees less far back than the pitch search does.
CONTEXT_BEFORE_SAMPLES = 256
CONTEXT_AFTER_SAMPLES = 48
_FIRST_SEEN = CONTEXT_BEFORE_SAMPLES - 96

LINE_MEMORY_SYMBOLS = 900
# The memory begins as if it had heard so many symbols of a usual line.
USUAL_SYMBOLS = 30

_POSITION_PLACES = np.arange(-LEAD_SAMPLES, FRAME_SAMPLES - LEAD_SAMPLES, STRIDE)
_PLACE_INDEXES = frozen((np.arange(FRAME_SAMPLES) - _POSITION_PLACES[:, None]) % FRAME_SAMPLES)


def features(audio: Floats) -> Floats:
    """For each position: the samples around it at unit level, then the change in level."""
    return windows(audio[_FIRST_SEEN:], audio[_FIRST_SEEN:])


def framed_features(pitch: Pitch, chances: Floats) -> Floats:
    """`features`, the copied part of the same samples, and the chances of each place in the frame and each codec.

    `chances` are those of the first symbol's first sample.
    """
    copied = pitch.copied(subframe_place(chances) - CONTEXT_BEFORE_SAMPLES)
    copies = windows(copied[_FIRST_SEEN:], pitch.audio[_FIRST_SEEN:])[:, :WINDOW]
    places = chances.sum(axis=0).take(_PLACE_INDEXES).take(np.arange(len(copies)), axis=0, mode="wrap")
    codecs = np.broadcast_to(chances.sum(axis=1), (len(copies), len(chances)))
    return np.concatenate([features(pitch.audio), copies, places, codecs], axis=1)


def symbol_count(positions: int, per_symbol: int) -> int:
    return (positions * STRIDE - LEAD_SAMPLES - 2 * SLOT) // (per_symbol * STRIDE)


def layer_count(weights: Mapping[str, object]) -> int:
    return sum(name.startswith("value") for name in weights)


def first_output(layers: int) -> int:
    """Where the last layer's output has the first symbol, since each layer shortens the sequence at both ends."""
    return LEAD_SAMPLES // STRIDE - sum(LAYER_TAPS[layer][OWN_TAP[layer]] for layer in range(layers))


class LineMemory:
    """How active each unit of a network's head has been in one transmission, against a usual line."""

    def __init__(self) -> None:
        self._excess: Floats | float = 0.0
        self._symbols = 0.0

    def add(self, excess: Floats) -> None:
        """A row for each symbol."""
        kept = math.exp(-len(excess) / LINE_MEMORY_SYMBOLS)
        self._excess = kept * self._excess + excess.sum(axis=0)
        self._symbols = kept * self._symbols + len(excess)

    @property
    def mean(self) -> Floats | float:
        return self._excess / (self._symbols + USUAL_SYMBOLS)


class Network:
    """For listening. The training has the same function in PyTorch."""

    def __init__(self, weights: Weights) -> None:
        self._input = weights["input"]
        self._places = weights["place"]
        self._output = weights["output"]
        self._weights = weights
        self._layers = []
        for layer in range(layer_count(weights)):
            taps = LAYER_TAPS[layer]
            both = np.hstack([weights[f"value{layer}"], weights[f"gate{layer}"]])
            # The three taps side by side, so that one product serves them all.
            mix = np.hstack(np.split(both, len(taps)))
            self._layers.append((frozen(mix), weights[f"bias{layer}"], taps, taps[OWN_TAP[layer]]))
        self._first_output = first_output(len(self._layers))

    def logits(self, inputs: Floats, memory: LineMemory | None = None, new_symbols: int = 0) -> Floats:
        """Eight for each symbol. The first `new_symbols` are added to the memory, before it is used."""
        per_symbol = len(self._places)
        hidden: Floats = inputs @ self._input
        rectify(hidden, self._places)
        for mix, bias, taps, own in self._layers:
            hidden = gate(hidden, hidden @ mix, bias, taps[1], taps[2], own)
        symbols = symbol_count(len(inputs), per_symbol)
        by_symbol = hidden[self._first_output :][: symbols * per_symbol].reshape(symbols, -1)
        logits: Floats = by_symbol @ self._output
        if "head" not in self._weights:
            return logits
        return self._with_head(logits, by_symbol, memory or LineMemory(), new_symbols)

    def _with_head(self, logits: Floats, by_symbol: Floats, memory: LineMemory, new_symbols: int) -> Floats:
        weights = self._weights
        units = by_symbol @ weights["head"] + weights["head_bias"]
        memory.add(np.maximum(units[:new_symbols], 0) - weights["usual"])
        line = np.maximum(memory.mean / weights["spread"] @ weights["line"] + weights["line_bias"], 0)
        logits += np.maximum(units + line @ weights["line_shift"], 0) @ weights["head_output"]
        return np.asarray(logits * np.exp(np.tanh(line @ weights["line_trust"])))
