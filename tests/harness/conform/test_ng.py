"""NG-eCall's checks, on units that share no code with the tester."""

import json
import sys
from dataclasses import replace

import pytest

from harness.conform.settings import Limits
from tests.harness.conform import foreign_ng
from tests.harness.conform.benches import with_verdict
from tests.harness.conform.ng_faults import CONFIG, NG_FAULTS, ForeignBench, ng_verdict
from tests.interop.peers import Capture, free_port, in_a_namespace, running

THREE_MINUTES_S = 180


def ng_checks(found, verdict):
    return {name for name in with_verdict(found, verdict) if ".ng-" in name}


@pytest.mark.parametrize(("check", "fault", "measured"), NG_FAULTS)
def test_a_planted_fault_fails_its_check(check, fault, measured):
    found = ng_verdict(check, fault)
    assert found.verdict == "fail"
    assert measured in found.measured


@pytest.mark.parametrize(("check", "fault", "measured"), NG_FAULTS[::7])
def test_a_fault_that_strikes_one_call_in_four_is_caught(check, fault, measured):
    found = ng_verdict(check, fault, every=4, repeat=4)
    assert (found.verdict, found.runs, found.failures) == ("fail", 4, 1)


@pytest.mark.parametrize(("side", "not_run"), [("ivs", {"ivs.ng-fallback"}), ("psap", set())])
def test_a_sound_unit_passes_within_three_minutes(side, not_run):
    bench = ForeignBench(side)
    found = bench.verdicts()
    assert with_verdict(found, "fail") == {}
    assert ng_checks(found, "not-run") == not_run
    assert bench.now < THREE_MINUTES_S


@pytest.mark.parametrize(
    ("redial_s", "left_out"),
    [
        (9, set()),
        (30, {"retry-600", "retry-603", "refusal-600", "refusal-603"}),
        (9999, {"retry", "retry-600", "retry-603"}),
    ],
)
def test_a_unit_that_is_slow_to_call_again_stays_within_three_minutes(redial_s, left_out):
    bench = ForeignBench("ivs", redial_s=redial_s)
    found = bench.verdicts()
    assert with_verdict(found, "fail") == {}
    assert ng_checks(found, "not-run") == {f"ivs.ng-{name}" for name in ("fallback", *left_out)}
    assert bench.now < THREE_MINUTES_S


@pytest.mark.parametrize(
    ("check", "fault", "long"),
    [("ivs.ng-no-redial", "redials after BYE", False), ("ivs.ng-refusal-603", "redials after 603", True)],
)
def test_a_slow_unit_is_watched_for_long_enough(check, fault, long):
    found = ForeignBench("ivs", fault, redial_s=30).verdicts(check, long=long)[check]
    assert (found.verdict, found.measured) == ("fail", "it called again after 30.0 s")


def test_a_unit_may_call_before_it_has_answered_the_challenge():
    found = ng_verdict("ivs.ng-register", "calls while it registers")
    assert (found.verdict, found.measured) == ("pass", "its REGISTER got 401, then 200")


def test_a_unit_may_be_built_to_call_again_after_a_drop():
    config = replace(CONFIG, expected=replace(CONFIG.expected, redial_after_msd=True))
    for fault, verdict in (("redials after a drop", "pass"), (None, "fail")):
        assert ForeignBench("ivs", fault).verdicts("ng-drop", config=config)["ivs.ng-drop"].verdict == verdict


def test_a_unit_that_never_hangs_up_fails_t2_and_its_sound_is_not_kept():
    config = replace(CONFIG, limits=Limits(t2_s=60))
    found = ForeignBench("ivs").verdicts("t2", config=config, long=True)["ivs.t2"]
    assert found.measured == "still on the line after 67 s"
    assert found.traces[0].uplink.now_s < 2
    assert len(found.traces[0].packets) < 200


def test_a_ringing_tester_says_so_at_once():
    config = replace(CONFIG, tester=replace(CONFIG.tester, ring_s=3))
    found = ForeignBench("ivs").verdicts("ng-sip-ack", config=config)["ivs.ng-sip-ack"]
    times_s = {each.message.status: each.at_s for each in reversed(found.traces[0].signals)}
    assert found.verdict == "pass"
    assert times_s[200] - times_s[180] == pytest.approx(3, abs=0.1)


@pytest.mark.realtime
class TestOnRealSockets:
    pytestmark = in_a_namespace()

    def test_each_call_has_a_capture_that_wireshark_reads(self, ecall, tmp_path):
        port = free_port()
        (tmp_path / "t.toml").write_text(f'[sip]\nunit_password = "{foreign_ng.PASSWORD}"')
        (tmp_path / "call-9.pcap").write_text("of an older run")
        trigger = f"{sys.executable} {foreign_ng.__file__} ivs {port}"
        way = ["--sip", f"127.0.0.1:{port}", "--trigger", trigger, "--config", tmp_path / "t.toml"]
        outcome = ecall("conform", "ivs", *way, "--profile", "ng", "--check", "ng-r[et][gcp]*", "--out", tmp_path)
        assert "3 passed, 0 failed" in outcome.out
        (call,) = json.loads((tmp_path / "report.json").read_text())["calls"]
        assert [path.name for path in tmp_path.glob("*.pcap")] == [call["capture"]]
        capture = Capture(tmp_path / call["capture"])
        assert capture.values("sip.Method", "sip") == ["REGISTER", "REGISTER", "INVITE", "ACK", "INFO", "INFO", "BYE"]
        assert capture.values("sip.auth.digest.response", "sip") == [f'"{"x" * 32}"']
        assert len(capture.values("rtp.seq", "rtp")) > 150
        assert capture.complaints() == []
        assert ecall("decode", tmp_path / call["capture"], "--json").lines[0]["hex"].startswith(call["msds_hex"][0])

    def test_a_psap(self, ecall, tmp_path):
        port = free_port()
        with running(tmp_path, "psap", sys.executable, foreign_ng.__file__, "psap", port, "no RTCP", port=port):
            outcome = ecall("conform", "psap", "--sip", f"127.0.0.1:{port}", "--check", "ng-r*", "--json")
        assert [line["verdict"] for line in outcome.lines] == ["pass", "pass", "fail"]
