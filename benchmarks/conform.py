"""`ecall conform`: how long a run takes, whether a sound unit ever fails, and whether a faulty one ever passes."""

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
from tests.harness.conform import foreign_ng
from tests.harness.conform.benches import on_a_pipe, verdicts
from tests.harness.conform.faults import PLANTED, PLANTED_IN_A_SERVICE, pipe_verdict, service_verdict
from tests.harness.conform.ng_faults import NG_FAULTS, ng_verdict
from tests.interop.peers import free_port

UNITS = {"ivs": OurIvs, "psap": OurPsap}
RUNS = 50
REPEATS = 20
FAULTS = {
    "Our ends on a pipe": PLANTED,
    "Our IVS service over SIP": PLANTED_IN_A_SERVICE,
    "The foreign NG units": NG_FAULTS,
}


def timed(side: str, tree: Path) -> list[Any]:
    ecall = [sys.executable, "-m", "harness"]
    with tempfile.TemporaryDirectory() as scratch:
        began = time.monotonic()
        unit = " ".join([*ecall, "pipe", side])
        command = [*ecall, "conform", side, "--pipe", unit, "--out", scratch]
        subprocess.run(command, cwd=tree, check=True, capture_output=True)
        took_s = time.monotonic() - began
        report = json.loads(Path(scratch, "report.json").read_text())
    line_s = sum(call["length_s"] for call in report["calls"])
    return [side, report["counts"]["pass"], took_s, line_s, line_s / took_s]


def seeded_run(job: tuple[str, int]) -> list[tuple[str, str, str]]:
    """Each codec in turn, with delays up to 300 ms, and under rural fading in half of the runs."""
    side, seed = job
    fading = ENVIRONMENTS["rural"] if seed >= RUNS else None
    line = LineSettings(CLASSIC_CODECS[seed % len(CLASSIC_CODECS)], seed * 37 % 301, fading=fading)
    found = verdicts(side, on_a_pipe(lambda: UNITS[side](lab_tables()), line, seed))
    return [(name, each.verdict, f"seed {seed}: {each.measured}") for name, each in found.items()]


def planted(job: tuple[str, int]) -> tuple[bool, bool, int]:
    """Whether it is caught when it always strikes, and when it strikes one call in four; and in how many runs then."""
    kind, index = job
    row: Any = FAULTS[kind][index]

    def verdict(every: int, repeat: int) -> Any:
        if FAULTS[kind] is NG_FAULTS:
            return ng_verdict(row[0], row[1], every, repeat)
        if FAULTS[kind] is PLANTED:
            return pipe_verdict(row[0], row[2], every, repeat)
        with tempfile.TemporaryDirectory() as scratch:
            return service_verdict(Path(scratch), row[0], row[2], every, repeat)

    seldom = verdict(4, REPEATS)
    if seldom.failures != REPEATS // 4:
        print(f"{row[0]}, {row[1]}: {seldom.tally}")
    return verdict(1, 1).verdict == "fail", seldom.verdict == "fail", seldom.failures


def planted_faults() -> None:
    rows = []
    for kind, faults in FAULTS.items():
        results = Workers().map(planted, [(kind, index) for index in range(len(faults))], batch_size=1)
        always, seldom, failures = zip(*results, strict=True)
        rows.append([kind, len(faults), sum(always), sum(seldom), f"{min(failures)} to {max(failures)}"])
    table(["Planted in", "Faults", "Caught", "Caught at one call in four", f"Failed runs of {REPEATS}"], rows)


def timed_ng_run() -> None:
    port = free_port()
    trigger = f"{sys.executable} {foreign_ng.__file__} ivs {port}"
    way = ["--sip", f"127.0.0.1:{port}", "--trigger", trigger, "--profile", "ng", "--json"]
    began = time.monotonic()
    done = subprocess.run([sys.executable, "-m", "harness", "conform", "ivs", *way], capture_output=True, text=True)
    counts = Counter(json.loads(line)["verdict"] for line in done.stdout.splitlines())
    row = ["The foreign IVS", counts["pass"], counts["fail"], time.monotonic() - began]
    table(["An NG run on real sockets", "Checks passed", "failed", "Seconds"], [row])


def main() -> None:
    timed_ng_run()
    planted_faults()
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
