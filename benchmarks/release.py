"""An earlier release, built beside this tree, as the baseline of the same run."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
BASELINE = "3d85688"
BASELINE_NAME = "release 0.2.0"
OUR_NAME = "this tree"


def trees() -> dict[str, Path]:
    """Put one of these in PYTHONPATH to run it."""
    folder = ROOT / "build" / f"release-{BASELINE}"
    if not (folder / "built").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", BASELINE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        build = [sys.executable, "setup.py", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, capture_output=True, check=True)
        (folder / "built").touch()
    return {BASELINE_NAME: folder, OUR_NAME: ROOT}


def as_released(module: str, expression: str) -> Any:
    """Its value in the release's own benchmark of that name."""
    program = f"import pickle, sys; from benchmarks.{module} import *; pickle.dump({expression}, sys.stdout.buffer)"
    folder = trees()[BASELINE_NAME]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return pickle.loads(subprocess.check_output([sys.executable, "-c", program], cwd=folder, env=environment))
