"""Seconds from connection until the MSD is in, and until both ends can talk. AMR 12.2, real MSDs, 100 ms each way."""

from functools import partial

import numpy as np

from benchmarks.common import table
from harness.channel.call import CallSettings, seeded_call
from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from harness.parallel import Workers
from modem import lab_tables
from modem.link.pace import PACES

CLEAN_CALLS = 20
RURAL_CALLS = 1000


def outcome(settings: CallSettings, seed: int, number: int) -> tuple[float, float, bool]:
    call = seeded_call(lab_tables(), "real", settings, seed, number)
    return call.connect_to_msd_s or np.inf, call.connect_to_voice_s or np.inf, call.wrong


def outcomes(count: int, seed: int, **settings: object) -> np.ndarray:
    job = partial(outcome, CallSettings(until_acknowledged=True, **settings), seed)
    return np.array(list(Workers().map(job, range(count), 10))).T


def main() -> None:
    rows = []
    for ivs, psap in ((ivs, psap) for ivs in PACES for psap in PACES):
        paces = {"ivs_pace": ivs, "psap_pace": psap}
        ways = ({}, {"pull": True}, {"line": LineSettings(delay_ms=300)})
        rows.append(
            [ivs, psap, *(each for way in ways for each in outcomes(CLEAN_CALLS, 1, **way, **paces)[:2].mean(axis=1))]
        )
    table(["IVS", "PSAP", "Push: MSD", "voice", "Pull: MSD", "voice", "Push, 300 ms: MSD", "voice"], rows)
    rural = LineSettings(fading=ENVIRONMENTS["rural"])
    msd_s, voice_s, wrong = outcomes(RURAL_CALLS, 2, line=rural, ivs_pace="quick", psap_pace="quick")
    counts = f"{np.isfinite(msd_s).sum()} / {np.isfinite(voice_s).sum()} / {wrong.sum():.0f}"
    row = [counts, np.median(voice_s), np.percentile(voice_s, 99), voice_s.max()]
    table(["Rural, quick: delivered / acknowledged / wrong", "Voice: median", "99 %", "longest"], [row])
