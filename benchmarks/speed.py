"""The PSAP modem's cost on one core, beside the textbook receiver's in the same run."""

import itertools
import time
import tracemalloc

import numpy as np

from benchmarks.common import fastest_s, peak_megabytes, some_speech, table
from harness.channel.call import CallSettings, seeded_call
from harness.channel.line import LineSettings
from modem import PsapModem, lab_tables
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ


def heard_in_calls(codec: str, kind: str) -> list[np.ndarray]:
    """From connection to the last ACK, with the textbook PSAP, so that either receiver has all that it needs."""
    settings = CallSettings(LineSettings(codec), receiver="textbook", until_acknowledged=True, record=True)
    return [seeded_call(lab_tables(), kind, settings, 5, number).psap_audio[:, 0].copy() for number in range(8)]


def frame_times_ms(audio: np.ndarray, receiver: str) -> np.ndarray:
    """Each frame's least time in three runs; the work is the same in each."""
    runs = []
    for _ in range(3):
        modem, stamps = PsapModem(lab_tables(), receiver=receiver), [time.perf_counter()]
        for frame in audio.reshape(-1, FRAME_SAMPLES):
            modem.process(frame)
            stamps.append(time.perf_counter())
        runs.append(np.diff(stamps))
    return 1000 * np.min(runs, axis=0)


def peak_line_megabytes(audio: np.ndarray, receiver: str) -> float:
    tracemalloc.start()
    modem = PsapModem(lab_tables(), receiver=receiver)
    for frame in audio.reshape(-1, FRAME_SAMPLES):
        modem.process(frame)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 2**20


def figures(receiver: str) -> dict[str, float]:
    results = {}
    idle = {"noise": np.random.default_rng(1).normal(0, 100, 30 * SAMPLE_RATE_HZ), "speech": some_speech()}
    for name, audio in idle.items():
        duration_ms = 1000 * len(audio) / SAMPLE_RATE_HZ
        results[f"idle line of {name}, frame by frame: times real time"] = (
            duration_ms / frame_times_ms(audio, receiver).sum()
        )
    for codec, kind in itertools.product(("amr-12.2", "amr-4.75"), ("real", "random")):
        times = [frame_times_ms(audio, receiver) for audio in heard_in_calls(codec, kind)]
        results[f"{codec}, {kind}: ms per call"] = np.mean([frames.sum() for frames in times])
        results[f"{codec}, {kind}: ms for the worst frame"] = max(frames.max() for frames in times)
    results["MB per line, at its peak"] = peak_line_megabytes(heard_in_calls("amr-4.75", "random")[0], receiver)
    return results


def main() -> None:
    fastest_s(lambda: PsapModem(lab_tables()), 1)
    ours, baseline = figures("learned"), figures("textbook")
    table(
        ["", "learned", "textbook", "ratio"],
        ([name, ours[name], baseline[name], ours[name] / baseline[name]] for name in ours),
    )
    call = heard_in_calls("amr-12.2", "real")[0]
    minute = np.pad(call, (0, 60 * SAMPLE_RATE_HZ - len(call))).tobytes()
    short, long = (peak_megabytes("decode", "-", "--json", feed=itertools.repeat(minute, n)) for n in (1, 600))
    table(
        ["`ecall decode`, a call a minute", "1 minute", "10 hours", "ratio"], [["peak MB", short, long, long / short]]
    )
