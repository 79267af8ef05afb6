"""Mean seconds from the start of the sync frame to the MSD, with the receiver's own timing recovery."""

from functools import partial

import numpy as np

from benchmarks.common import table
from benchmarks.release import BASELINE_NAME, as_released
from harness.channel.call import PAYLOADS, random_payload
from harness.channel.codecs import SPEECH_CODECS
from harness.channel.line import Line, LineSettings
from harness.parallel import Workers
from modem import MsdReceived, Receiver, lab_tables
from modem.fec.code import padded
from modem.phy.waveforms import FAST, FRAME_SAMPLES, SAMPLE_RATE_HZ, uplink

CALLS = 100
SEED = 2
RECEIVERS = ("textbook", "matched", "learned")
UNSEEN_CODECS = ("amr-5.15", "amr-7.4", "amr-10.2")
UNSEEN_LINES = {
    "amr-7.4, 8th-order 300-3400 Hz": LineSettings("amr-7.4", 20, band_hz=(300, 3400), band_order=8),
    "amr-5.15, 6th-order 400-3000 Hz": LineSettings("amr-5.15", 20, band_hz=(400, 3000), band_order=6),
    "ulaw, 0 dB SNR": LineSettings("ulaw", 20, snr_db=0),
}


def seconds_to_msd(settings: LineSettings, kind: str, number: int) -> list[float]:
    """One transmission, heard by each receiver. Infinite if eight RVs do not give the right MSD."""
    rng = np.random.default_rng([SEED, number])
    tables = lab_tables()
    payload = random_payload(kind, rng)
    lead = int(rng.integers(800, 1600))
    signal = np.pad(uplink(tables.code.symbols(payload), FAST), (lead, 8000))
    line = Line(settings, rng)
    waiting = {name: Receiver(tables, receiver=name) for name in RECEIVERS}
    seconds = dict.fromkeys(RECEIVERS, np.inf)
    for frame in signal[: len(signal) // FRAME_SAMPLES * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES):
        heard = line.carry(frame)
        for name, receiver in list(waiting.items()):
            for event in receiver.process(heard):
                if isinstance(event, MsdReceived) and event.payload == padded(payload):
                    seconds[name] = event.at_s - lead / SAMPLE_RATE_HZ - settings.delay_ms / 1000
                    del waiting[name]
        if not waiting:
            break
    return list(seconds.values())


def measure(settings: LineSettings) -> np.ndarray:
    """One row per call: each receiver on random bytes, then each on real MSDs."""
    jobs = (partial(seconds_to_msd, settings, kind) for kind in reversed(PAYLOADS))
    return np.hstack([list(Workers().map(job, range(CALLS), 25)) for job in jobs])


def main() -> None:
    codecs = {
        f"{codec} *" if codec in UNSEEN_CODECS else codec: measure(LineSettings(codec, 20)) for codec in SPEECH_CODECS
    }
    released = np.vstack(as_released("receiver", "[measure(LineSettings(codec, 20)) for codec in SPEECH_CODECS]"))
    results = codecs | {"**mean**": np.vstack(list(codecs.values()))}
    results |= {f"{name} *": measure(settings) for name, settings in UNSEEN_LINES.items()}
    headings = [f"{kind}: {name}" for kind in reversed(PAYLOADS) for name in RECEIVERS]
    table(["Line (* not trained on)", *headings], ([name, *times.mean(axis=0)] for name, times in results.items()))
    means = results["**mean**"].mean(axis=0)
    ratios = [
        ["the textbook receiver", *means[[2, 5]] / means[[0, 3]]],
        [BASELINE_NAME, *(means / released.mean(axis=0))[[2, 5]]],
    ]
    table(["The learned receiver's mean, to", *reversed(PAYLOADS)], ratios)
    every = np.vstack([times for name, times in results.items() if name != "**mean**"]).reshape(-1, len(RECEIVERS))
    print(
        f"The learned receiver was later than the matched one in {np.sum(every[:, 2] > every[:, 1])} of {len(every)}."
    )
