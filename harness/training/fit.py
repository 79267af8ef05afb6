"""The network of modem/phy/network.py in PyTorch, and the loop that trains it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.training.shapes import WINDOW_COLUMNS
from modem.arrays import Bits, Floats
from modem.errors import require
from modem.phy.network import LAYER_TAPS, OWN_TAP, Weights, first_output, layer_count, symbol_count

Tensor = Any

BLOCKS_PER_STEP = 12
WARM_UP_STEPS = 200
WEIGHT_DECAY = 0.02
REPORT_EVERY_STEPS = 500
# These are no square maps from channels to channels, which is what Muon is for.
_ADAM_WEIGHTS = ("input", "output", "place", "bias", "head_output", "head_bias")


@dataclass(frozen=True)
class Examples:
    """A row for each block. In half precision, 80,000 of them fit in 6 GB."""

    windows: Floats
    """The features that differ at each position."""
    framings: Floats
    """The others, for the positions of one frame, since they recur."""
    symbols: Bits


def forward(weights: dict[str, Tensor], inputs: Tensor) -> Tensor:
    """`Network.logits` for a batch."""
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
    by_symbol = hidden[:, first : first + symbols * per_symbol].reshape(rows, symbols, -1)
    logits = by_symbol @ weights["output"]
    if "head" in weights:
        logits = logits + (by_symbol @ weights["head"] + weights["head_bias"]).relu() @ weights["head_output"]
    return logits


def fit(
    weights: Weights, examples: Examples, steps: int, peak_rate: float, rng: np.random.Generator
) -> Iterator[tuple[int, float]]:
    """Improves the weights in place. Now and then yields the step, and the recent information per symbol in bits."""
    torch = require("torch", "training")
    tensors = {name: torch.from_numpy(values).requires_grad_() for name, values in weights.items()}
    for_adam = [each for name, each in tensors.items() if name.startswith(_ADAM_WEIGHTS)]
    for_muon = [each for name, each in tensors.items() if not name.startswith(_ADAM_WEIGHTS)]
    optimisers = [
        torch.optim.AdamW(for_adam, betas=(0.9, 0.99), weight_decay=WEIGHT_DECAY),
        torch.optim.Muon(for_muon, weight_decay=WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
    ]

    @torch.compile  # type: ignore[untyped-decorator]
    def loss_of(inputs: Tensor, symbols: Tensor) -> Tensor:
        logits = forward({name: each.bfloat16() for name, each in tensors.items()}, inputs)
        return torch.nn.functional.cross_entropy(logits.float().reshape(-1, 8), symbols.reshape(-1))

    losses = []
    for step in range(1, steps + 1):
        inputs, symbols = _batch(examples, rng)
        loss = loss_of(inputs, symbols)
        loss.backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = peak_rate * min(1 - (step - 1) / steps, step / WARM_UP_STEPS)
            optimiser.step()
            optimiser.zero_grad()
        losses.append(loss.item())
        if step % REPORT_EVERY_STEPS == 0:
            yield step, 3 - float(np.mean(losses[-REPORT_EVERY_STEPS:])) / np.log(2)


def _batch(examples: Examples, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Half its blocks are inverted, which makes as good an example as the original."""
    torch = require("torch", "training")
    rows = rng.integers(len(examples.symbols), size=BLOCKS_PER_STEP)
    windows = torch.from_numpy(examples.windows[rows]).bfloat16()
    framings = torch.from_numpy(examples.framings[rows]).bfloat16()
    places = torch.arange(windows.shape[1]) % framings.shape[1]
    inputs = torch.cat([windows, framings[:, places]], dim=2)
    symbols = torch.from_numpy(examples.symbols[rows]).long()
    inverted = slice(BLOCKS_PER_STEP // 2)
    for columns in WINDOW_COLUMNS:
        inputs[inverted, :, columns] *= -1
    symbols[inverted] = 7 - symbols[inverted]
    return inputs, symbols
