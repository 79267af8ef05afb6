"""The network of modem/phy/network.py in PyTorch, and the loop that trains it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.training.shapes import WINDOW_COLUMNS
from modem.arrays import Bits, Floats
from modem.errors import require
from modem.phy.network import LAYER_TAPS, OWN_TAP, USUAL_SYMBOLS, Weights, first_output, layer_count, symbol_count
from modem.phy.waveforms import BLOCKS_PER_RV

Tensor = Any

BLOCKS_PER_STEP = 12
# The memory of the line is brought up to date after so many symbols, much as in a receiver.
RUN_SYMBOLS = 30
STEPS_TO_CENTRE = 40
WARM_UP_STEPS = 200
WEIGHT_DECAY = 0.02
REPORT_EVERY_STEPS = 500
# These are no square maps from channels to channels, which is what Muon is for.
_ADAM_WEIGHTS = ("input", "output", "place", "bias", "head_output", "head_bias", "line_bias", "line_trust")
_MEASURED_WEIGHTS = ("usual", "spread")
# A memory of the line is added to a network that has learnt already, and has to catch up.
MEMORY_RATE_FACTOR = 4


@dataclass(frozen=True)
class Examples:
    """A row for each block. In half precision, 80,000 of them fit in 6 GB."""

    windows: Floats
    """The features that differ at each position."""
    framings: Floats
    """The others, for the positions of one frame, since they recur."""
    symbols: Bits


def forward(weights: dict[str, Tensor], inputs: Tensor) -> Tensor:
    """`Network.logits` for a batch. For a network with a memory of the line, each three blocks are one call's."""
    by_symbol = _trunk(weights, inputs)
    logits = by_symbol @ weights["output"]
    if "head" not in weights:
        return logits
    units = by_symbol @ weights["head"] + weights["head_bias"]
    if "line" not in weights:
        return logits + units.relu() @ weights["head_output"]
    memory = _line_memory(units.relu() - weights["usual"]) / weights["spread"]
    line = (memory @ weights["line"] + weights["line_bias"]).relu()
    shift = (line @ weights["line_shift"]).repeat_interleave(RUN_SYMBOLS, dim=1)
    trust = (line @ weights["line_trust"]).repeat_interleave(RUN_SYMBOLS, dim=1)
    return (logits + (units + shift).relu() @ weights["head_output"]) * trust.tanh().exp()


def _line_memory(excess: Tensor) -> Tensor:
    """`LineMemory.mean` after each run of each block. One RV is too short for its forgetting to matter."""
    torch = require("torch", "training")
    blocks, _, units = excess.shape
    sums = excess.reshape(blocks // BLOCKS_PER_RV, -1, RUN_SYMBOLS, units).sum(dim=2).cumsum(dim=1)
    symbols = RUN_SYMBOLS * torch.arange(1, sums.shape[1] + 1)[:, None]
    return (sums / (symbols + USUAL_SYMBOLS)).reshape(blocks, -1, units)


def _trunk(weights: dict[str, Tensor], inputs: Tensor) -> Tensor:
    torch = require("torch", "training")
    rows = len(inputs)
    per_symbol, channels = weights["place"].shape
    hidden = (inputs @ weights["input"]).reshape(rows, -1, per_symbol, channels) + weights["place"]
    hidden = hidden.relu().reshape(rows, -1, channels)
    layers = layer_count(weights)
    for layer in range(layers):
        taps = LAYER_TAPS[layer]
        views = [hidden[:, tap : tap + hidden.shape[1] - taps[-1]] for tap in taps]
        both = torch.cat([weights[f"value{layer}"], weights[f"gate{layer}"]], dim=1)
        value, gate = (torch.cat(views, dim=2) @ both).chunk(2, dim=2)
        hidden = views[OWN_TAP[layer]] + value * ((gate + weights[f"bias{layer}"]).tanh() + 1)
    symbols = symbol_count(inputs.shape[1], per_symbol)
    first = first_output(layers)
    return hidden[:, first : first + symbols * per_symbol].reshape(rows, symbols, -1)


def centre_the_memory(weights: Weights, examples: Examples, rng: np.random.Generator) -> None:
    """Measures how active the head's units usually are, and how much that differs from block to block."""
    torch = require("torch", "training")
    tensors = {name: torch.from_numpy(values) for name, values in weights.items()}
    means = []
    for _ in range(STEPS_TO_CENTRE):
        inputs, _ = _batch(examples, rng, whole_calls=False)
        means.append((_trunk(tensors, inputs) @ tensors["head"] + tensors["head_bias"]).relu().mean(dim=1).numpy())
    spread = np.concatenate(means).std(axis=0)
    weights["usual"] = np.concatenate(means).mean(axis=0)
    weights["spread"] = spread + np.median(spread)  # a unit that is nearly always off must not count for much


def fit(
    weights: Weights, examples: Examples, steps: int, peak_rate: float, rng: np.random.Generator
) -> Iterator[tuple[int, float]]:
    """Improves the weights in place. Now and then yields the step, and the recent information per symbol in bits."""
    torch = require("torch", "training")
    tensors = {name: torch.from_numpy(values) for name, values in weights.items()}
    for_adam = []
    for_muon = []
    for name, tensor in tensors.items():
        if name not in _MEASURED_WEIGHTS:
            group = {"params": [tensor.requires_grad_()], "factor": MEMORY_RATE_FACTOR if "line" in name else 1}
            if name.startswith(_ADAM_WEIGHTS):
                for_adam.append(group)
            else:
                for_muon.append(group)
    optimisers = [
        torch.optim.AdamW(for_adam, betas=(0.9, 0.99), weight_decay=WEIGHT_DECAY),
        torch.optim.Muon(for_muon, weight_decay=WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
    ]
    # Where the processor has no instructions for it, half precision is the slower one.
    precision = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32

    @torch.compile  # type: ignore[untyped-decorator]
    def loss_of(inputs: Tensor, symbols: Tensor) -> Tensor:
        logits = forward({name: each.to(precision) for name, each in tensors.items()}, inputs.to(precision))
        return torch.nn.functional.cross_entropy(logits.float().reshape(-1, 8), symbols.reshape(-1))

    losses = []
    for step in range(1, steps + 1):
        inputs, symbols = _batch(examples, rng, whole_calls="line" in weights)
        loss = loss_of(inputs, symbols)
        loss.backward()
        rate = peak_rate * min(1 - (step - 1) / steps, step / WARM_UP_STEPS)
        for optimiser in optimisers:
            for group in optimiser.param_groups:
                group["lr"] = rate * group["factor"]
            optimiser.step()
            optimiser.zero_grad()
        losses.append(loss.item())
        if step % REPORT_EVERY_STEPS == 0:
            yield step, 3 - float(np.mean(losses[-REPORT_EVERY_STEPS:])) / np.log(2)


def _batch(examples: Examples, rng: np.random.Generator, whole_calls: bool) -> tuple[Tensor, Tensor]:
    """Half its blocks are inverted, which makes as good an example as the original."""
    torch = require("torch", "training")
    together = BLOCKS_PER_RV if whole_calls else 1
    firsts = together * rng.integers(len(examples.symbols) // together, size=BLOCKS_PER_STEP // together)
    rows = (firsts[:, None] + np.arange(together)).ravel()
    windows = torch.from_numpy(examples.windows[rows]).float()
    framings = torch.from_numpy(examples.framings[rows]).float()
    places = torch.arange(windows.shape[1]) % framings.shape[1]
    inputs = torch.cat([windows, framings[:, places]], dim=2)
    symbols = torch.from_numpy(examples.symbols[rows]).long()
    inverted = slice(BLOCKS_PER_STEP // 2)
    for columns in WINDOW_COLUMNS:
        inputs[inverted, :, columns] *= -1
    symbols[inverted] = 7 - symbols[inverted]
    return inputs, symbols
