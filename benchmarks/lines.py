"""Today's lines and TS 26.269's conditions: seconds from the sync frame to the MSD, for 140 random bytes."""

from typing import Any

import numpy as np

from benchmarks.common import table
from benchmarks.release import BASELINE_NAME, as_released
from harness.parallel import Workers
from modem import MsdReceived
from tests.support import heard, sent, through

TRIES = 24
BAND = (300, 3400)
TODAY: list[dict[str, Any]] = [
    *({"codec": name} for name in ("amr-wb-6.6", "amr-wb-8.85", "amr-wb-12.65", "g729", "g726-16", "g726-32")),
    *({"codec": name} for name in ("opus-8", "opus-12", "opus-24")),
    {"codec": "alaw-plc", "frame_loss": 0.05},
    {"codec": "amr-5.9", "transcode": "g729"},
    {"codec": "amr-12.2", "transcode": "g729"},
    {"codec": "amr-12.2", "stretches_per_s": 1},
    {"codec": "amr-12.2", "stretches_per_s": 3},
    {"codec": "amr-12.2", "suppress_db": 15},
    {"codec": "amr-12.2", "room_s": 0.05},
    {"codec": "amr-12.2", "room_s": 0.3},
    {"codec": "amr-12.2", "overdrive_db": 12},
    {"codec": "amr-5.9", "overdrive_db": 12},
    *({"codec": name, "input_band_hz": BAND} for name in ("amr-4.75", "amr-5.9", "amr-12.2", "gsm-fr")),
]
CONFORMANCE: list[dict[str, Any]] = [
    {"codec": "amr-12.2"},
    *({"codec": name, "ci_db": ci_db} for name, ci_db in (("gsm-fr", 7), ("amr-12.2", 7), ("amr-5.9", 4))),
    *({"codec": name, "ci_db": ci_db} for name, ci_db in (("amr-5.15", 4), ("amr-4.75", 1))),
]
LEAD_SAMPLES = 800


def seconds(job: tuple[dict[str, Any], int]) -> float:
    """Infinite if no MSD comes; not a number for a wrong one."""
    line, seed = job
    payload = np.random.default_rng(seed).bytes(140)
    for rvs in (2, 8):
        audio = through(sent(payload, rvs, lead=LEAD_SAMPLES), seed, delay_ms=20, **line)
        if msd := next((event for event in heard(audio) if isinstance(event, MsdReceived)), None):
            return msd.at_s - LEAD_SAMPLES / 8000 - 0.02 if msd.payload == payload else np.nan
    return np.inf


def main() -> None:
    for lines in (TODAY, CONFORMANCE):
        jobs = [(line, seed) for line in lines for seed in range(TRIES)]
        times = np.reshape(list(Workers().map(seconds, jobs)), (len(lines), TRIES))
        released = np.reshape(as_released("lines", f"list(Workers().map(seconds, {jobs!r}))"), times.shape)
        names = [", ".join(f"{key} {value}" for key, value in line.items()).removeprefix("codec ") for line in lines]
        rows = []
        for name, ours, theirs in zip([*names, "**all**"], [*times, times], [*released, released], strict=True):
            mean_s = ours[np.isfinite(ours)].mean()
            counts = [int(np.isfinite(ours).sum()), int(np.isnan(ours).sum())]
            rows.append([name, *counts, mean_s, ours.max(), mean_s / theirs[np.isfinite(theirs)].mean()])
        table(["Line", f"Delivered of {TRIES}", "Wrong", "Mean, s", "Longest, s", f"Mean, to {BASELINE_NAME}"], rows)
