"""Backpropagation and AdamW for the network of modem/phy/network.py."""

from collections.abc import Callable, Iterator

import numpy as np

from modem.arrays import Bits, Floats
from modem.phy._network import STRIDE
from modem.phy.network import FIRST_OUTPUT, LAYER_TAPS, OWN_TAP, Weights, symbol_count
from modem.phy.waveforms import Mode

BLOCKS_PER_STEP = 6
PEAK_RATE = 6e-3
WEIGHT_DECAY = 0.02


def initial_weights(mode: Mode, inputs: int, channels: int, rng: np.random.Generator) -> Weights:
    per_symbol = mode.symbol_samples // STRIDE
    shapes = {"input": (inputs, channels), "output": (per_symbol * channels, 8)}
    shapes |= {f"{kind}{n}": (3 * channels, channels) for n in range(len(LAYER_TAPS)) for kind in ("value", "gate")}
    weights = {name: rng.normal(0, 0.5 / np.sqrt(shape[0]), shape) for name, shape in shapes.items()}
    weights |= {"place": np.zeros((per_symbol, channels))}
    weights |= {f"bias{n}": np.zeros(channels) for n in range(len(LAYER_TAPS))}
    return {name: values.astype(np.float32) for name, values in weights.items()}


def widened(weights: Weights, mode: Mode, channels: int, rng: np.random.Generator) -> Weights:
    """A copy with more channels that gives the same outputs, because nothing reads the new ones yet."""
    wide, had = initial_weights(mode, len(weights["input"]), channels, rng), weights["place"].shape[1]
    for name, values in wide.items():
        old_outputs = values[..., : weights[name].shape[-1]]
        if name.startswith(("value", "gate", "output")):  # these read the channels of several positions
            old_outputs[:] = 0
            old_outputs[np.arange(len(values)) % channels < had] = weights[name]
        else:
            old_outputs[:] = weights[name]
    return wide


def forward(weights: Weights, inputs: Floats, tape: list[Floats]) -> Floats:
    """`Network.logits` for a batch. The tape keeps what the backward pass needs."""
    rows, (per_symbol, channels) = len(inputs), weights["place"].shape
    hidden = (inputs @ weights["input"]).reshape(rows, -1, per_symbol, channels) + weights["place"]
    hidden = np.maximum(hidden, 0).reshape(rows, -1, channels)
    tape.append(hidden)
    for layer, (taps, own) in enumerate(zip(LAYER_TAPS, OWN_TAP, strict=True)):
        views = [hidden[:, tap : tap + hidden.shape[1] - taps[-1]] for tap in taps]
        stacked = np.concatenate(views, axis=2)
        value = stacked @ weights[f"value{layer}"]
        gate = np.tanh(stacked @ weights[f"gate{layer}"] + weights[f"bias{layer}"]) + 1
        hidden = views[own] + value * gate
        tape += [stacked, value, gate]
    symbols = symbol_count(inputs.shape[1], per_symbol)
    tape.append(hidden[:, FIRST_OUTPUT : FIRST_OUTPUT + symbols * per_symbol].reshape(rows, symbols, -1))
    return np.asarray(tape[-1] @ weights["output"])


def _outer(inputs: Floats, slopes: Floats) -> Floats:
    return inputs.reshape(-1, inputs.shape[-1]).T @ slopes.reshape(-1, slopes.shape[-1])


def loss_and_gradients(weights: Weights, inputs: Floats, symbols: Bits) -> tuple[float, Weights]:
    """The mean cross-entropy in nat, and its slope for each weight."""
    tape: list[Floats] = []
    logits = forward(weights, inputs, tape)
    slope = np.exp(logits - logits.max(axis=2, keepdims=True))
    slope /= slope.sum(axis=2, keepdims=True)
    sent = symbols[:, :, None] == np.arange(8)
    loss = float(-np.log(slope[sent] + 1e-12).mean())
    slope = (slope - sent) / np.float32(symbols.size)

    gradients = {"output": _outer(tape.pop(), slope)}
    rows, channels = len(inputs), weights["place"].shape[1]
    used = (slope @ weights["output"].T).reshape(rows, -1, channels)
    slope = np.zeros_like(tape[-1])
    slope[:, FIRST_OUTPUT : FIRST_OUTPUT + used.shape[1]] = used
    for layer in reversed(range(len(LAYER_TAPS))):
        gate, value, stacked = tape.pop(), tape.pop(), tape.pop()
        value_slope = slope * gate
        gate_slope = value_slope * value * (2 - gate)
        gradients[f"value{layer}"] = _outer(stacked, value_slope)
        gradients[f"gate{layer}"] = _outer(stacked, gate_slope)
        gradients[f"bias{layer}"] = gate_slope.sum(axis=(0, 1))
        parts = np.split(value_slope @ weights[f"value{layer}"].T + gate_slope @ weights[f"gate{layer}"].T, 3, axis=2)
        parts[OWN_TAP[layer]] += slope
        count = slope.shape[1]
        slope = np.zeros((rows, count + LAYER_TAPS[layer][-1], channels), slope.dtype)
        for tap, part in zip(LAYER_TAPS[layer], parts, strict=True):
            slope[:, tap : tap + count] += part
    slope *= tape.pop() > 0
    gradients["place"] = slope.reshape(-1, *weights["place"].shape).sum(axis=0)
    gradients["input"] = _outer(inputs, slope)
    return loss, gradients


def fit(
    weights: Weights, draw: Callable[[], tuple[Floats, Bits]], steps: int, peak_rate: float = PEAK_RATE
) -> Iterator[tuple[int, float]]:
    """Improves the weights in place. `draw` gives an example's features and symbols.

    Now and then yields the step, and the recent information per symbol in bits.
    """
    means = {name: np.zeros_like(values) for name, values in weights.items()}
    squares = {name: np.zeros_like(values) for name, values in weights.items()}
    losses = []
    for step in range(1, steps + 1):
        inputs, symbols = zip(*(draw() for _ in range(BLOCKS_PER_STEP)), strict=True)
        loss, gradients = loss_and_gradients(weights, np.array(inputs), np.array(symbols))
        rate = peak_rate * min(1 - (step - 1) / steps, step / 300)
        for name, gradient in gradients.items():
            means[name] += 0.1 * (gradient - means[name])
            squares[name] += 0.01 * (gradient**2 - squares[name])
            weights[name] -= rate * (means[name] / (np.sqrt(squares[name]) + 1e-8) + WEIGHT_DECAY * weights[name])
        losses.append(loss)
        if step % 1000 == 0:
            yield step, 3 - float(np.mean(losses[-1000:])) / np.log(2)
