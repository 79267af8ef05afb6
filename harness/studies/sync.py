"""Preamble detection behind a codec and white noise."""

from functools import partial

import numpy as np

from harness.channel.codecs import AMR_CODECS
from harness.channel.line import REFERENCE_RMS, Line, LineSettings
from harness.plotting import new_figure
from harness.studies import Findings, Setup, Table, crossing
from modem.phy.sync import SyncDetector
from modem.phy.waveforms import FAST, FRAME_SAMPLES, PREAMBLE_SAMPLES, SYNC_SAMPLES, sync_frame

TRIALS = 1000
SNRS_DB = tuple(range(-18, 5))
AMR_DELAY_SAMPLES = 40
TIMING_TOLERANCE_SAMPLES = 2
_LI = {
    "none": "94 % at -5 dB, all at -3.8 dB",
    "amr-4.75": "90 % needs 6 dB more than no codec",
    "amr-10.2": "close to no codec",
    "amr-12.2": "close to no codec",
}
DISCUSSION = """\
A sync frame passes the codec, and then white noise is added. SNR is the preamble's mean power as sent, over the \
noise power; Li does not say which power is meant. A detection counts if its timing is within 2 samples. Li's \
detector waits for the tone, and then needs separate peaks of 15 chips each. Ours adds all 69 chips before it \
decides, which is 6.6 dB more energy. Every AMR mode loses, because it reproduces the isolated chips \
too weakly. About half of that loss is power that never leaves the codec. With the SNR taken behind the codec, as \
one column has it, the gaps between the modes are close to Li's."""


def detections(seed: int, job: tuple[str, int]) -> tuple[float, list[bool]]:
    """The preamble's power behind the codec, as a share of what was sent; then whether it is found at each SNR."""
    codec, trial = job
    rng = np.random.default_rng([seed, trial])
    lead = int(rng.integers(320, 480))
    heard = Line(LineSettings(codec, 0), rng).carry_all(np.pad(sync_frame(FAST), (lead, 1600)))
    end = lead + SYNC_SAMPLES + (AMR_DELAY_SAMPLES if codec != "none" else 0)
    noise = rng.normal(0, REFERENCE_RMS, len(heard))
    found = []
    for snr_db in SNRS_DB:
        detector = SyncDetector(fragments=False)
        for frame in (heard + noise / 10 ** (snr_db / 20)).astype(np.float32).reshape(-1, FRAME_SAMPLES):
            detector.push(frame)
        found.append(detector.preamble is not None and abs(detector.preamble.end - end) <= TIMING_TOLERANCE_SAMPLES)
    return float(np.mean((heard[end - PREAMBLE_SAMPLES : end] / REFERENCE_RMS) ** 2)), found


def run(setup: Setup) -> Findings:
    codecs, trials = ("none", *AMR_CODECS), setup.trials or TRIALS
    results = setup.map(partial(detections, setup.seed), [(codec, n) for codec in codecs for n in range(trials)], 50)
    powers, rates = (np.reshape(part, (len(codecs), trials, -1)).mean(axis=1) for part in zip(*results, strict=True))
    figure, (axis,) = new_figure()
    rows = []
    for codec, power, rate in zip(codecs, powers, 100 * rates, strict=True):
        axis.plot(SNRS_DB, rate, ".-", label=codec)
        points = (rate[SNRS_DB.index(snr_db)] for snr_db in (-12, -5))
        needed = (crossing(SNRS_DB, rate, percent) for percent in (90, 99))
        behind = crossing(np.add(SNRS_DB, 10 * np.log10(power)).round(1).tolist(), rate, 90)
        rows.append([codec, *points, *needed, behind, _LI.get(codec, "all above 3.5 dB")])
    axis.plot([-5, -3.8], [94, 100], "k*", markersize=11, label="Li, no codec")
    axis.set(xlabel="SNR, dB", ylabel="preambles detected, %")
    axis.legend()
    headings = [
        "Codec",
        "% at -12 dB",
        "% at -5 dB",
        "dB for 90 %",
        "dB for 99 %",
        "dB for 90 %, behind the codec",
        "Li",
    ]
    return Findings([Table(f"Preamble detection, {trials} trials a point", headings, rows)], DISCUSSION, figure)
