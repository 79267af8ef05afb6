"""A small gated convolutional network that reads symbols. `python -m harness.training` makes its weights.

A speech codec does not add noise; it drops pulses, moves them, and repeats earlier ones at the pitch lag. The
network looks at every fourth sample, the grid on which pulses lie, from 12 ms before a symbol to 6 ms after it,
and gives calibrated probabilities. It knows nothing of the code tables.
"""

from functools import cache

import numpy as np

from modem.arrays import Floats, Indexes, frozen
from modem.phy.framing import Pitch, subframe_place
from modem.phy.waveforms import FRAME_SAMPLES

Weights = dict[str, Floats]

STRIDE = 4
WINDOW = 24
SLOT = 16  # samples that share one measure of level
# Each layer combines three positions: these offsets from the first that it can use.
LAYER_TAPS = ((0, 1, 2), (0, 2, 4), (0, 4, 8), (0, 7, 8))
OWN_TAP = (1, 1, 1, 2)
LEAD_SAMPLES = 64  # from the first position to the first symbol
# What must be heard on either side of the symbols. The network sees less far back than the pitch search does.
CONTEXT_BEFORE_SAMPLES = 256
CONTEXT_AFTER_SAMPLES = 48
_FIRST_SEEN = CONTEXT_BEFORE_SAMPLES - 96


@cache
def _window_indexes(slots: int) -> Indexes:
    starts = CONTEXT_BEFORE_SAMPLES - LEAD_SAMPLES - 10 + np.arange(0, slots * SLOT, STRIDE)
    return frozen((starts[:, None] + np.arange(WINDOW + 1)).reshape(slots, SLOT // STRIDE, WINDOW + 1))


_POSITION_PLACES = np.arange(-LEAD_SAMPLES, FRAME_SAMPLES - LEAD_SAMPLES, STRIDE)
_PLACE_INDEXES = frozen((np.arange(FRAME_SAMPLES) - _POSITION_PLACES[:, None]) % FRAME_SAMPLES)


def _levels(audio: Floats) -> Floats:
    energy = np.square(audio[_FIRST_SEEN:]).reshape(-1, SLOT).sum(axis=1)
    return np.asarray(np.sqrt((energy[:-3] + energy[1:-2] + energy[2:-1] + energy[3:]) / (4 * SLOT) + 1))


def features(audio: Floats, level: Floats | None = None) -> Floats:
    """For each position: the samples around it at unit level, then the change in level."""
    level = _levels(audio) if level is None else level
    windows = audio.take(_window_indexes(len(level))) / level[:, None, None]
    windows[:3, :, WINDOW] = 0
    windows[3:, :, WINDOW] = np.tanh(np.log(level[3:] / level[:-3]))[:, None]
    return np.asarray(windows.reshape(-1, WINDOW + 1))


def framed_features(pitch: Pitch, chances: Floats) -> Floats:
    """`features`, the copied part of the same samples, and the chances of each place in the frame and each codec.

    `chances` are those of the first symbol's first sample.
    """
    level, copied = _levels(pitch.audio), pitch.copied(subframe_place(chances) - CONTEXT_BEFORE_SAMPLES)
    windows = (copied.take(_window_indexes(len(level))[:, :, :WINDOW]) / level[:, None, None]).reshape(-1, WINDOW)
    places = chances.sum(axis=0).take(_PLACE_INDEXES).take(np.arange(len(windows)), axis=0, mode="wrap")
    codecs = np.broadcast_to(chances.sum(axis=1), (len(windows), len(chances)))
    return np.concatenate([features(pitch.audio, level), windows, places, codecs], axis=1)


def forward(weights: Weights, inputs: Floats, tape: list[Floats] | None = None) -> Floats:
    """Eight logits for each symbol. With a tape, keeps what the training's backward pass needs."""
    rows = len(inputs)
    per_symbol, channels = weights["place"].shape
    symbols = (inputs.shape[1] * STRIDE - LEAD_SAMPLES - 2 * SLOT) // (per_symbol * STRIDE)
    hidden: Floats = (inputs @ weights["input"]).reshape(rows, -1, per_symbol, channels) + weights["place"]
    hidden = np.maximum(hidden, 0).reshape(rows, -1, channels)
    first = LEAD_SAMPLES // STRIDE
    if tape is not None:
        tape.append(hidden)
    # With no padding the sequence shrinks from both ends, and `first` follows where the first symbol now lies.
    for layer, (taps, own) in enumerate(zip(LAYER_TAPS, OWN_TAP, strict=True)):
        hidden = _gated_layer(weights, layer, hidden, tape)
        first -= taps[own]
    last = hidden[:, first : first + symbols * per_symbol].reshape(rows, symbols, -1)
    if tape is not None:
        tape.append(last)
    return np.asarray(last @ weights["output"])


def _gated_layer(weights: Weights, layer: int, hidden: Floats, tape: list[Floats] | None) -> Floats:
    """Sees three positions, and adds value * gate to the one that is its own."""
    count = hidden.shape[1] - LAYER_TAPS[layer][-1]
    views = [hidden[:, tap : tap + count] for tap in LAYER_TAPS[layer]]
    stacked = np.concatenate(views, axis=2)
    value, gate = stacked @ weights[f"value{layer}"], stacked @ weights[f"gate{layer}"]
    gate += weights[f"bias{layer}"]
    np.tanh(gate, out=gate)
    gate += 1
    if tape is not None:
        tape += [stacked, value, gate]
    return np.asarray(views[OWN_TAP[layer]] + value * gate)
