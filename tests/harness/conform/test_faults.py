"""Each check fails a unit with the fault that it is there to find, and sound units fail none."""

import re
from dataclasses import replace

import pytest

from harness.channel.codecs import CLASSIC_CODECS
from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from harness.conform import units
from harness.conform.checks import IVS_CHECKS, PSAP_CHECKS
from harness.conform.settings import Expected
from modem.link.stream import SILENCE
from tests.harness.conform.benches import CONFIG, NOT_IN_OUR_IVS, on_a_pipe, on_the_virtual_rig, verdicts, with_verdict
from tests.harness.conform.faults import PLANTED, PLANTED_IN_A_SERVICE, UNITS, pipe_verdict, service_verdict
from tests.harness.conform.ng_faults import NG_FAULTS
from tests.support import LAB


@pytest.mark.parametrize(("check", "measured", "plant"), PLANTED, ids=[f"{row[0]} {row[1]}" for row in PLANTED])
def test_a_planted_fault_fails_its_check(check, measured, plant):
    found = pipe_verdict(check, plant)
    assert found.verdict == "fail"
    assert re.search(measured, found.measured)


@pytest.mark.parametrize(("check", "measured", "plant"), PLANTED[::9], ids=[row[0] for row in PLANTED[::9]])
def test_a_fault_that_strikes_one_call_in_four_is_caught(check, measured, plant):
    found = pipe_verdict(check, plant, every=4, repeat=4)
    assert (found.verdict, found.runs, found.failures) == ("fail", 4, 1)


@pytest.mark.parametrize(
    ("check", "measured", "plant"), PLANTED_IN_A_SERVICE, ids=[row[0] for row in PLANTED_IN_A_SERVICE]
)
def test_a_fault_planted_in_a_service_fails_its_check(tmp_path, check, measured, plant):
    found = service_verdict(tmp_path, check, plant)
    assert found.verdict == "fail"
    assert measured in found.measured


def test_every_check_has_a_planted_fault():
    caught_by = {row[0] for row in PLANTED + PLANTED_IN_A_SERVICE + NG_FAULTS}
    assert caught_by == {check.name for check in IVS_CHECKS + PSAP_CHECKS}


@pytest.mark.parametrize("side", list(UNITS))
@pytest.mark.parametrize("sip", [False, True])
def test_our_services_pass_all_that_their_bearer_shows(tmp_path, side, sip):
    with on_the_virtual_rig(tmp_path, side, sip) as reach:
        found = verdicts(side, *reach)
    unseen = [name for name in found if not sip and (".ng-" in name or name == "ivs.level")]
    assert not with_verdict(found, "fail")
    assert set(with_verdict(found, "not-run")) - NOT_IN_OUR_IVS == set(unseen) - NOT_IN_OUR_IVS


@pytest.mark.parametrize("sip", [False, True])
def test_ringing_refusal_and_another_ack_value(tmp_path, sip):
    with on_the_virtual_rig(tmp_path, "ivs", sip, ring_s=4, refuse=1, ack_value=2) as reach:
        began = reach[0].pause()
        found = verdicts("ivs", *reach, "push", "voice")
        assert reach[0].pause() - began > 3 + 4 + 5
    assert [each.verdict for each in found.values()] == ["pass", "not-run"]


@pytest.mark.parametrize("side", list(UNITS))
@pytest.mark.parametrize("codec", [CLASSIC_CODECS[3], CLASSIC_CODECS[4], CLASSIC_CODECS[-1]])
def test_sound_units_pass_under_rural_fading(side, codec):
    bearer = on_a_pipe(lambda: UNITS[side](LAB), LineSettings(codec, 200, fading=ENVIRONMENTS["rural"]))
    found = verdicts(side, bearer)
    assert not with_verdict(found, "fail")
    assert len(with_verdict(found, "pass")) > 14


@pytest.mark.parametrize("side", list(UNITS))
def test_what_a_silent_microphone_hides_is_not_run(monkeypatch, side):
    monkeypatch.setattr(units, "VOICE", SILENCE)
    found = verdicts(side, on_a_pipe(lambda: UNITS[side](LAB)), replace(CONFIG, expected=Expected()))
    unseen = {name for name, reason in with_verdict(found, "not-run").items() if "steady sound" in reason}
    assert not with_verdict(found, "fail")
    assert unseen == ({"ivs.voice", "ivs.t5", "ivs.t6"} if side == "ivs" else {"psap.operator", "psap.t4"})
