"""The TETRA receiver: bit errors in white noise against differential detection's theory, speed and memory."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, signal, special, stats

from benchmarks.common import fastest_s, peak_megabytes, table
from harness.iq import open_iq
from harness.tetra.air import soft_bits
from harness.tetra.carrier import Demodulator
from harness.tetra.coverage import site_coverage
from harness.tetra.transmitter import as_cu8, downlink_bits, modulate, with_noise

RATE_HZ = 2_400_000
SLOTS = 360
SETTLING_BITS = 20_000


def theory(eb_n0_db: float) -> float:
    """Gray-coded DQPSK, with Marcum's Q function."""
    a, b = (np.sqrt(2 * 10 ** (eb_n0_db / 10) * (1 + sign * np.sqrt(0.5))) for sign in (-1, 1))
    return stats.ncx2.sf(b**2, 2, a**2) - special.i0e(a * b) * np.exp(-((a - b) ** 2) / 2) / 2


def bit_error_rate(path: Path, bits: np.ndarray) -> float:
    demodulator = Demodulator(RATE_HZ, 100_000)
    with open_iq(path, RATE_HZ) as recording:
        heard = np.sign(soft_bits(np.concatenate([demodulator.process(block)[1] for block in recording.blocks])))
    heard = heard[SETTLING_BITS : len(bits) - 1000]
    signs = 1 - 2.0 * bits
    return float((1 - signal.correlate(signs, heard, "valid").max() / len(heard)) / 2)


def main() -> None:
    rng = np.random.default_rng(1)
    rows = []
    bits = downlink_bits(204, 1337, 1, SLOTS, rng)
    clean = modulate(bits, RATE_HZ, 101_000, clock_ppm=50)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "band.cu8")
        for eb_n0_db in (4, 6, 8, 10):
            path.write_bytes(as_cu8(with_noise(clean, RATE_HZ, eb_n0_db + 10 * np.log10(2), rng)))
            rate = bit_error_rate(path, bits)
            (cell,) = site_coverage(path, RATE_HZ)["cells"]
            loss_db = eb_n0_db - optimize.brentq(lambda level, rate=rate: theory(level) - rate, -10, 20)
            rows.append([eb_n0_db, f"{rate:.1e}", f"{theory(eb_n0_db):.1e}", loss_db, cell["sync_bursts"]])
        table(["Eb/N0 dB", "bit error rate", "theory", "loss dB", f"blocks of {SLOTS // 2}"], rows)
        duration_s = len(clean) / RATE_HZ
        ours_s = fastest_s(lambda: site_coverage(path, RATE_HZ), 20)
        scipy_s = fastest_s(lambda: signal.resample_poly(clean, 3, 100), 2)
        table(
            ["Times real time: the whole survey", "scipy's resample_poly alone", "ratio"],
            [[duration_s / ours_s, duration_s / scipy_s, scipy_s / ours_s]],
        )
        feeds = (itertools.repeat(path.read_bytes(), times) for times in (2, 60))
        short, long = (peak_megabytes("tetra", "-", "--rate", RATE_HZ, feed=feed) for feed in feeds)
    table(["Peak MB: 10 s", "5 minutes", "ratio"], [[short, long, long / short]])
