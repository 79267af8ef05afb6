"""100,000 calls under rural fading at the quick pace, each until its MSD is in. AMR 12.2, real MSDs, 100 ms each way.

They run on Dask: on this machine, or at DASK_SCHEDULER_ADDRESS. A run that is stopped goes on where it was.
"""

import hashlib
import os
from pathlib import Path

import numpy as np
from distributed import Client, as_completed

from benchmarks.common import table
from benchmarks.release import ROOT
from harness.channel.call import CallSettings, seeded_call
from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from harness.parallel import local_cores
from modem import lab_tables

CALLS = 100_000
BATCH_CALLS = 250
SEED = 3
MEASURED = ("modem/phy", "modem/fec", "modem/link", "harness/channel")
SUFFIXES = (".py", ".pyx", ".pxi", ".h", ".npz")


def batch(first: int) -> np.ndarray:
    """A row for each call: its seconds, and whether its MSD was wrong."""
    settings = CallSettings(LineSettings(fading=ENVIRONMENTS["rural"]), ivs_pace="quick", psap_pace="quick")
    calls = (seeded_call(lab_tables(), "real", settings, SEED, number) for number in range(first, first + BATCH_CALLS))
    return np.array([(call.connect_to_msd_s or np.inf, call.wrong) for call in calls])


def folder_for_this_code() -> Path:
    """So that no other receiver's results are resumed."""
    files = sorted(path for room in MEASURED for path in (ROOT / room).rglob("*") if path.suffix in SUFFIXES)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in [*files, Path(__file__)])).hexdigest()
    folder = ROOT / "build" / f"rural-{digest[:12]}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def client() -> Client:
    if address := os.environ.get("DASK_SCHEDULER_ADDRESS"):
        return Client(address)
    loopback = "127.0.0.1:0"
    return Client(n_workers=local_cores(), threads_per_worker=1, host="127.0.0.1", dashboard_address=loopback)


def main() -> None:
    folder = folder_for_this_code()
    paths = {first: folder / f"{first}.npy" for first in range(0, CALLS, BATCH_CALLS)}
    with client() as cluster:
        running = {cluster.submit(batch, first): path for first, path in paths.items() if not path.exists()}
        for future in as_completed(running):
            np.save(folder / "next.npy", future.result())
            # Dask would compute a result again if its worker were lost while we still held the future.
            (folder / "next.npy").replace(running.pop(future))
    times_s, wrong = np.concatenate([np.load(path) for path in paths.values()]).T
    counts = [len(times_s), int(np.isfinite(times_s).sum()), int(wrong.sum()), int(np.sum(times_s > 4))]
    row = [*counts, f"{100 * np.mean(times_s <= 4):.3f}", np.median(times_s), times_s.max()]
    table(["Calls", "Delivered", "Wrong", "Later than 4 s", "Within 4 s, %", "Median, s", "Longest, s"], [row])
    print("The slowest calls' numbers:", *np.argsort(times_s)[-5:])
