"""Tests and nuisances are cleared without an operator, and nothing that may be a crash is."""

import pytest

from psap.config import CallsConfig
from tests.modem.telephone.sip.far_end import mixed, msd, sdp, tag_in
from tests.modem.telephone.sip.services import Centre
from tests.psap.calls import MANUAL, RENAULT, TEST, msd_of
from tests.support import sent

LISTED = CallsConfig(clear_tests=True, nuisance_numbers=("0044 7700 900123",))


def is_cleared(centre, *payloads, uri="sip:psap@127.0.0.1"):
    far = centre.far.another(f"call{len(centre.calls())}")
    parts = [msd(payload, f"m{number}@car") for number, payload in enumerate(payloads)]
    response = far.ask("INVITE", mixed(sdp(), *parts), uri=uri)
    far.our_tag = tag_in(response)
    far.send("ACK")
    has_ended = "BYE" in far.statuses(7)
    call = centre.shown()
    assert has_ended == (call["alert"] is None) == call["handled"] == bool(call["cleared_because"])
    return has_ended


@pytest.mark.parametrize(
    ("payloads", "cleared"),
    [
        ([msd_of(**TEST)], True),
        ([msd_of(**MANUAL)], True),
        ([msd_of()], False),
        ([msd_of(**TEST), msd_of()], False),
        ([msd_of(), msd_of(**MANUAL)], False),
        ([b"\xff" * 40], False),
        ([], False),
    ],
)
def test_a_listed_number(tmp_path, payloads, cleared):
    assert is_cleared(Centre(tmp_path, LISTED, headset=False), *payloads) == cleared


def test_nothing_is_cleared_unless_that_is_asked_for(tmp_path):
    assert not is_cleared(Centre(tmp_path / "a", headset=False), msd_of(**TEST))
    assert not is_cleared(Centre(tmp_path / "b", CallsConfig(clear_tests=True), headset=False), msd_of(**MANUAL))


def test_a_car_that_crashed_is_not_cleared_when_it_calls_again_after_a_restart(tmp_path):
    centre = Centre(tmp_path, LISTED, headset=False)
    assert not is_cleared(centre, msd_of())
    assert not is_cleared(centre, msd_of(**MANUAL))
    centre.service.close()
    again = Centre(tmp_path, LISTED, headset=False)
    again.now += 60
    assert not is_cleared(again, msd_of(RENAULT, **MANUAL))


def test_a_call_that_was_set_up_as_a_crash_is_not_cleared_whatever_its_msd_says(tmp_path):
    """Only the far end's text has the URN. Nothing dials it."""
    centre = Centre(tmp_path, LISTED, headset=False)
    assert not is_cleared(centre, msd_of(**TEST), uri="urn:service:sos.ecall.automatic")


def test_a_test_whose_msd_cannot_be_stored_goes_to_an_operator(tmp_path):
    centre = Centre(tmp_path, LISTED, headset=False)
    centre.writes = False
    centre.far.send("INVITE", mixed(sdp(), msd(msd_of(**TEST))))
    assert "BYE" not in centre.far.statuses(4)
    centre.service.journal.flush()
    assert (centre.shown()["alert"], centre.shown()["handled"]) == ("new", False)


def test_an_in_band_test_is_acknowledged_with_clear_down(tmp_path):
    centre = Centre(tmp_path, CallsConfig(clear_tests=True, forward_to="sip:desk@127.0.0.1:7000"), headset=False)
    pbx = centre.another_far_end(("127.0.0.1", 7000), audio_port=8000)
    centre.far.call()
    centre.far.play(sent(msd_of(**TEST)))
    assert "BYE" in centre.far.statuses(8)
    assert "sends higher-layer ACK 2" in " ".join(report.text for report in centre.log)
    assert pbx.run() == []
    assert centre.shown()["alert"] is None
