import contextlib
import itertools
import json
import os
import shutil
import signal
import sqlite3
import threading
import time
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st

from harness.channel.fading import Rayleigh
from harness.studies import STUDIES, ber
from harness.tetra.transmitter import as_cu8, downlink_bits, modulate
from harness.trials import driven, journal
from harness.trials.join import Sighting, join
from harness.trials.plan import EXAMPLES, read_plan
from modem import EcallError
from modem.host.sheets import read_sheet
from psap.config import CallsConfig
from psap.incidents.search import Filter
from psap.store.database import Store
from tests.harness.trials.support import plan_file, rows, undated
from tests.support import EXAMPLE, FIXTURES, call_record, virtual_bench

STEPS = """
pause_s = 1
[[step]]
[[step]]
mode = "pull"
payload = "random"
[[step]]
kind = "tone"
repetitions = 1
frequency_hz = 1500
duration_s = 2
direction = "both"
[line]
codec = "alaw"
"""


def test_the_shipped_plans():
    road = read_plan(EXAMPLES / "road.toml")
    drone = read_plan(EXAMPLES / "drone.toml")
    assert road.call_count == len(list(road.calls())) == 4 * 500 * 9
    assert drone.call_count == 5 * 30


def test_a_simulated_trial_and_its_report(ecall, tmp_path):
    (tmp_path / "site.cu8").write_bytes(as_cu8(modulate(downlink_bits(204, 7, 1, 9, np.random.default_rng(1)), 96000)))
    cases = """
[[case]]
name = "=good <b>$"
tetra_iq = "site.cu8"
tetra_rate_hz = 96000
[[case]]
name = "bad"
line = { codec = "alaw", frame_loss = 1 }
[criteria]
min_success_rate = 0.9
"""
    out = tmp_path / "out"
    outcome = ecall("trial", "run", plan_file(tmp_path, "repetitions = 2" + STEPS + cases), "--out", out, "--json")
    good, bad = outcome.json["cases"]
    assert (outcome.status, good["delivered"], bad["failures"]) == (1, 5, {"the IVS heard no START": 5})
    assert good["success_interval_95"] == [0.5655, 1]
    assert (good["calls"], good["timed_calls"]) == (5, 4)
    assert outcome.json["psap_clock_ahead_s"] == 0
    assert [tone["direction"] for tone in good["fading"]] == ["downlink", "uplink"]
    assert good["tetra"]["cells"][0]["mnc"] == 7
    assert "10 of 10 calls; 5 succeeded (50.0 %); last failure: the IVS heard no START" in outcome.err

    push, pull, *_, failed = rows(out)
    assert push["case"] == "'=good <b>$"
    assert 2.5 < float(pull["msd_s"]) < float(push["msd_s"]) < 4 < float(push["voice_blocked_s"])
    assert 0 <= seconds_between(outcome.json["begun"], push["time_utc"]) <= 1
    assert (push["setup_s"], push["operator"], push["position_error_m"]) == ("", "", "")

    page = (out / "report.html").read_text()
    assert "<b>" not in page
    assert "http" not in page.replace("data:", "")[:3000]
    assert "TETRA coverage" in page
    assert page.index("0 of 5 calls (0 %) succeeded, and 90 % must") < page.index("<table")
    assert f'href="./{failed["psap_recording"]}"' in page
    assert ecall("decode", out / failed["psap_recording"]).status == 1
    assert len(ElementTree.parse(out / "junit.xml").findall(".//failure")) == 2
    assert len(json.loads((out / "report.json").read_text())["call_results"]) == 10


def test_resuming_and_the_worker_count_change_nothing(ecall, tmp_path):
    plan = plan_file(tmp_path, "repetitions = 6" + STEPS + 'fading = "rural"')
    assert ecall("trial", "run", plan, "--out", tmp_path / "a", "--workers", 2).status == 0
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    log = (tmp_path / "a/vehicle.jsonl").read_bytes()
    (tmp_path / "b/vehicle.jsonl").write_bytes(log[: len(log) // 2])
    assert ecall("trial", "run", plan, "--out", tmp_path / "b", "--workers", 1).status == 0
    assert (tmp_path / "b/vehicle.jsonl").read_bytes() == log
    assert rows(tmp_path / "a") == rows(tmp_path / "b")
    plan.write_text("seed = 2\n" + plan.read_text())
    assert ecall("trial", "run", plan, "--out", tmp_path / "a").refused("another plan")


@pytest.mark.realtime
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_log(ecall, tmp_path):
    plan = plan_file(tmp_path, 'repetitions = 120\n[line]\ncodec = "alaw"\nframe_loss = 0.1')
    killed = []
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:

        def kill_a_busy_worker():
            while not (tmp_path / "dask/vehicle.jsonl").exists():
                time.sleep(0.01)
            killed.append(len(list(journal.entries(tmp_path / "dask"))))
            os.kill(cluster.workers[0].pid, signal.SIGKILL)

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        assert (
            ecall("trial", "run", plan, "--out", tmp_path / "dask", "--scheduler", cluster.scheduler_address).status
            == 0
        )
    assert ecall("trial", "run", plan, "--out", tmp_path / "local").status == 0
    assert killed[0] < 120
    assert undated(tmp_path / "dask") == undated(tmp_path / "local")


def test_through_the_services_with_an_interruption_and_calls_that_one_side_missed(ecall, tmp_path):
    plan = read_plan(plan_file(tmp_path, "repetitions = 3" + STEPS))
    out = tmp_path / "out"
    ends = tmp_path / "ends"
    out.mkdir(), ends.mkdir()
    journal.begin(out, plan, "field", "lab")
    with virtual_bench(ends, psap=CallsConfig(trial=True)) as bench:
        stops = ["psap msd_stored"]

        def pause(seconds):
            bench.pause(seconds)
            if stops and bench.count(stops[0]) == 2:
                stops.clear()
                raise KeyboardInterrupt

        def before_call(call):
            bench.network.psap.busy_calls = call.number == 5
            if call.number == 7:
                bench.perform("trigger")
                bench.wait(lambda: bench.count("ivs voice_on") == 6, 20)
                bench.perform("drop")
                bench.pause(3)

        vehicle = driven.Vehicle(bench.ask_ivs, pause, lambda: 1.7e9 + bench.now, before_call)
        with pytest.raises(KeyboardInterrupt):
            list(driven.run(plan, plan.calls(), out, vehicle))
        list(driven.run(plan, itertools.islice(plan.calls(), 1, None), out, vehicle))
        assert bench.count("ivs dialling") == 8
        *_, oldest = bench.psap.journal.store.every_call(Filter())
        with bench.psap.journal.store.transaction() as tables:
            tables.remove([tables.index.row(oldest.id)])
    report = ecall("trial", "report", out, "--psap", ends / "psap", "--json").json
    assert report["psap_clock_ahead_s"] == pytest.approx(8e7, abs=0.2)
    assert report["delivered"] == 5
    assert set(report["failures"]) == {
        "not connected (User busy)",
        "only the PSAP saw the call",
        "only the vehicle saw the call",
    }
    assert [round(tone["duration_s"]) for tone in report["cases"][0]["fading"]] == [2, 2]
    pull = rows(out)[1]
    stray = rows(out)[-1]
    assert (pull["signal_dbm"], pull["altitude_m"], pull["rvs"], pull["raw_bit_errors"]) == ("-77", "12.0", "1", "0")
    assert ecall("decode", out / stray["psap_recording"]).status == 0


@pytest.mark.realtime
def test_on_the_rig(ecall, tmp_path):
    plan = plan_file(
        tmp_path, 'pause_s = 0\n[[step]]\nkind = "tone"\nfrequency_hz = 800\nduration_s = 1\ndirection = "both"'
    )
    report = ecall("trial", "run", plan, "--out", tmp_path / "out", "--on", "rig", "--json").json
    assert report["delivered"] == 1
    assert len(report["cases"][0]["fading"]) == 2


@given(st.integers(0, 2**32), st.floats(-1e8, 1e8), st.floats(0.0, 1.0))
def test_joining_with_drift_a_clock_step_and_few_msds(seed, offset_s, delivered):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(15, 40, 60))
    through = rng.random(60) < delivered
    through[[29, 30]] = through.any()
    theirs = times * 1.0002 + offset_s + 3600 * through.any() * (np.arange(60) >= 30) + rng.normal(0, 0.1, 60)
    psap = [Sighting(time, number if through[number] else None) for number, time in enumerate(theirs)]
    joined = join([Sighting(time, number) for number, time in enumerate(times)], psap[1:])
    assert joined.partners == {number: number - 1 for number in range(1, 60)}
    assert not joined.psap_only


def stored_trial(name, folder):
    shutil.copytree(FIXTURES / "formats" / name, folder)
    (folder / "psap").mkdir()
    with contextlib.closing(sqlite3.connect(folder / "psap/calls.sqlite")) as database:
        database.executescript((folder / "psap.sql").read_text())
    return folder


@pytest.mark.parametrize(("name", "delivered"), [("trial-v1", 3), ("trial-v1-of-0.2.0", 3), ("trial-v2", 4)])
def test_a_stored_trial_opens(ecall, tmp_path, name, delivered):
    assert ecall("trial", "report", stored_trial(name, tmp_path / "old"), "--json").json["delivered"] == delivered


@pytest.mark.parametrize("name", ["trial-v1", "trial-v1-of-0.2.0", "trial-v2"])
def test_a_stored_trial_resumes(ecall, tmp_path, name):
    old = stored_trial(name, tmp_path / "old")
    first, *lost = (old / "vehicle.jsonl").read_text().splitlines(keepends=True)
    (old / "vehicle.jsonl").write_text(first)
    with contextlib.closing(Store(old / "psap")) as store:
        later = [call.id for call in store.every_call(Filter()) if call.id != "0000001"]
        with store.transaction() as tables:
            tables.remove([tables.index.row(call_id) for call_id in later])
    plan = plan_file(tmp_path, as_toml(json.loads((old / "trial.json").read_text())["plan"]))
    report = ecall("trial", "run", plan, "--out", old, "--workers", 1, "--json").json
    assert report["calls"] == report["delivered"] == 1 + len(lost)
    assert (old / "vehicle.jsonl").read_text().startswith(first)
    if report["begun"]:
        after_s = [seconds_between(report["begun"], row["time_utc"]) for row in rows(old)]
        assert 0 <= min(after_s) < max(after_s) < 600


def as_toml(table):
    def value(content):
        if isinstance(content, dict):
            return "{" + ", ".join(f"{key} = {value(each)}" for key, each in content.items()) + "}"
        return "[" + ", ".join(map(value, content)) + "]" if isinstance(content, list) else json.dumps(content)

    return "".join(f"{key} = {value(content)}\n" for key, content in table.items())


def seconds_between(earlier, later):
    return (datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds()


def test_two_trials_side_by_side(ecall, tmp_path):
    for name, loss in (("good", 0), ("bad", 1)):
        plan = plan_file(tmp_path, f'name = "<i>{name}"\nrepetitions = 8\n[line]\ncodec = "alaw"\nframe_loss = {loss}')
        ecall("trial", "run", plan, "--out", tmp_path / name, "--workers", 1)
    found = ecall("trial", "compare", tmp_path / "bad", tmp_path / "good", "-o", tmp_path / "page.html", "--json").json
    success, _, _, median, *_ = found["cases"][0]["figures"]
    assert (success["difference"], success["better"]) == (100, "second")
    assert 50 < success["difference_interval_95"][0] < 100
    assert (median["first"]["value"], median["first"]["out_of"], median["better"]) == (None, 8, None)
    assert "<i>" not in (tmp_path / "page.html").read_text()
    assert "better" not in ecall("trial", "compare", tmp_path / "good", tmp_path / "good").out

    log = tmp_path / "bad/vehicle.jsonl"
    log.write_text(log.read_text().partition("\n")[2])
    assert ecall("trial", "compare", tmp_path / "bad", tmp_path / "good").refused("ecall trial report")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_plans_and_case_lists_as_people_save_them(tmp_path, encoding):
    (tmp_path / "sites.csv").write_bytes(
        "Our sites\r\n\r\nName;Altitude (m);Notes\r\nM\xfchle;1.204,5;a, b\r\n;;\r\n".encode(encoding)
    )
    plan = read_plan(plan_file(tmp_path, 'Cases_CSV = "sites.csv"\r\n[[Step]]\r\nMode = "PULL"\r\n', encoding))
    assert (plan.case[0].name, plan.case[0].altitude_m, plan.case[0].notes, plan.step[0].mode) == (
        "M\xfchle",
        1204.5,
        "a, b",
        "pull",
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[[step]]\n[[step]]\nmode = "shove"', "line 3: step.mode"),
        ('\n[line]\ncodec = "opus"', "line 3: line.codec"),
        ('[[step]]\nkind = "resend"\npayload = "random"', "line 3: step.payload"),
        ('[[step]]\n[[step]]\ntrigger = "crash"', "line 3: step.trigger"),
        ('[[case]]\nname = "a"\nlatitude_deg = 52', "line 3: case.latitude_deg"),
        ("\nevery_km = 0", "line 2: every_km"),
        ('number = "4567"', "line 1: number: unknown key"),
        ("repetitions = 1000000\n[[step]]\n[[step]]", "1 to 1000000 calls"),
    ],
)
def test_a_mistake_is_named_with_its_line(ecall, tmp_path, text, cause):
    assert ecall("trial", "run", plan_file(tmp_path, text), "--out", tmp_path / "out").refused(cause)


@given(st.text('0123456789.,;e-+ \n"\t\0x', max_size=30))
def test_any_sheet_gives_numbers_or_our_error(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("sheet") / "sheet.csv"
    path.write_text("a;b\n" + text)
    with contextlib.suppress(EcallError):
        assert all(np.isfinite(row.number("a") or 0) for row in read_sheet(path, {"a": [], "b": []}, []))


@pytest.mark.parametrize("fading", [None, Rayleigh(50)])
def test_simulated_bit_errors_follow_the_closed_form(fading):
    simulated = np.mean([ber.in_noise(1, (fading, trial)) for trial in range(3)], axis=0)
    assert simulated[:5] == pytest.approx(ber.theory(rayleigh=bool(fading))[:5], rel=0.1)


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_gives_tables_and_a_plot(ecall, tmp_path, name):
    result = ecall("study", name, "--trials", 2, "--out", tmp_path, "--workers", 1, "--json").json
    assert all(len(row) == len(table["headings"]) for table in result["results"] for row in table["rows"])
    assert result["results"][0]["rows"]
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_a_foreign_ivs_is_judged_from_a_list_of_times(ecall, tmp_path):
    noon = 1_780_308_000.0  # 2026-06-01 10:00 UTC
    events = ((0.0, "answered", ""), (7.0, "operator", ""))
    arrivals = {-9000: [EXAMPLE], 8: [EXAMPLE], 55: [EXAMPLE], 130: [], 150: [EXAMPLE], 400: [EXAMPLE], 610: [b"\xff"]}
    arrivals |= {905: [EXAMPLE], 9000: []}
    Store(tmp_path / "psap").save(
        call_record(str(s), *msds, started=noon + s, events=events) for s, msds in arrivals.items()
    )
    rows = [("12:00:00", "a", ""), ("12:01", "a", "ecallexample02020"), ("12:02", "a", ""), ("12:10", "b", "")]
    rows += [("12:12", "b", ""), ("12:15", "b", "2" * 17)]
    (tmp_path / "calls.csv").write_text(
        "Date;Time;Case;VIN\n" + "".join(f"2026-06-01;{';'.join(row)}\n" for row in rows)
    )
    command = ["trial", "foreign", tmp_path / "calls.csv", "--psap", tmp_path / "psap", "--out", tmp_path / "out"]
    assert ecall(*command).refused("line 2: '2026-06-01 12:00:00' has no time zone")
    for _ in range(2):
        outcome = ecall(*command, "--zone", "Europe/Berlin", "--json")
    calls = json.loads((tmp_path / "out/report.json").read_text())["call_results"]
    failures = [None, None, None, "no valid MSD", "no call reached the PSAP", "wrong MSD", "only the PSAP saw the call"]
    assert [call["failure"] for call in calls] == failures
    assert (calls[0]["msd_s"], calls[0]["voice_blocked_s"]) == (
        3,
        7,
    )
    assert (outcome.status, outcome.json["unrelated_psap_calls"]) == (1, 2)
