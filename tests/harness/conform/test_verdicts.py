"""A pass can be trusted: only seen damage earns another try, and nothing is left out in silence."""

import json
import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from harness.conform import units
from harness.conform.units import VOICE, OurIvs, OurPsap
from modem.link.stream import SILENCE
from tests.harness.conform.benches import CONFIG, NOT_IN_OUR_IVS, on_a_pipe, on_the_virtual_rig, verdicts, with_verdict
from tests.interop.peers import until
from tests.support import FIXTURES, LAB

OURS = f"{sys.executable} -m harness pipe ivs"
RURAL = LineSettings("amr-5.9", 100, fading=ENVIRONMENTS["rural"])
DEAD = SimpleNamespace(exchange=lambda frame: SILENCE)


@pytest.mark.parametrize("line", [None, LineSettings("alaw"), RURAL])
@pytest.mark.parametrize(("check", "sound"), [("ivs.push", OurIvs), ("psap.acknowledges", OurPsap)])
def test_a_unit_that_is_dead_in_its_first_call_fails_on_any_line(line, check, sound):
    made = iter([DEAD])
    bearer = on_a_pipe(lambda: next(made, None) or sound(LAB), line)
    found = verdicts(check.partition(".")[0], bearer, CONFIG, check)[check]
    assert (found.verdict, len(found.tries)) == ("fail", 1)


def test_a_verdict_does_not_depend_on_the_other_checks(monkeypatch):
    monkeypatch.setattr(units, "time", SimpleNamespace(time=lambda: 1.78e9))  # the MSD's time shapes its sound
    together = verdicts("ivs", on_a_pipe(lambda: OurIvs(LAB), RURAL, seed=8))
    retried = [name for name, each in together.items() if any(one.damage for one in each.tries)]
    assert retried
    for name in {*retried[:2], "ivs.voice", "ivs.send-count"}:
        alone = verdicts("ivs", on_a_pipe(lambda: OurIvs(LAB), RURAL, seed=8), CONFIG, name)
        assert alone[name].to_object() == together[name].to_object()


def test_a_unit_that_never_mutes_is_not_told_to_make_a_sound(monkeypatch):
    monkeypatch.setattr(units, "VOICE", SILENCE)

    def unmuted():
        unit = OurIvs(LAB)
        return SimpleNamespace(exchange=lambda frame: unit.exchange(frame) + VOICE)

    assert "never mutes" in verdicts("ivs", on_a_pipe(unmuted), CONFIG, "t5")["ivs.t5"].measured


@pytest.mark.parametrize("side", ["ivs", "psap"])
def test_an_ng_run_plays_no_in_band_script(tmp_path, side):
    with on_the_virtual_rig(tmp_path, side, True) as reach:
        found = verdicts(side, *reach, profile="ng")
    assert not with_verdict(found, "fail")
    assert {name for name in with_verdict(found, "not-run") if ".ng-" in name} <= {"ivs.ng-fallback", *NOT_IN_OUR_IVS}
    traces = [one.trace for each in found.values() for one in each.tries]
    assert not any((trace.downlink if side == "ivs" else trace.uplink).messages for trace in traces)


@pytest.mark.parametrize(("profile", "verdict"), [(None, "not-run"), ("ng", "fail"), ("both", "fail")])
def test_an_ng_unit_must_send_its_msd_in_the_invite(tmp_path, profile, verdict):
    def without_msd(bench):
        bench._internet.spoil = lambda data, to: [data.replace(b"eCall.MSD", b"eCall.XYZ")]

    with on_the_virtual_rig(tmp_path, "ivs", True, without_msd) as reach:
        assert verdicts("ivs", *reach, "ng-parts", profile=profile)["ivs.ng-parts"].verdict == verdict


def test_repeats_requirements_and_what_was_left_out_are_in_every_report(ecall, tmp_path):
    command = ["conform", "ivs", "--pipe", OURS, "--check", "pull", "--out", tmp_path, "--json"]
    line = ecall(*command, "--repeat", 3).json
    assert (line["runs"], line["failures"], line["failure_rate_95"]) == (3, 0, [0, 0.5615])
    assert "pull, run 3: pass" in ElementTree.parse(tmp_path / "junit.xml").findtext(".//system-out")
    assert "passed in part" in json.loads((tmp_path / "report.json").read_text())["outcome"]
    assert "Left out: ivs.push" in (tmp_path / "report.html").read_text()
    required = ecall(*command, "--require", "redial")
    assert (required.status, [line["verdict"] for line in required.lines]) == (1, ["pass", "fail"])
    assert ecall(*command, "--profile", "ng").refused("needs SIP")


def test_a_failure_says_what_was_expected_what_came_and_where(ecall, tmp_path):
    (tmp_path / "t.toml").write_text('[expected]\nvin = "WVWZZZCDZRW123456"')
    said = ecall("conform", "ivs", "--pipe", OURS, "--check", "msd-vehicle", "--config", tmp_path / "t.toml").out
    assert all(text in said for text in ('vin = "WVWZZZCDZRW123456"', "ECALLEXAMPLE02020", "in the call push"))


def test_an_interrupted_run_leaves_no_older_pass(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    for name in ("report.html", "report.json", "junit.xml"):
        (out / name).write_text("passed")
    unit = f"sh -c 'touch {tmp_path}/begun; cat > /dev/null'"
    with subprocess.Popen([sys.executable, "-m", "harness", "conform", "ivs", "--pipe", unit, "--out", out]) as tester:
        until((tmp_path / "begun").exists)
        tester.send_signal(signal.SIGKILL)
    assert not list(out.iterdir())


def test_a_file_name_that_is_not_utf_8(ecall, tmp_path):
    path = shutil.copy(FIXTURES / "gsm610.wav", tmp_path / os.fsdecode(b"caf\xe9.wav"))
    assert ecall("conform", "recording", path, "--out", tmp_path / "out").status in (0, 1)
    assert "caf" in (tmp_path / "out/report.html").read_text()
