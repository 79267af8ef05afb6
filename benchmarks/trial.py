"""Simulated trials on all cores, report included: AMR 12.2, rural fading, each call until the people have the line."""

import json
import tempfile
import time
from pathlib import Path

from benchmarks.common import peak_megabytes, table


def trial(folder: Path, calls: int) -> list[float]:
    (folder / "plan.toml").write_text(f'repetitions = {calls}\n[line]\nfading = "rural"')
    started = time.monotonic()
    megabytes = peak_megabytes("trial", "run", folder / "plan.toml", "--out", folder / str(calls), "--tables", "lab")
    seconds = time.monotonic() - started
    return [calls, json.loads((folder / str(calls) / "report.json").read_text())["delivered"], seconds, megabytes]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small = trial(Path(folder), 1000)
        large = trial(Path(folder), 10_000)
    ratios = ["ratio", "", large[2] / small[2], large[3] / small[3]]
    table(["Calls", "Delivered", "Seconds", "Peak MB, main process"], [small, large, ratios])
