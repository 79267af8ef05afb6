"""The learned demodulator: a small gated convolutional network. `python -m harness.training` makes its weights.

A speech codec does not add noise; it drops pulses, moves them, and repeats earlier ones at the pitch lag. The
network looks at every fourth sample, the grid on which pulses lie, from 12 ms before a symbol to 6 ms after it,
and gives calibrated probabilities. It knows nothing of the code tables.
"""

from functools import cache
from importlib import resources

import numpy as np

from modem.arrays import Floats, Indexes, frozen
from modem.phy.matched import normalised
from modem.phy.transmission import CONTEXT_BEFORE_SAMPLES, Demodulator
from modem.phy.waveforms import MODES, Mode

Weights = dict[str, Floats]

STRIDE = 4
WINDOW = 24
SLOT = 16  # samples that share one measure of level
# Each layer combines three positions: these offsets from the first that it can use.
LAYER_TAPS = ((0, 1, 2), (0, 2, 4), (0, 4, 8), (0, 7, 8))
OWN_TAP = (1, 1, 1, 2)
LEAD_SAMPLES = 64  # from the first position to the first symbol
LIKELIHOOD_FLOOR = 3e-4


@cache
def _window_indexes(slots: int) -> Indexes:
    starts = CONTEXT_BEFORE_SAMPLES - LEAD_SAMPLES - 10 + np.arange(0, slots * SLOT, STRIDE)
    return frozen((starts[:, None] + np.arange(WINDOW + 1)).reshape(slots, SLOT // STRIDE, WINDOW + 1))


def features(audio: Floats) -> Floats:
    """For each row of audio and each position: the samples around it at unit level, then the change in level."""
    rows = len(audio)
    energy = np.square(audio).reshape(rows, -1, SLOT).sum(axis=2)
    level = np.sqrt((energy[:, :-3] + energy[:, 1:-2] + energy[:, 2:-1] + energy[:, 3:]) / (4 * SLOT) + 1)
    windows = audio.take(_window_indexes(level.shape[1]), axis=1) / level[:, :, None, None]
    windows[:, :3, :, WINDOW] = 0
    windows[:, 3:, :, WINDOW] = np.tanh(np.log(level[:, 3:] / level[:, :-3]))[:, :, None]
    return np.asarray(windows.reshape(rows, -1, WINDOW + 1))


def forward(weights: Weights, inputs: Floats, tape: list[Floats] | None = None) -> Floats:
    """Eight logits for each symbol. With a tape, keeps what the training's backward pass needs."""
    rows = len(inputs)
    per_symbol, channels = weights["place"].shape
    symbols = (inputs.shape[1] * STRIDE - LEAD_SAMPLES - 2 * SLOT) // (per_symbol * STRIDE)
    hidden = (inputs @ weights["input"]).reshape(rows, -1, per_symbol, channels) + weights["place"]
    hidden = np.maximum(hidden, 0).reshape(rows, -1, channels)
    first = LEAD_SAMPLES // STRIDE
    if tape is not None:
        tape.append(hidden)
    for layer, (taps, own) in enumerate(zip(LAYER_TAPS, OWN_TAP, strict=True)):
        count = hidden.shape[1] - taps[-1]
        views = [hidden[:, tap : tap + count] for tap in taps]
        stacked = np.concatenate(views, axis=2)
        value = stacked @ weights[f"value{layer}"]
        gate = np.tanh(stacked @ weights[f"gate{layer}"] + weights[f"bias{layer}"]) + 1
        hidden = views[own] + value * gate
        first -= taps[own]
        if tape is not None:
            tape += [stacked, value, gate]
    last = hidden[:, first : first + symbols * per_symbol].reshape(rows, symbols, -1)
    if tape is not None:
        tape.append(last)
    return np.asarray(last @ weights["output"])


@cache
def demodulator() -> Demodulator:
    weights = {}
    for mode in MODES:
        with resources.files("modem.phy").joinpath(f"{mode.name}.npz").open("rb") as file, np.load(file) as stored:
            weights[mode.name] = {name: frozen(stored[name].astype(np.float32)) for name in stored}

    def demodulate(audio: Floats, mode: Mode) -> Floats:
        return normalised(forward(weights[mode.name], features(audio[None]))[0], LIKELIHOOD_FLOOR)

    return demodulate
