"""`ecall conform` with our own two ends as the unit: how long a run takes, and whether a sound unit ever fails."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.common import table
from benchmarks.release import BASELINE_NAME, trees
from harness.channel.codecs import CLASSIC_CODECS
from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from harness.conform.units import OurIvs, OurPsap
from harness.parallel import Workers
from modem import lab_tables
from tests.harness.conform.benches import on_a_pipe, verdicts

UNITS = {"ivs": OurIvs, "psap": OurPsap}
RUNS = 50


def timed(side: str, tree: Path) -> list[Any]:
    ecall = [sys.executable, "-m", "harness"]
    with tempfile.TemporaryDirectory() as scratch:
        began = time.monotonic()
        unit = " ".join([*ecall, "pipe", side])
        command = [*ecall, "conform", side, "--pipe", unit, "--out", scratch]
        subprocess.run(command, cwd=tree, check=True, capture_output=True)
        took_s, report = time.monotonic() - began, json.loads(Path(scratch, "report.json").read_text())
    line_s = sum(call["length_s"] for call in report["calls"])
    return [side, report["counts"]["pass"], took_s, line_s, line_s / took_s]


def seeded_run(job: tuple[str, int]) -> list[tuple[str, str, str]]:
    """Each codec in turn, with delays up to 300 ms, and under rural fading in half of the runs."""
    side, seed = job
    fading = ENVIRONMENTS["rural"] if seed >= RUNS else None
    line = LineSettings(CLASSIC_CODECS[seed % len(CLASSIC_CODECS)], seed * 37 % 301, fading=fading)
    found = verdicts(side, on_a_pipe(lambda: UNITS[side](lab_tables()), line, seed))
    return [(name, each.verdict, f"seed {seed}: {each.measured}") for name, each in found.items()]


def main() -> None:
    rows = []
    for side in UNITS:
        by_tree = {name: timed(side, tree) for name, tree in trees().items()}
        rows += [[name, *row, row[2] / by_tree[BASELINE_NAME][2]] for name, row in by_tree.items()]
    table(
        ["Tester", "Unit on a pipe", "Checks passed", "Seconds", "Seconds of calls", "Times real time", "ratio"], rows
    )
    rows = []
    for side in UNITS:
        runs = Workers().map(seeded_run, [(side, seed) for seed in range(2 * RUNS)], batch_size=2)
        results = [result for run in runs for result in run]
        counts = Counter(verdict for _, verdict, _ in results)
        rows.append(
            [
                side,
                RUNS,
                RUNS,
                counts["pass"],
                sum("(in try" in text for *_, text in results),
                counts["fail"],
            ]
        )
        print(*(f"{name}, {text}\n" for name, verdict, text in results if verdict == "fail"), sep="", end="")
    table(["Unit", "Runs without fading", "with rural fading", "Checks passed", "on a later try", "failed"], rows)
