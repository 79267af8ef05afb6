"""Fresh weights for a network of any size, and a larger network that begins as the equal of a smaller one."""

from dataclasses import dataclass

import numpy as np

from modem.phy._network import STRIDE, WINDOW
from modem.phy.network import Weights
from modem.phy.waveforms import Mode

# The features that are samples: the audio, and after the change in level its copied part.
WINDOW_COLUMNS = (slice(WINDOW), slice(WINDOW + 1, 2 * WINDOW + 1))


@dataclass(frozen=True)
class Size:
    channels: int
    layers: int = 4
    head_units: int = 0
    """Of a hidden layer for each symbol, before the output."""
    line_units: int = 0
    """Of a hidden layer between the memory of the line and the head."""


def initial_weights(mode: Mode, inputs: int, size: Size, rng: np.random.Generator) -> Weights:
    per_symbol = mode.symbol_samples // STRIDE
    channels = size.channels

    def random(rows: int, columns: int) -> np.ndarray:
        return rng.normal(0, 0.5 / np.sqrt(rows), (rows, columns))

    weights = {
        "input": random(inputs, channels),
        "place": np.zeros((per_symbol, channels)),
        "output": random(per_symbol * channels, 8),
    }
    for layer in range(size.layers):
        weights[f"value{layer}"] = random(3 * channels, channels)
        weights[f"gate{layer}"] = random(3 * channels, channels)
        weights[f"bias{layer}"] = np.zeros(channels)
    if size.head_units:
        weights["head"] = random(per_symbol * channels, size.head_units)
        weights["head_bias"] = np.zeros(size.head_units)
        weights["head_output"] = np.zeros((size.head_units, 8))
    if size.line_units:
        weights["usual"] = np.zeros(size.head_units)
        weights["spread"] = np.ones(size.head_units)
        weights["line"] = 2 * random(size.head_units, size.line_units)
        weights["line_bias"] = np.zeros(size.line_units)
        weights["line_shift"] = np.zeros((size.line_units, size.head_units))
        weights["line_trust"] = np.zeros((size.line_units, 1))
    return {name: values.astype(np.float32) for name, values in weights.items()}


def enlarged(weights: Weights, mode: Mode, size: Size, rng: np.random.Generator) -> Weights:
    """A larger copy that gives the same outputs, because nothing reads what is new in it yet."""
    large = initial_weights(mode, len(weights["input"]), size, rng)
    old_channels = weights["place"].shape[1]
    for name, values in large.items():
        if name not in weights:
            if name.startswith("value"):
                values[:] = 0
            continue
        old_outputs = values[..., : weights[name].shape[-1]]
        if name.startswith(("value", "gate", "output")):  # these read the channels of several positions
            old_outputs[:] = 0
            old_outputs[np.arange(len(values)) % size.channels < old_channels] = weights[name]
        else:
            old_outputs[:] = weights[name]
    return large
