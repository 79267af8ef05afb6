"""Trains the demodulator's networks from a fixed seed and writes them into modem/phy/."""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from harness.parallel import Workers
from harness.training.examples import Block, Lines, heard_blocks, mild_line, random_line, todays_line
from harness.training.fit import fit, initial_weights, widened
from harness.training.templates import fit_templates
from modem import phy
from modem.arrays import Bits, Floats
from modem.phy import network
from modem.phy.framing import Pitch, place_chances
from modem.phy.learned import CLEAN, CLEAN_PURITY, shipped_weights
from modem.phy.waveforms import FAST, ROBUST, Mode

SEED = 1
TEMPLATE_BLOCKS = 12000
REFINING_RATE = 3e-3


@dataclass(frozen=True)
class Recipe:
    mode: Mode
    channels: int
    calls: int
    steps: int
    purities: tuple[float, float] = (0, 1)
    """Of the blocks that it learns from. The ranges overlap, since a line's purity is measured with a lag."""
    framed: bool = True
    lines: Lines = random_line


RECIPES = {
    CLEAN: Recipe(FAST, 20, 4000, 20000, (CLEAN_PURITY - 0.05, 1), framed=False, lines=mild_line),
    FAST.name: Recipe(FAST, 36, 20000, 42000, (0, CLEAN_PURITY + 0.02)),
    ROBUST.name: Recipe(ROBUST, 24, 4000, 8000),
}
REFINING = Recipe(FAST, 48, 20000, 44000, RECIPES[FAST.name].purities, lines=todays_line)


def draw(blocks: list[Block], templates: Floats | None, rng: np.random.Generator) -> tuple[Floats, Bits]:
    block = blocks[rng.integers(len(blocks))]
    # An inverted block is as good an example as the original.
    audio, symbols = (block.audio, block.symbols) if rng.random() < 0.5 else (-block.audio, 7 - block.symbols)
    if templates is None:
        return network.features(audio), symbols
    return network.framed_features(Pitch.of(audio), place_chances(np.fft.rfft(templates), block.clues)), symbols


def simulate(recipe: Recipe, seed: int) -> list[Block]:
    calls = Workers().map(partial(heard_blocks, recipe.mode, seed, lines=recipe.lines), range(recipe.calls), 100)
    return [block for call in calls for block in call if recipe.purities[0] <= block.purity <= recipe.purities[1]]


def train(recipe: Recipe) -> network.Weights:
    blocks = simulate(recipe, SEED)
    templates = None
    if recipe.framed:
        known = [block for block in blocks if block.framing][:TEMPLATE_BLOCKS]
        kinds, places = np.array([block.framing for block in known]).T
        templates = fit_templates(np.array([block.clues for block in known]), kinds, places)
    rng = np.random.default_rng(SEED)
    example = partial(draw, blocks, templates, rng)
    weights = initial_weights(recipe.mode, example()[0].shape[1], recipe.channels, rng)
    for step, bits in fit(weights, example, recipe.steps):
        print(f"step {step} of {recipe.steps}: {bits:.3f} bit a symbol", flush=True)
    return weights if templates is None else weights | {"templates": templates}


def refine(weights: network.Weights) -> network.Weights:
    """The fast network's second lesson, on more kinds of line and with more channels. Its templates stay."""
    rng = np.random.default_rng(SEED)
    learnt = widened(weights, REFINING.mode, REFINING.channels, rng)
    example = partial(draw, simulate(REFINING, SEED + 1), weights["templates"], rng)
    for step, bits in fit(learnt, example, REFINING.steps, REFINING_RATE):
        print(f"refining, step {step} of {REFINING.steps}: {bits:.3f} bit a symbol", flush=True)
    return weights | learnt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(RECIPES), help="train this network only")
    parser.add_argument("--refine", action="store_true", help="go on from the shipped weights")
    parser.add_argument("--out", type=Path, default=Path(phy.__file__).parent)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else RECIPES:
        print(f"{name}: simulating {RECIPES[name].calls} calls", flush=True)
        weights = shipped_weights()[name] if arguments.refine else train(RECIPES[name])
        weights = refine(weights) if name == FAST.name else weights
        halves = {key: values.astype(np.float16) for key, values in weights.items()}
        np.savez_compressed(arguments.out / f"{name}.npz", allow_pickle=False, **halves)


if __name__ == "__main__":
    main()
