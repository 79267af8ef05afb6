"""Closed-loop calls per codec, with random one-way delays of 0 to 300 ms, until the IVS has the higher-layer ACK."""

from functools import partial

import numpy as np

from benchmarks.common import table
from harness.channel.call import Call, CallSettings, seeded_call
from harness.channel.codecs import CLASSIC_CODECS
from harness.channel.line import LineSettings
from harness.parallel import Workers
from modem import lab_tables

CALLS = 100


def one_call(codec: str, pull: bool, number: int) -> Call:
    delay_ms = np.random.default_rng(number).uniform(0, 300) if number > 1 else (0.125, 299.875)[number]
    settings = CallSettings(LineSettings(codec, delay_ms), pull, until_acknowledged=True)
    return seeded_call(lab_tables(), ("real", "random")[number % 2], settings, 3, number)


def row(codec: str) -> list[object]:
    cells: list[object] = [codec]
    for pull in (False, True):
        calls = list(Workers().map(partial(one_call, codec, pull), range(CALLS), 25))
        times = [call.connect_to_msd_s for call in calls if call.connect_to_msd_s]
        acknowledged = sum(call.connect_to_voice_s is not None for call in calls)
        cells += [f"{len(times)} / {acknowledged} / {sum(call.wrong for call in calls)}", float(np.mean(times))]
    return cells


def main() -> None:
    counts = "delivered / acknowledged / wrong"
    table(["Codec", f"Push: {counts}", "mean s", f"Pull: {counts}", "mean s"], map(row, CLASSIC_CODECS))
