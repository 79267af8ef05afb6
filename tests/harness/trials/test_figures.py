"""Every figure of the report is held against calls.csv, by a reading of that file that shares no code with it."""

import json
import statistics
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.statistics import difference_interval, quantile_interval
from harness.trials import journal, report
from harness.trials.plan import Case, Plan
from harness.trials.results import Result, Results
from tests.harness.trials.support import EVERY_STEP, plan_file, rows

STEPS = [
    "msd push real",
    "msd pull random",
    "tone 800 Hz both",
    "resend push real",
    "call-back push real",
    "drop push real",
]
SPREADS = {
    "connect_to_msd_s": "msd_s",
    **{name: name for name in ("connect_to_voice_s", "voice_blocked_s", "psap_voice_blocked_s")},
}


def maybe(values):
    return st.none() | values


seconds = maybe(st.integers(0, 3000).map(lambda hundredths: hundredths / 100))
results = st.builds(
    Result,
    number=st.integers(1, 99),
    case=st.sampled_from("ab"),
    time_utc=st.just("2026-06-01T10:00:00.000Z"),
    step=st.sampled_from([*STEPS, "unknown"]),
    failure=maybe(st.sampled_from(["call dropped", "no good CRC", "wrong MSD"])),
    trigger=maybe(st.sampled_from(["manual", "automatic"])),
    voice_link=st.booleans(),
    bits_heard=maybe(st.integers(1, 9000)),
    raw_bit_errors=maybe(st.integers(0, 90)),
    operator=maybe(st.sampled_from(["One", "Two"])),
    **dict.fromkeys([*SPREADS.values(), "setup_s", "step_s", "hdop", "position_error_m", "heading_error_deg"], seconds),
)


def numbers(calls, column):
    return [float(call[column]) for call in calls if call[column]]


def check_spread(figures, name, values, out_of):
    assert figures["bases"][name] == {"calls": len(values), "out_of": out_of}
    if not values:
        assert set(figures[name].values()) == {None}
        return
    p95 = statistics.quantiles(values * (2 if len(values) == 1 else 1), n=20, method="inclusive")[-1]
    expected = {"mean": statistics.mean(values), "p50": statistics.median(values), "p95": p95, "max": max(values)}
    assert figures[name] == pytest.approx(expected, abs=0.001)


def check_figures(figures, calls):
    good = [call for call in calls if not call["failure"]]
    placed = [call for call in calls if call["step"] != "unknown"]
    timed = [call for call in placed if not call["step"].startswith("tone")] or placed
    assert (figures["calls"], figures["timed_calls"], figures["delivered"]) == (len(calls), len(timed), len(good))
    assert figures["failures"] == Counter(call["failure"] for call in calls if call["failure"])
    assert figures["wrong"] == figures["failures"].get("wrong MSD", 0)
    shares = {"success_rate": (len(good), len(calls))}
    for limit in (4, 20):
        shares[f"within_{limit}_s"] = (sum(each <= limit for each in numbers(timed, "msd_s")), len(timed))
    for name, (hits, total) in shares.items():
        assert figures["bases"][name] == {"calls": hits, "out_of": total}
        assert figures[name] == (hits / total if total else None)
    low, high = figures["success_interval_95"]
    assert low <= (figures["success_rate"] or 0) <= high
    for name, column in SPREADS.items():
        check_spread(figures, name, numbers(timed, column), len(timed))
    for column in ("setup_s", "hdop", "position_error_m", "heading_error_deg"):
        check_spread(figures, column, numbers(calls, column), len(calls))
    for name, kind in (("resend_s", "resend"), ("call_back_s", "call-back"), ("redial_s", "drop")):
        own = [call for call in calls if call["step"].startswith(kind)]
        check_spread(figures, name, numbers(own, "step_s"), len(own))
    bits = sum(numbers(calls, "bits_heard"))
    assert figures["raw_bit_error_rate"] == (sum(numbers(calls, "raw_bit_errors")) / bits if bits else None)
    check_heero(figures["heero"], calls, timed)


def check_heero(heero, calls, timed):
    def percent(part, whole):
        return 100 * len(part) / len(whole) if whole else None

    def mean(values):
        return statistics.mean(values) if values else None

    correct = [call for call in calls if call["msd_s"]]
    received = [call for call in calls if call["msd_s"] or call["failure"] == "wrong MSD"]
    voiced = [call for call in calls if call["voice_link"] == "True"]
    talked = [call for call in timed if call["voice_link"] == "True"]
    expected = {
        "001a": sum(call["trigger"] == "automatic" for call in calls),
        "001b": sum(call["trigger"] == "manual" for call in calls),
        "002": percent([call for call in voiced if not call["failure"]], calls),
        "003": percent(received, calls),
        "004": percent(correct, received),
        "005": mean(numbers(correct, "msd_s")),
        "006": percent(voiced, calls),
        "007a": mean(numbers(talked, "connect_to_voice_s") or numbers(talked, "voice_blocked_s")),
    }
    assert {name.split()[1].rstrip(","): value for name, value in heero.items()} == pytest.approx(expected, abs=0.051)


def check_folder(folder):
    figures = json.loads((folder / "report.json").read_text())
    calls = rows(folder)
    check_figures(figures, calls)
    for case in figures["cases"]:
        check_figures(case, [call for call in calls if call["case"] == case["name"]])
    for groups in figures["breakdown"].values():
        assert sum(group["calls"] for group in groups) == len(calls)
        assert sum((Counter(group["failures"]) for group in groups), Counter()) == figures["failures"]
    for group in figures["breakdown"]["operator"]:
        own = [call for call in calls if (call["operator"] or "unknown") == group["value"]]
        assert (group["calls"], group["failed"]) == (len(own), sum(bool(call["failure"]) for call in own))
    return figures


@settings(max_examples=60)
@given(st.lists(results, max_size=25))
def test_any_calls(tmp_path_factory, calls):
    folder = tmp_path_factory.mktemp("trial")
    journal.begin(folder, Plan(case=(Case("a"), Case("b"))), "field", "lab")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "_results", lambda *_: Results(calls))
        patch.setattr("harness.trials.page.overview_plots", lambda calls: [])
        report.write_report(folder)
    check_folder(folder)


def test_a_trial_with_failures_drops_no_call_from_its_voice_times(ecall, tmp_path):
    plan = plan_file(tmp_path, f'repetitions = 3{EVERY_STEP}[line]\ncodec = "alaw"\nframe_loss = 0.75')
    ecall("trial", "run", plan, "--out", tmp_path / "out", "--workers", 1)
    figures = check_folder(tmp_path / "out")
    assert 0 < figures["delivered"] < figures["calls"]
    assert figures["bases"]["connect_to_voice_s"] == figures["bases"]["voice_blocked_s"]
    for key, seconds in figures["voice_blocked_s"].items():
        assert figures["connect_to_voice_s"][key] >= seconds


def test_the_difference_of_two_rates_is_newcombes():
    """His table II, for 56 of 70 against 48 of 80, and for 10 of 10 against none of 20."""
    assert difference_interval((48, 80), (56, 70)) == pytest.approx((0.0524, 0.3339), abs=1e-4)
    assert difference_interval((0, 20), (10, 10)) == pytest.approx((0.6791, 1.0), abs=1e-4)


@pytest.mark.parametrize("share", [0.5, 0.95])
def test_a_quantiles_interval_holds_the_truth_19_times_in_20(share):
    samples = np.random.default_rng(1).random((1000, 90))
    intervals = [quantile_interval(list(sample), share) for sample in samples]
    assert 0.94 < np.mean([low <= share <= high for low, high in intervals]) < 0.995
    assert quantile_interval([1.0, 2.0, 3.0], share)[1] is None
