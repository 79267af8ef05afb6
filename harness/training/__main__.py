"""Trains both modes' demodulators from a fixed seed and writes them into modem/phy/."""

import argparse
from pathlib import Path

import numpy as np

from harness.training.examples import examples
from harness.training.fit import fit
from modem import phy
from modem.phy.waveforms import MODES

SEED = 1
# Mode: (simulated calls, steps).
EFFORT = {"fast": (14000, 36000), "robust": (3000, 7000)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mode", choices=list(EFFORT), help="train this mode only")
    parser.add_argument("--out", type=Path, default=Path(phy.__file__).parent)
    arguments = parser.parse_args()
    for mode in MODES:
        if arguments.mode not in (None, mode.name):
            continue
        calls, steps = EFFORT[mode.name]
        print(f"{mode.name}: simulating {calls} calls, then {steps} steps", flush=True)
        audio, symbols = examples(mode, range(calls), SEED)
        rng = np.random.default_rng(SEED)
        weights = fit(mode, audio, symbols, steps, rng, lambda step, bits: print(f"{step}: {bits:.3f} bit", flush=True))
        halves = {name: values.astype(np.float16) for name, values in weights.items()}
        np.savez_compressed(arguments.out / f"{mode.name}.npz", allow_pickle=False, **halves)


if __name__ == "__main__":
    main()
