"""Each step passes through the real services, and fails for the right reason when its fault is planted."""

from dataclasses import replace

import pytest

from ivs import control, trial
from modem import decode_msd
from psap.incidents.search import Filter
from psap.store.database import Store
from tests.harness.trials.support import EVERY_STEP, in_the_field, plan_file, rows

TONE = '[[step]]\nkind = "tone"\nfrequency_hz = 800\nduration_s = 10\ndirection = "both"\n'


def step(kind, more=""):
    return f'[[step]]\nkind = "{kind}"\n{more}'


def when(pattern, action, times=1):
    """`action` is one of a scenario's, which then lasts, or a function of the bench."""

    def watch(bench, happening):
        if happening.matches(pattern) and bench.count(pattern) == times:
            if isinstance(action, str):
                bench.perform(action, 999)
            else:
                action(bench)

    return watch


def check_every_step_passed(report, folder, psap):
    assert (report["calls"], report["failures"]) == (4, {})
    assert [(row["step"].split()[0], row["trigger"]) for row in rows(folder)] == [
        ("msd", "automatic"),
        ("resend", "manual"),
        ("call-back", "automatic"),
        ("drop", "manual"),
    ]
    calls = reversed(list(Store(psap, read_only=True).every_call(Filter())))
    msds = [[decode_msd(msd.payload) for msd in call.msds] for call in calls]
    assert [[msd.message_id for msd in call] for call in msds] == [[1], [1, 2], [1], [2], [], [1]]
    assert all(msd.test_call for call in msds for msd in call)
    assert report["heero"]["KPI 001a, automatic calls begun"] == report["heero"]["KPI 001b, manual calls begun"] == 2


@pytest.mark.parametrize(
    ("bearer", "pace"), [("module", "standard"), ("module", "quick"), ("sip", "quick"), ("ng", "quick")]
)
def test_every_step_through_the_services(tmp_path, bearer, pace):
    report, entries = in_the_field(tmp_path, EVERY_STEP, bearer, pace=pace)
    check_every_step_passed(report, tmp_path / "out", tmp_path / "psap")
    assert [entry["failure_seen"] for entry in entries] == [None] * 4
    assert [bool(row["step_s"]) for row in rows(tmp_path / "out")] == [False, True, True, True]


@pytest.mark.parametrize("pace", ["standard", "quick"])
def test_every_step_in_simulation(ecall, tmp_path, pace):
    plan = plan_file(tmp_path, f'pace = "{pace}"{EVERY_STEP}')
    report = ecall("trial", "run", plan, "--out", tmp_path / "out", "--workers", 1, "--json").json
    check_every_step_passed(report, tmp_path / "out", tmp_path / "out/psap")


@pytest.mark.realtime
@pytest.mark.long_sip
def test_every_step_on_the_rig_with_real_processes(ecall, tmp_path):
    plan = plan_file(tmp_path, f'pace = "quick"{EVERY_STEP}[line]\ncodec = "alaw"')
    report = ecall("trial", "run", plan, "--out", tmp_path / "out", "--on", "rig", "--sip", "--json").json
    check_every_step_passed(report, tmp_path / "out", tmp_path / "out/psap")


def is_busy(side):
    return lambda bench: setattr(getattr(bench.network, side), "busy_calls", 99)


PLANTED = [
    ("resend", when("psap operator", "mute-downlink"), "the IVS heard no request", "the IVS heard no request"),
    ("resend", when("psap operator", "mute-uplink"), "the new MSD did not arrive", "the new MSD was not acknowledged"),
    ("resend", when("psap operator", "drop"), "call dropped before the new MSD", "the IVS heard no request"),
    ("call-back", when("ivs ended", is_busy("vehicle")), "the call-back did not get through", "no call-back came"),
    ("call-back", when("ivs ended", "mute-uplink"), "no MSD in the call-back", "no MSD in the call-back"),
    ("drop", when("ivs dropping", is_busy("psap")), *["no redial got through (User busy)"] * 2),
    ("drop", when("ivs dropping", "mute-uplink"), "the PSAP heard no sync", "no ACK came"),
    ("drop", when("ivs connected", "mute-downlink"), *["the IVS heard no START"] * 2),
    ("msd", when("ivs sync_sent", "drop"), *["call dropped"] * 2),
]


@pytest.mark.parametrize(("kind", "watch", "cause", "cause_seen"), PLANTED)
def test_a_planted_fault_is_named(tmp_path, kind, watch, cause, cause_seen):
    report, (entry,) = in_the_field(tmp_path, step(kind), watch=watch)
    assert report["failures"] == {cause: 1}
    assert entry["failure_seen"] == cause_seen


@pytest.mark.parametrize(
    ("kind", "cause"), [("resend", "the PSAP asked for no new MSD"), ("call-back", "the PSAP did not call back")]
)
def test_a_psap_that_is_not_in_trial_mode_obeys_no_order(tmp_path, kind, cause):
    report, _ = in_the_field(tmp_path, step(kind), trial_mode=False)
    assert report["failures"] == {cause: 1}
    assert "trial = true" in rows(tmp_path / "out")[0]["failure_detail"]


def test_an_ivs_that_does_not_count_its_msds(tmp_path, monkeypatch):
    monkeypatch.setattr(control, "HIGHEST_MESSAGE_ID", 1)
    assert in_the_field(tmp_path, step("resend"))[0]["failures"] == {"the new MSD has the wrong identifier": 1}


def test_an_ivs_that_does_not_redial(tmp_path, monkeypatch):
    monkeypatch.setattr(trial.TrialProgress, "may_redial", False)
    assert in_the_field(tmp_path, step("drop"))[0]["failures"] == {"no redial was made": 1}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"automatic": False}, "the MSD names the wrong trigger"),
        ({"test_call": False}, "the MSD is not marked as a test"),
    ],
)
def test_an_ivs_that_mislabels_its_call(tmp_path, monkeypatch, change, cause):
    monkeypatch.setattr(trial.TrialOrder, "in_msd", lambda self, msd: replace(msd, **change))
    assert in_the_field(tmp_path, step("msd", 'trigger = "automatic"'))[0]["failures"] == {cause: 1}


def test_a_tone_that_is_cut_short_fails_and_gives_no_fading(tmp_path):
    def watch(bench, happening):
        if happening.matches("ivs higher_layer_acknowledged"):
            faults = bench.network.faults
            bench.network.faults = lambda now: {"mute-uplink"} if now > happening.at_s + 2.5 else faults(now)

    report, _ = in_the_field(tmp_path, TONE, watch=watch)
    assert report["failures"] == {"uplink tone cut short": 1}
    assert rows(tmp_path / "out")[0]["failure_detail"].startswith("heard for 0.")
    assert [tone["direction"] for tone in report["cases"][0]["fading"]] == ["downlink"]


def test_a_crash_in_a_trials_wait_is_called_in_at_once(tmp_path):
    def crash(bench):
        bench.network.vehicle.busy_calls = 99
        bench.perform("crash")

    def watch(bench, happening):
        when("ivs ended", crash)(bench, happening)
        when("psap operator", "clear-down", times=2)(bench, happening)

    in_the_field(tmp_path, step("call-back"), watch=watch)
    newest = next(call for call in Store(tmp_path / "psap").every_call(Filter()) if call.msds)
    msd = decode_msd(newest.msds[0].payload)
    assert (msd.automatic, msd.additional_data) == (True, None)
