"""AT transcripts."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.rig.personalities import PERSONALITIES
from harness.rig.replay import conclusions
from modem import EcallError
from modem.telephone.at.causes import read_cause
from modem.telephone.at.transcript import masked, read_transcript
from modem.telephone.interface import CallState
from tests.modem.telephone.at.wire import Wire
from tests.support import FIXTURES


def noted(entries):
    return [text for _, mark, text in entries if mark == "="]


@pytest.mark.parametrize("personality", PERSONALITIES)
@pytest.mark.parametrize("ending", ["we hang up", "they hang up", "it drops"])
def test_a_call_and_its_transcript(tmp_path, personality, ending):
    wire = Wire(tmp_path, personality=personality, record=tmp_path / "at.txt")
    wire.far.exchange(0, b"AT&K0\r")
    wire.far.exchange(5, b"\r")
    wire.far.exchange(5, b"AT+COPS=0\r")
    phone = wire.connect()
    assert (phone.call, phone.problem, phone.refused) == (CallState.ACTIVE, None, [])
    {"we hang up": phone.hang_up, "they hang up": wire.module.hang_up, "it drops": wire.module.drop}[ending]()
    while phone.call is not CallState.IDLE and wire.now < 30:
        wire.run(0.01)
    assert (wire.module.call, wire.run(3).call, phone.ending.normal) == (None, CallState.IDLE, ending != "it drops")
    (entries,) = read_transcript(tmp_path / "at.txt")
    assert conclusions(entries) == noted(entries)
    assert "active" in noted(entries)
    assert "7700" not in (tmp_path / "at.txt").read_text()


@pytest.mark.parametrize(
    "path", [*FIXTURES.glob("transcripts/*.txt"), FIXTURES / "formats/transcript-v1.txt"], ids=lambda path: path.name
)
def test_kept_transcripts(path):
    for entries in read_transcript(path):
        assert conclusions(entries) == noted(entries) != []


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
    assert masked(line).isascii()
    assert masked(line).isprintable()
    assert isinstance(read_cause(line)[0], str)


def test_a_transcript_never_goes_into_another_file(tmp_path):
    (tmp_path / "ivs.toml").write_text("[call]\n")
    with pytest.raises(EcallError, match="something other"):
        Wire(tmp_path, record=tmp_path / "ivs.toml")
