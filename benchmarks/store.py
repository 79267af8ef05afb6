"""The desk's answers from a store of 100,000 calls, beside those of the last release from the same calls."""

import contextlib
import http.client
import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import table
from benchmarks.release import BASELINE_NAME, OUR_NAME, trees
from psap.store.database import Store
from tests.interop.peers import psap

CALLS = 100_000
ROUNDS = 60


def fill_as_the_release_does(tree: Path, folder: Path) -> str:
    """Each call gets a number of its own, and one in a hundred waits. Gives one of the VINs."""
    program = f"import pathlib, benchmarks.desk; benchmarks.desk.fill(pathlib.Path({str(folder)!r}), {CALLS})"
    subprocess.run([sys.executable, "-c", program], cwd=tree, check=True)
    with contextlib.closing(sqlite3.connect(folder / "calls.sqlite")) as database, database:
        database.execute("UPDATE calls SET caller = '+4477' || id, taken = rowid % 100 != 0")
        return database.execute("SELECT vin FROM msds WHERE call = '00000123'").fetchone()[0]


def timed_ms(desk: http.client.HTTPConnection, path: str) -> tuple[float, int]:
    """Also how many calls the answer has."""
    started = time.perf_counter()
    desk.request("GET", f"/api/{path}")
    body = desk.getresponse().read()
    took_ms = 1000 * (time.perf_counter() - started)
    content = json.loads(body)
    if "error" in content:
        raise SystemExit(f"{path}: {content['error']}")
    return took_ms, len(next((content[key] for key in ("calls", "alerts", "incidents") if key in content), [content]))


def main() -> None:
    built = trees()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        folder = Path(scratch)
        vin = fill_as_the_release_does(built[BASELINE_NAME], folder / BASELINE_NAME)
        shutil.copytree(folder / BASELINE_NAME, folder / OUR_NAME)
        started = time.monotonic()
        Store(folder / OUR_NAME).close()
        migration_s = time.monotonic() - started
        desks = {}
        for name, tree in built.items():
            service = stack.enter_context(psap(folder, name=name, before=["env", f"PYTHONPATH={tree}"]))
            desks[name] = http.client.HTTPConnection(service.wait_for("desk_ready")["url"].split("/")[2])
        questions = {
            "Alerts": "alerts",
            "The newest calls": "calls",
            "A VIN": f"calls?vin={vin}",
            "A VIN's first letter": f"calls?vin={vin[0]}",
            "A VIN that never called": "calls?vin=ABCDEFGH",
            "A number": "calls?caller=447700000123",
            "A day": "calls?since=2026-06-20&until=2026-06-20",
            "One call": "calls/00000123",
        }
        rows = []
        for label, path in questions.items():
            # The two take turns, since the machine's speed drifts.
            rounds = [[timed_ms(desks[name], path) for name in (BASELINE_NAME, OUR_NAME)] for _ in range(ROUNDS)]
            (their_ms, their_count), (our_ms, our_count) = np.median(rounds, axis=0)
            rows.append([label, f"{their_count:.0f} / {our_count:.0f}", their_ms, our_ms, our_ms / their_ms])
    table(["Question", "Calls in the answers", f"{BASELINE_NAME}: median ms", OUR_NAME, "ratio"], rows)
    table(["Calls", "s to migrate from version 2"], [[CALLS, migration_s]])
