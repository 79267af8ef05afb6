"""Closed-loop push calls with 140 random bytes. Each fault is in both directions, by default on AMR 12.2."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import some_speech, table
from harness.channel.call import CallSettings, seeded_call
from harness.channel.fading import ENVIRONMENTS, Rayleigh
from harness.channel.line import LineSettings as Faulty
from harness.parallel import Workers
from modem import lab_tables

CALLS = 50
# The sync frame leaves at about 1.8 s and arrives from 1.9 s on.
FAULTS = {
    "-50 dB, inverted": Faulty(gain_db=-50, inverted=True),
    "gain steps of -25 and +25 dB": Faulty(gain_steps=((2.4, -25), (2.9, 25))),
    "30 dB into clipping": Faulty(gain_db=30),
    "500-2500 Hz": Faulty(band_hz=(500, 2500), band_order=6),
    "60 Hz hum 10 dB above the signal, DC": Faulty(gain_db=-15, hum_db=10, hum_hz=60, dc_offset=4000),
    "own echo at -6 dB": Faulty(echo_db=-6),
    "white noise at -5 dB SNR": Faulty(snr_db=-5, gain_db=-10),
    "+500 ppm, AMR 4.75": Faulty("amr-4.75", clock_ppm=500),
    "-500 ppm, AMR 4.75": Faulty("amr-4.75", clock_ppm=-500),
    "7 samples lost, 160 inserted": Faulty(slips=((2.4, -7), (3.1, 160))),
    "600 samples lost": Faulty(slips=((2.7, -600),)),
    "AMR 5.9 then GSM": Faulty("amr-5.9", transcode="gsm-fr"),
    "AMR 4.75 twice": Faulty("amr-4.75", transcode="amr-4.75"),
    "change to AMR 4.75 in mid-call": Faulty(codec_change=(2.6, "amr-4.75")),
    "20 % of frames lost": Faulty(frame_loss=0.2),
    "20 % lost in bursts of 5": Faulty(frame_loss=0.2, loss_burst_frames=5),
    "540 ms gap on the sync frame": Faulty(gaps=((1.78, 2.32),)),
    "two 20 ms gaps in the preamble": Faulty(gaps=((1.9, 1.92), (2.0, 2.02))),
    "Rayleigh, 5 Hz, 15 dB SNR": Faulty(fading=Rayleigh(5), snr_db=15, gain_db=-6),
    **{name: Faulty(fading=fading) for name, fading in ENVIRONMENTS.items()},
}


def figures(line: Faulty, receiver: str, calls: int = CALLS, payload: str = "random") -> list[object]:
    job = partial(seeded_call, lab_tables(), payload, CallSettings(line, receiver=receiver), 4)
    results = [(call.connect_to_msd_s or np.inf, call.wrong) for call in Workers().map(job, range(calls), 25)]
    times, wrong = np.array(results).T
    return [
        f"{np.isfinite(times).sum()} / {wrong.sum():.0f}",
        np.median(times),
        np.percentile(times, 95, method="higher"),
    ]


def main() -> None:
    lines = FAULTS | {"speech before and after": replace(Faulty(), speech=some_speech())}
    headings = [
        f"{name}: {part}" for name in ("textbook", "learned") for part in ("delivered / wrong", "median s", "p95")
    ]
    rows = ([name, *figures(line, "textbook"), *figures(line, "learned")] for name, line in lines.items())
    table([f"{CALLS} calls", *headings], rows)
    rural = (
        [kind, *figures(FAULTS["rural"], "textbook", 1000, kind), *figures(FAULTS["rural"], "learned", 1000, kind)]
        for kind in ("real", "random")
    )
    table(["1000 calls, rural", *headings], rural)
