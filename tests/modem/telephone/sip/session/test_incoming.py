"""A call to us, until it is answered or refused."""

import pytest

from tests.modem.telephone.sip.far_end import ACKED, NG, header, kind, mixed, msd, sdp
from tests.modem.telephone.sip.services import Centre
from tests.support import EXAMPLE, sent


def test_a_full_house_refuses_but_acknowledges_and_shows_every_caller(tmp_path):
    centre = Centre(tmp_path, max_calls=1)
    centre.far.call()
    refusal = centre.far.another("second").call(NG)
    assert refusal.startswith(b"SIP/2.0 486")
    assert ACKED in refusal
    assert centre.payloads() == [EXAMPLE]
    assert centre.far.another("third").call().startswith(b"SIP/2.0 486")
    assert centre.far.statuses(5) == []
    assert ["lines are taken" in call.end_reason for call in centre.calls()] == [False, True, True]


@pytest.mark.parametrize(
    ("offer", "headers", "status"),
    [(sdp("96", "a=rtpmap:96 EVS/16000"), [], b"488"), (sdp(), ["Require: 100rel, telepathy"], b"420")],
)
def test_a_call_that_cannot_be_taken_still_leaves_its_msd(centre, far, offer, headers, status):
    assert far.call(mixed(offer, msd()), *headers).split()[1] == status
    assert centre.payloads() == [EXAMPLE]
    assert centre.calls()[0].end_reason.startswith("refused")


def test_a_caller_who_cancels_is_still_shown(centre, far):
    far.send("INVITE", NG)
    far.send("CANCEL")
    assert far.statuses() == ["100", "200", "487"]
    assert centre.payloads() == [EXAMPLE]
    assert "hung up" in centre.calls()[0].end_reason


def test_an_invite_with_no_offer(centre, far):
    assert b"RTP/AVP 8 0 9 96 97 98 99 3" in far.call(b"", answer=sdp())
    far.play(sent(rvs=1))
    assert centre.payloads() == [EXAMPLE]
    assert far.audio.read(1)


@pytest.mark.parametrize(
    ("offer", "cause"),
    [
        (sdp("96 97", "a=rtpmap:96 EVS/16000", "a=rtpmap:97 telephone-event/16000"), "it has only EVS"),
        (sdp("18"), "no codec in common; the far end has G729"),
        (sdp(address=("127.0.0.1", 0)), "disabled (port 0)"),
        (sdp(protocol="UDP/TLS/RTP/SAVP"), "travels by UDP/TLS/RTP/SAVP"),
        (sdp().replace(b"m=audio", b"m=video"), "no audio stream"),
    ],
)
def test_an_offer_that_is_refused_gets_the_true_cause_and_its_msd_is_kept(centre, far, offer, cause):
    refusal = far.call(mixed(offer, msd()))
    assert kind(refusal) == "488"
    assert cause in header(refusal, "Warning")
    assert cause in centre.shown()["end_reason"]
    assert centre.payloads() == [EXAMPLE]


def test_sec_agree_is_noted_and_refuses_nothing(centre, far):
    assert kind(far.call(NG, "Require: sec-agree", "Proxy-Require: sec-agree")) == "200"
    assert centre.said("sec_agree")


def test_an_ack_without_the_answer_ends_the_call(centre, far):
    far.call(b"")
    assert far.statuses() == ["BYE"]
    assert "no answer in SDP" in centre.shown()["end_reason"]
