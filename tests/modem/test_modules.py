"""The AT driver against modules that behave as real ones are reported to."""

import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.rig.personalities import PERSONALITIES
from harness.rig.replay import conclusions
from modem import EcallError
from modem.telephone.at.causes import read_cause
from modem.telephone.at.status import ModuleStatus
from modem.telephone.at.transcript import masked, read_transcript
from modem.telephone.interface import CallState
from tests.modem.test_phone import DIAL, Wire
from tests.support import FIXTURES


def noted(entries):
    return [text for _, mark, text in entries if mark == "="]


@pytest.mark.parametrize("personality", PERSONALITIES)
@pytest.mark.parametrize("ending", ["we hang up", "they hang up", "it drops"])
def test_a_call_and_its_transcript(tmp_path, personality, ending):
    wire = Wire(tmp_path, personality=personality, record=tmp_path / "at.txt")
    wire.far.exchange(0, b"AT&K0\r")
    wire.far.exchange(5, b"\r"), wire.far.exchange(5, b"AT+COPS=0\r")
    phone = wire.connect()
    assert (phone.call, phone.problem, phone.refused) == (CallState.ACTIVE, None, [])
    {"we hang up": phone.hang_up, "they hang up": wire.module.hang_up, "it drops": wire.module.drop}[ending]()
    while phone.call is not CallState.IDLE and wire.now < 30:
        wire.run(0.01)
    assert (wire.module.call, wire.run(3).call, phone.ending.normal) == (None, CallState.IDLE, ending != "it drops")
    (entries,) = read_transcript(tmp_path / "at.txt")
    assert conclusions(entries) == noted(entries) and "active" in noted(entries)
    assert "7700" not in (tmp_path / "at.txt").read_text()


@pytest.mark.parametrize(
    "path", [*FIXTURES.glob("transcripts/*.txt"), FIXTURES / "formats/transcript-v1.txt"], ids=lambda path: path.name
)
def test_kept_transcripts(path):
    for entries in read_transcript(path):
        assert conclusions(entries) == noted(entries) != []


@pytest.mark.parametrize("personality", PERSONALITIES)
@pytest.mark.parametrize("tries_left", [1, 3])
def test_the_last_try_is_never_risked(tmp_path, personality, tries_left):
    wire = Wire(tmp_path, "1111", personality=personality, record=tmp_path / "at.txt")
    wire.module.pin, wire.module.pin_tries_left = "9876", tries_left
    wire.module.reboot()
    problem, counts = wire.run(15).problem, PERSONALITIES[personality].tries_query
    assert wire.module.pin_tries_left == (2 if tries_left == 3 and counts else tries_left)
    assert ("will not be sent again" if counts else "none is risked") in problem
    assert "1111" not in (tmp_path / "at.txt").read_text()


def test_a_late_sim_is_waited_for_and_a_complaint_about_it_clears(tmp_path):
    wire = Wire(tmp_path, "9876", personality="late-sim")
    wire.module.pin = "9876"
    wire.module.reboot()
    assert wire.run(15).status.registered and [each.name for each in wire.phone.reports] == ["module_ready"]
    wire = Wire(tmp_path, spoil=lambda data: data.replace(b"+CPIN: READY\r\n\r\nOK", b"+CME ERROR: SIM failure"))
    assert "holder" in wire.run(3).problem
    wire.spoil = lambda data: data
    wire.phone.step(wire.now, b"\r\n+CPIN: READY\r\n")
    assert wire.run(3).problem is None


def test_a_module_that_never_hangs_up_is_not_believed(tmp_path):
    wire = Wire(tmp_path)
    wire.connect().hang_up()
    wire.module.personality = replace(wire.module.personality, release_s=20)
    assert (wire.run(10).call, wire.phone.problem) == (CallState.ACTIVE, "the module will not hang up; cut its power")
    assert (wire.run(12).call, wire.phone.problem) == (CallState.IDLE, None)


def test_an_analog_modem_is_named(tmp_path):
    wire = Wire(tmp_path, spoil=lambda data: re.sub(rb"\+CREG.*\s+OK", b"ERROR", data))
    wire.module._query = lambda line: ["ERROR"]
    assert "analog voice modems are not supported" in wire.run(10).problem and not wire.phone.ready


def test_the_sim7600_is_told_to_send_pcm_for_each_call(tmp_path):
    wire = Wire(tmp_path, profile="sim7600")
    wire.connect().hang_up()
    wire.run(2)
    steps = [each for each in wire.module.commands if each.startswith(("ATD", "AT+CPCM", "AT+CHUP"))]
    assert steps == [DIAL, "AT+CPCMREG=1", "AT+CHUP", "AT+CPCMREG=0"]


@pytest.mark.parametrize(
    ("report", "number"),
    [
        *(
            (form, 16)
            for form in ("Normal call clearing", '"Normal Call Clearing"', "Cause:16", "8,16,0", "1,16", "16")
        ),
        *(("Normal, unspecified", 31), ("16,38,0", 38), ("Abnormal clearing", None), ("No report", None), ("", None)),
    ],
)
def test_forms_of_a_cause(report, number):
    assert read_cause(" " + report)[1] == number


def test_every_registration_state():
    def registered(state):
        status = ModuleStatus()
        status.read(f"+CREG: 1,{state}")
        return status.registered

    assert [*filter(registered, range(12))] == [1, 5, 9, 10]


@pytest.mark.parametrize(
    "line",
    [
        *(
            'AT+CPIN="4711"',
            "ATD4711;",
            '+CLIP: "4711",129,,,"4711 Ltd"',
            '+CREG: 2,1,"4711","AB12"',
            "356471100012345",
        ),
        *("+CCID: 8944711000000000001F", "+CREG: 2,1,4711,AB12", '+CLCC: 1,1,4,0,0,"4711', "NMBR = 4711"),
    ],
)
def test_private_parts_are_masked(line):
    assert "4711" not in masked(line)


@given(st.text(max_size=40))
def test_any_line_can_be_masked_and_read_as_a_cause(line):
    assert masked(line).isascii() and masked(line).isprintable() and isinstance(read_cause(line)[0], str)


def test_a_transcript_never_goes_into_another_file(tmp_path):
    (tmp_path / "ivs.toml").write_text("[call]\n")
    with pytest.raises(EcallError, match="something other"):
        Wire(tmp_path, record=tmp_path / "ivs.toml")
