"""Plans, and trials through both services on the virtual clock."""

import csv

import numpy as np

from harness.channel.line import LineSettings
from harness.rig.gateway import Gateway
from harness.rig.scenario import IvsChoices
from harness.rig.virtual import START_UTC
from harness.trials import driven, journal
from harness.trials.plan import read_plan
from harness.trials.report import write_report
from psap.config import CallsConfig
from tests.support import virtual_bench

EVERY_STEP = """
pause_s = 1
[[step]]
trigger = "automatic"
[[step]]
kind = "resend"
[[step]]
kind = "call-back"
trigger = "automatic"
[[step]]
kind = "drop"
"""


def plan_file(folder, text, encoding="utf-8"):
    (folder / "plan.toml").write_bytes(text.encode(encoding))
    return folder / "plan.toml"


def rows(folder):
    with (folder / "calls.csv").open(encoding="utf-8-sig") as sheet:
        return list(csv.DictReader(sheet))


def undated(folder):
    return [{**row, "time_utc": None} for row in rows(folder)]


def in_the_field(folder, text, bearer="module", trial_mode=True, watch=None, prepare=None, pace="standard"):
    """Gives the report and the log's lines. `watch` takes the bench and each happening, and may plant a fault."""
    plan = read_plan(plan_file(folder, text))
    out = folder / "out"
    out.mkdir()
    bench = virtual_bench(folder, IvsChoices(ng_ecall=bearer == "ng"), CallsConfig(trial=trial_mode))
    bench.use_pace(pace)
    if bearer != "module":
        bench.network = Gateway(LineSettings("alaw"), np.random.default_rng(1), bearer == "ng")
    journal.begin(out, plan, "field", "lab")
    with bench:
        bench.pause(2)
        if prepare:
            prepare(bench)
        if watch:
            bench.watch = lambda happening: (bench.history.append(happening), watch(bench, happening))
        vehicle = driven.Vehicle(bench.ask_ivs, bench.pause, lambda: START_UTC + bench.now)
        entries = list(driven.run(plan, plan.calls(), out, vehicle))
        bench.pause(2)
    return write_report(out, folder / "psap"), entries
