"""Trains the demodulator's networks from a fixed seed and writes them into modem/phy/."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from harness.parallel import Workers
from harness.training.examples import Block, heard_blocks
from harness.training.fit import Examples, centre_the_memory, fit
from harness.training.lines import (
    Lines,
    any_poor_line,
    hard_line,
    hard_or_lossy_line,
    mild_line,
    random_line,
    todays_line,
)
from harness.training.shapes import WINDOW_COLUMNS, Size, enlarged, initial_weights
from harness.training.templates import fit_templates
from modem import phy
from modem.arrays import Floats
from modem.errors import require
from modem.phy import network
from modem.phy._network import STRIDE
from modem.phy.framing import Pitch, place_chances
from modem.phy.learned import CLEAN, CLEAN_PURITY, LARGE, NETWORKS, shipped_weights
from modem.phy.waveforms import BLOCKS_PER_RV, FAST, FRAME_SAMPLES, ROBUST, Mode

SEED = 1
# The benchmarks use seeds below this, and so never a line that a network has learnt from.
FIRST_LINE_SEED = 100
TEMPLATE_BLOCKS = 12000
# The large network is made in three stages, of which only the last is shipped.
LARGE_STAGES = ("large, enlarged", "large, with a memory", LARGE)


@dataclass(frozen=True)
class Recipe:
    mode: Mode
    size: Size
    lines: Lines
    calls: int
    steps: int
    peak_rate: float = 4e-3
    purities: tuple[float, float] = (0, 1)
    """Of the blocks that it learns from. The ranges overlap, since a line's purity is measured with a lag."""
    is_framed: bool = True
    begins_as: str | None = None
    """The network that it is enlarged from. It then uses the templates of its mode's own network."""
    line_seed: int = FIRST_LINE_SEED


_MILD = (CLEAN_PURITY - 0.05, 1)
_ROUGH = (0, CLEAN_PURITY + 0.02)
_WITH_A_MEMORY = Size(96, 5, 256, line_units=48)
RECIPES = {
    CLEAN: Recipe(FAST, Size(20), mild_line, calls=4000, steps=8000, purities=_MILD, is_framed=False),
    FAST.name: Recipe(FAST, Size(48), todays_line, calls=20000, steps=30000, purities=_ROUGH),
    ROBUST.name: Recipe(ROBUST, Size(24), random_line, calls=4000, steps=4000),
    LARGE_STAGES[0]: Recipe(
        FAST, Size(96, 5, 256), hard_line, calls=28000, steps=30000, peak_rate=2e-3, purities=_ROUGH, begins_as="fast"
    ),
    LARGE_STAGES[1]: Recipe(
        FAST,
        _WITH_A_MEMORY,
        hard_or_lossy_line,
        calls=15000,
        steps=8000,
        peak_rate=4e-4,
        purities=_ROUGH,
        begins_as=LARGE_STAGES[0],
        line_seed=FIRST_LINE_SEED + 1,
    ),
    LARGE_STAGES[2]: Recipe(
        FAST,
        _WITH_A_MEMORY,
        any_poor_line,
        calls=6000,
        steps=2000,
        peak_rate=1.5e-4,
        purities=_ROUGH,
        begins_as=LARGE_STAGES[1],
        line_seed=FIRST_LINE_SEED + 2,
    ),
}


def simulate(recipe: Recipe) -> Iterator[Block]:
    job = partial(heard_blocks, recipe.mode, recipe.line_seed, lines=recipe.lines)
    lowest, highest = recipe.purities
    for blocks in Workers().map(job, range(recipe.calls), 100):
        fitting = [block for block in blocks if lowest <= block.purity <= highest]
        if len(fitting) == BLOCKS_PER_RV or not recipe.size.line_units:  # a memory needs whole calls
            yield from fitting


def learn_templates(recipe: Recipe) -> Floats:
    known = list(islice((block for block in simulate(recipe) if block.framing), TEMPLATE_BLOCKS))
    kinds, places = np.array([block.framing for block in known]).T
    return fit_templates(np.array([block.clues for block in known]), kinds, places)


def features_of(block: Block, templates: Floats | None) -> Floats:
    if templates is None:
        return network.features(block.audio)
    return network.framed_features(Pitch.of(block.audio), place_chances(np.fft.rfft(templates), block.clues))


def gather(recipe: Recipe, templates: Floats | None) -> Examples:
    windows = []
    framings = []
    symbols = []
    for block in simulate(recipe):
        features = features_of(block, templates)
        windows.append(features[:, : WINDOW_COLUMNS[-1].stop].astype(np.float16))
        framings.append(features[: FRAME_SAMPLES // STRIDE, WINDOW_COLUMNS[-1].stop :].astype(np.float16))
        symbols.append(block.symbols)
    return Examples(np.array(windows), np.array(framings), np.array(symbols))


def train(recipe: Recipe, made: dict[str, network.Weights]) -> network.Weights:
    rng = np.random.default_rng(SEED)
    if recipe.begins_as:
        smaller = made.get(recipe.begins_as) or shipped_weights(recipe.begins_as)
        of_its_mode = made.get(recipe.mode.name) or shipped_weights(recipe.mode.name)
        examples = gather(recipe, of_its_mode["templates"])
        weights = enlarged(smaller, recipe.mode, recipe.size, rng)
        if "line" in weights and "line" not in smaller:
            centre_the_memory(weights, examples, rng)
        templates = None
    else:
        templates = learn_templates(recipe) if recipe.is_framed else None
        examples = gather(recipe, templates)
        inputs = examples.windows.shape[2] + examples.framings.shape[2]
        weights = initial_weights(recipe.mode, inputs, recipe.size, rng)
    for step, bits in fit(weights, examples, recipe.steps, recipe.peak_rate, rng):
        print(f"step {step} of {recipe.steps}: {bits:.3f} bit a symbol", flush=True)
    if templates is not None:
        weights["templates"] = templates
    return weights


def save(weights: network.Weights, path: Path) -> None:
    halves = {key: values.astype(np.float16) for key, values in weights.items()}
    np.savez_compressed(path, allow_pickle=False, **halves)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=NETWORKS, help="train this network only")
    parser.add_argument("--out", type=Path, default=Path(phy.__file__).parent)
    arguments = parser.parse_args()
    require("torch", "training")  # now, and not after the lines have been simulated
    made: dict[str, network.Weights] = {}
    names = [arguments.only] if arguments.only else list(RECIPES)
    if arguments.only == LARGE:
        names = list(LARGE_STAGES)
    for name in names:
        print(f"{name}: simulating {RECIPES[name].calls} calls", flush=True)
        made[name] = train(RECIPES[name], made)
        if name in NETWORKS:
            save(made[name], arguments.out / f"{name}.npz")


if __name__ == "__main__":
    main()
