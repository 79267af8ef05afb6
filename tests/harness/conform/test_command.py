"""`ecall conform`, and `ecall simulate`, with real programs on pipes; recordings; the report."""

import json
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

from harness.channel import pipe
from harness.channel.call import CallSettings, simulate_call
from harness.channel.line import LineSettings
from harness.conform.bearers import reach
from harness.conform.settings import ConformConfig, Limits
from modem.host.config import read_config
from tests.harness.conform.benches import on_the_live_rig
from tests.interop.peers import free_port, psap
from tests.support import EXAMPLE, FIXTURES, LAB, ROOT

OURS = f"{sys.executable} -m harness pipe"
ECHO = """import sys, time
for n in range(999999):
    frame = sys.stdin.buffer.read(320)
    {}
    sys.stdout.buffer.write(bytes(len(frame)))
    sys.stdout.flush()
    if not frame: break
"""


def program(folder, line):
    (folder / "my unit.py").write_text(ECHO.format(line))
    return f"{sys.executable} '{folder / 'my unit.py'}'"


def by_name(outcome):
    return {line["check"]: line for line in outcome.lines}


@pytest.mark.parametrize(("side", "passes"), [("ivs", 28), ("psap", 16)])
def test_our_programs_pass_and_the_report_has_it_all(ecall, tmp_path, side, passes):
    (tmp_path / "t.toml").write_text('unit = "<script>\\u001b"\n[limits]\nhang_up_s = 3.5')
    outcome = ecall(
        "conform", side, "--pipe", f"{OURS} {side}", "--out", tmp_path, "--config", tmp_path / "t.toml", "--json"
    )
    assert outcome.status == 0
    assert [line["verdict"] for line in outcome.lines].count("pass") == passes
    assert all(line["measured"] and line["basis"] for line in outcome.lines)
    report, page = json.loads((tmp_path / "report.json").read_text()), (tmp_path / "report.html").read_text()
    assert (report["checks"], report["tables"], report["settings"]["limits"]["hang_up_s"]) == (
        outcome.lines,
        "lab",
        3.5,
    )
    assert len(ElementTree.parse(tmp_path / "junit.xml").findall(".//testcase")) == len(outcome.lines)
    assert "<script" not in page
    assert page.count("<svg") == page.count("data:audio/flac") >= 8
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "claim no conformance" in page


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("if n == 20: time.sleep(99)", "it hangs"),
        ("if n == 20: raise MemoryError('heap')", "died with status 1; its last words: MemoryError: heap"),
        ("if n == 20: import os; os.kill(os.getpid(), 11)", "signal 11"),
        ("if n == 20: print('debug', flush=True)", "rubbish"),
        ("sys.stdout.buffer.write(bytes(9999))", "rubbish"),
        ("if n == 20: sys.exit(sys.stdout.buffer.write(bytes(7)) - 7)", "rubbish"),
        ("if n == 20: break", "hung up after 0.40 s"),
        ("sys.stderr.write('chatter ' * 9999)", "no SEND"),
    ],
)
def test_a_unit_that_misbehaves_fails_with_that_reason_and_the_run_goes_on(ecall, tmp_path, monkeypatch, line, reason):
    monkeypatch.setattr(reach, "Patience", lambda: pipe.Patience(frame_s=2))
    outcome = ecall("conform", "ivs", "--pipe", program(tmp_path, line), "--check", "push,pull", "--json")
    assert outcome.status == 1
    assert [each["verdict"] for each in outcome.lines] == ["fail", "fail"]
    assert reason in outcome.lines[0]["measured"]


@pytest.mark.parametrize("side", ["ivs", "psap"])
@pytest.mark.parametrize("command", ["true", "cat"])
def test_a_program_with_no_modem_passes_no_check_of_one(ecall, side, command):
    outcome = ecall("conform", side, "--pipe", command, "--json")
    assert outcome.status == 1
    assert {line["check"] for line in outcome.lines if line["verdict"] == "pass"} <= {"ivs.stays-on"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ivs"], "name one way"),
        (["ivs", "--pipe", "no-such-program"], "no program"),
        (["ivs", "--pipe", "cat 'a"], "cannot be split"),
        (["ivs", "--pipe", "cat", "--check", "ivs.puhs"], "did you mean ivs.push"),
        (["ivs", "--pipe", "cat", "--ring-s", "3"], "neither ring"),
        (["ivs", "--sip", "0.0.0.0:5060"], "--allow"),
        (["psap", "--sip", "sip:112@127.0.0.1"], "emergency"),
        (["psap", "--sip", "urn:service:sos.ecall.manual"], "emergency"),
        (["psap", "--pipe", "cat", "--number", "112"], "emergency"),
        (["recording", "no-such-file.wav"], "cannot read"),
    ],
)
def test_bad_set_ups_are_refused(ecall, arguments, cause):
    assert ecall("conform", *arguments).refused(cause)


def test_the_example_shows_every_limit_with_its_default(tmp_path):
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", (ROOT / "harness/conform/example.toml").read_text())
    (tmp_path / "all.toml").write_text(text)
    assert read_config(tmp_path / "all.toml", ConformConfig).limits == Limits()
    assert all(f"\n{name} = " in text for name in vars(Limits()))
    assert read_config(FIXTURES / "formats/tester-v1.toml", ConformConfig).expected.vin == "ECALLEXAMPLE02020"


@pytest.mark.parametrize("layout", ["as recorded", "swapped", "uplink only", "cut short", "one ACK too many"])
def test_a_recording_gets_the_checks_that_it_can_answer(ecall, tmp_path, monkeypatch, layout):
    if layout == "one ACK too many":
        monkeypatch.setattr("modem.link.psap_modem.ACK_REPEATS", 6)
    monkeypatch.setattr("harness.channel.call.HigherLayerAcknowledged", type(None))
    settings = CallSettings(LineSettings(), limit_s=10, until_acknowledged=True, record=True)
    audio = simulate_call(LAB, EXAMPLE, settings, np.random.default_rng(1)).psap_audio
    audio = {"swapped": audio[:, ::-1], "uplink only": audio[:, 0], "cut short": audio[:30000]}.get(layout, audio)
    soundfile.write(tmp_path / "call.wav", audio, 8000)
    outcome = ecall("conform", "recording", tmp_path / "call.wav", "--json", "--out", tmp_path)
    found = {name: line["verdict"] for name, line in by_name(outcome).items()}
    counted = {"uplink only": "not-run", "cut short": "not-run", "one ACK too many": "fail"}.get(layout, "pass")
    assert [found[name] for name in ("ivs.push", "psap.ack-count", "ivs.t5", "ivs.level")] == [
        "pass",
        counted,
        *["not-run"] * 2,
    ]
    assert outcome.status == list(found.values()).count("fail") == (counted == "fail")


def test_a_recording_with_no_call_passes_nothing(ecall, tmp_path):
    soundfile.write(tmp_path / "noise.wav", np.random.default_rng(1).normal(0, 0.1, (80000, 2)), 8000)
    outcome = ecall("conform", "recording", tmp_path / "noise.wav", "--json")
    assert outcome.status == 1
    assert {line["verdict"] for line in outcome.lines} == {"not-run"}


@pytest.mark.parametrize("end", ["ivs", "psap"])
@pytest.mark.parametrize("mode", [[], ["--pull"]])
def test_a_program_races_on_the_same_lines(ecall, end, mode):
    options = ["simulate", "--calls", 3, "--codec", "amr-5.9", "--fading", "rural", "--json", *mode]
    ours, piped = ecall(*options).json, ecall(*options, f"--{end}-pipe", f"{OURS} {end}").json
    assert piped["connect_to_msd_s"] == pytest.approx(ours["connect_to_msd_s"], abs=0.001)
    assert (piped["delivered"], piped["wrong"], piped["unverified"]) == (3, 0, 0)


def test_a_psap_that_does_not_tell_its_msds_is_timed_by_its_ack(ecall):
    programs = ["--ivs-pipe", f"{OURS} ivs", "--psap-pipe", f"sh -c '{OURS} psap 2>/dev/null'"]
    outcome = ecall("simulate", "--calls", 1, "--json", *programs)
    assert (outcome.json["delivered"], outcome.json["unverified"]) == (1, 1)
    assert "ACK alone" in outcome.err
    liar = ecall("simulate", "--calls", 1, "--json", "--psap-pipe", "sh -c 'echo MSD 01 >&2; cat'")
    assert (liar.status, liar.json["wrong"]) == (1, 1)
    assert "died with status 1" in ecall("simulate", "--calls", 1, "--ivs-pipe", "false").err


@pytest.mark.realtime
@pytest.mark.long_sip
def test_over_real_sockets(ecall, tmp_path):
    with psap(tmp_path) as ours:
        outcome = ecall("conform", "psap", "--sip", ours.address, "--check", "acknowledges,ng-ack", "--json")
    assert [line["verdict"] for line in outcome.lines] == ["pass", "pass"]
    place = f"127.0.0.1:{free_port()}"
    trigger = f"{sys.executable} -m harness ivs call sip:tester@{place} --msd {EXAMPLE[:38].hex()} --stay 9"
    found = by_name(
        ecall("conform", "ivs", "--sip", place, "--trigger", trigger, "--check", "ng-parts,ng-info", "--json")
    )
    assert (found["ivs.ng-parts"]["verdict"], found["ivs.ng-info"]["measured"]) == ("pass", "identifier 1, then 2")
    assert "status 1" in ecall("conform", "ivs", "--sip", place, "--trigger", "false", "--check", "push").out


@pytest.mark.realtime
@pytest.mark.long_rig
def test_through_a_real_port_and_card(tmp_path):
    assert "2 passed, 0 failed" in on_the_live_rig(tmp_path, "ivs", "--check", "pull,msd-valid")
