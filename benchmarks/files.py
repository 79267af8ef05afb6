"""Long files through the command line, each beside one a tenth as long. Times include the program's start."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.common import peak_megabytes, table
from benchmarks.desk import fill
from harness.channel.call import random_payload
from harness.rig.gnss import EmulatedGnss
from tests.support import sent


def nmea(folder: Path, seconds: int) -> list[object]:
    clock = iter(range(1_780_000_000, 1_790_000_000))
    receiver = EmulatedGnss(lambda: next(clock))
    (folder / "day.nmea").write_bytes(b"".join(receiver.exchange(0) for _ in range(seconds)))
    return ["ivs", "msd", "--nmea", folder / "day.nmea", "--vin", "ECALLEXAMPLE02020"]


def listing(folder: Path, calls: int) -> list[object]:
    fill(folder, calls)
    return ["psap", "calls", "--data", folder]


def ingesting(folder: Path, calls: int) -> list[object]:
    rng = np.random.default_rng(1)
    soundfile.write(folder / "a.wav", np.concatenate([sent(random_payload("real", rng)) for _ in range(calls)]), 8000)
    return ["psap", "ingest", folder / "a.wav", "--data", folder]


def cost(prepare: Callable[[Path, int], list[object]], size: int) -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:
        arguments = prepare(Path(scratch), size)
        began = time.monotonic()
        peak_mb = peak_megabytes(*arguments)
        store_mb = sum(path.stat().st_size for path in Path(scratch).glob("calls.sqlite*")) / 2**20
        return [time.monotonic() - began, peak_mb, store_mb]


def main() -> None:
    jobs = {
        "a day of NMEA": (nmea, 86_400),
        "listing 50,000 calls": (listing, 50_000),
        "ingesting 200 calls": (ingesting, 200),
    }
    rows = []
    for name, (prepare, size) in jobs.items():
        whole = cost(prepare, size)
        tenth = cost(prepare, size // 10)
        rows.append([name, whole[0], whole[0] / tenth[0], whole[1], whole[1] / tenth[1], whole[2] or ""])
    table(["", "Seconds", "ratio", "Peak MB", "ratio", "Database MB"], rows)
