"""The PSAP modem's cost on one core, beside the textbook receiver's in the same run."""

import itertools
import time
import tracemalloc

import numpy as np

from benchmarks.common import peak_megabytes, some_speech, table
from benchmarks.release import BASELINE_NAME, as_released
from harness.channel.call import CallSettings, seeded_call
from harness.channel.line import LineSettings
from modem import PsapModem, lab_tables
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

RECEIVERS = ("learned", "textbook")
HARD_LINES = {
    "two slips": {"slips": ((2.5, 37), (3.4, -50))},
    "3 stretches a second": {"stretches_per_s": 3},
    "a room": {"room_s": 0.1},
}


def heard_in_calls(codec: str, kind: str, **faults: object) -> list[np.ndarray]:
    """From connection to the last ACK, with the textbook PSAP, so that either receiver has all that it needs."""
    settings = CallSettings(LineSettings(codec, **faults), receiver="textbook", until_acknowledged=True, record=True)
    return [seeded_call(lab_tables(), kind, settings, 5, number).psap_audio[:, 0].copy() for number in range(8)]


def frame_times_ms(audio: np.ndarray) -> np.ndarray:
    """For each receiver, each frame's least time in ten runs. They take turns, so that both meet the same machine."""
    runs = []
    for receiver in 10 * RECEIVERS:
        modem = PsapModem(lab_tables(), receiver=receiver)
        stamps = [time.perf_counter()]
        for frame in audio.reshape(-1, FRAME_SAMPLES):
            modem.process(frame)
            stamps.append(time.perf_counter())
        runs.append(np.diff(stamps))
    return 1000 * np.reshape(runs, (10, len(RECEIVERS), -1)).min(axis=0)


def peak_line_megabytes(audio: np.ndarray, receiver: str) -> float:
    tracemalloc.start()
    modem = PsapModem(lab_tables(), receiver=receiver)
    for frame in audio.reshape(-1, FRAME_SAMPLES):
        modem.process(frame)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 2**20


def figures() -> dict[str, np.ndarray]:
    results = {}
    idle = {"noise": np.random.default_rng(1).normal(0, 100, 30 * SAMPLE_RATE_HZ), "speech": some_speech()}
    for name, audio in idle.items():
        duration_ms = 1000 * len(audio) / SAMPLE_RATE_HZ
        results[f"idle line of {name}: times real time"] = duration_ms / frame_times_ms(audio).sum(axis=1)
    for codec, kind in itertools.product(("amr-12.2", "amr-4.75"), ("real", "random")):
        times = [frame_times_ms(audio) for audio in heard_in_calls(codec, kind)]
        results[f"{codec}, {kind}: ms per call"] = np.mean([frames.sum(axis=1) for frames in times], axis=0)
        results[f"{codec}, {kind}: ms for the worst frame"] = np.hstack(times).max(axis=1)
    worst_audio = heard_in_calls("amr-4.75", "random")[:1]
    for name, faults in HARD_LINES.items():
        calls = heard_in_calls("amr-4.75", "random", **faults)
        results[f"amr-4.75, {name}: ms for the worst frame"] = np.hstack([*map(frame_times_ms, calls)]).max(axis=1)
        worst_audio += calls[:2]
    peaks = [max(peak_line_megabytes(audio, name) for audio in worst_audio) for name in RECEIVERS]
    return results | {"MB per line, at its peak on any of these": np.array(peaks)}


def main() -> None:
    released = as_released("speed", "figures()")
    rows = []
    for name, (learned, textbook) in figures().items():
        # Each tree's textbook receiver is the same work, so it takes the machine's drift out.
        rows.append([name, learned, textbook, learned / textbook, released[name][0] / released[name][1]])
    table(["", *RECEIVERS, "ratio", f"ratio in {BASELINE_NAME}"], rows)
    call = heard_in_calls("amr-12.2", "real")[0]
    minute = np.pad(call, (0, 60 * SAMPLE_RATE_HZ - len(call))).tobytes()
    short, long = (peak_megabytes("decode", "-", "--json", feed=itertools.repeat(minute, n)) for n in (1, 600))
    table(
        ["`ecall decode`, a call a minute", "1 minute", "10 hours", "ratio"], [["peak MB", short, long, long / short]]
    )
