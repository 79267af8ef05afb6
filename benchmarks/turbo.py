"""One block, 8 iterations, no early stop, against IT++'s LOGMAX decoder on the same noisy blocks."""

import subprocess
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import table
from modem import lab_tables
from modem.fec._turbo import TurboCode, instruction_sets
from modem.fec.conventions import kernel_positions
from modem.fec.sizes import CODE_BITS, INFO_BITS

BLOCKS = 1000
EB_N0_DB = (0.4, 0.6, 0.8, 1.0, 1.2)


def main() -> None:
    tables = lab_tables()
    rng = np.random.default_rng(1)
    rows = []
    itpp_us = np.inf
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "itpp")
        subprocess.run(["g++", "-O2", Path(__file__).with_name("itpp_turbo.cpp"), "-litpp", "-o", program], check=True)
        for level_db in EB_N0_DB:
            bits = rng.integers(2, size=(BLOCKS, INFO_BITS), dtype=np.uint8)
            variance = CODE_BITS / INFO_BITS / 2 / 10 ** (level_db / 10)
            signs = 1 - 2.0 * np.array([tables.code.turbo.encode(block) for block in bits])
            ratios = 2 * (signs + rng.normal(0, np.sqrt(variance), signs.shape)) / variance
            feed = np.ascontiguousarray(ratios[:, kernel_positions("interlaced")]).tobytes()
            digits, least_us = subprocess.run([program], input=feed, capture_output=True, check=True).stdout.split()
            theirs = np.frombuffer(digits, np.uint8).reshape(bits.shape) - 48
            itpp_us = min(itpp_us, float(least_us))
            ours = np.array([tables.code.turbo.decode(block, 8) < 0 for block in ratios.astype(np.float32)])
            rows.append([level_db, *(int(np.any(decided != bits, axis=1).sum()) for decided in (ours, theirs))])
    table(["Eb/N0 dB", f"wrong blocks of {BLOCKS}: ours", "IT++"], rows)
    speeds = []
    for name in instruction_sets():
        decode = partial(
            TurboCode(tables.next_state, tables.parity, tables.interleaver, name).decode, ratios[0].astype("f"), 8
        )
        microseconds = 1e6 * min(timeit.repeat(decode, number=1, repeat=2000))
        speeds.append([name, round(microseconds), itpp_us / microseconds])
    table(["Decoder", "microseconds", "times IT++"], [*speeds, ["IT++", round(itpp_us), 1.0]])
