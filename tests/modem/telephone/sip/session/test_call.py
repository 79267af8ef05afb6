"""Requests within a call."""

import pytest

from tests.modem.telephone.sip.far_end import ACKED, INFO_PACKAGE, NG, control, header, kind, mixed, sdp
from tests.support import EXAMPLE, sent


def test_hold_a_new_codec_and_a_change_that_is_refused(centre, far):
    far.call()
    assert b"a=recvonly" in far.call(sdp("8", "a=sendonly"))
    assert far.audio.read(99)
    assert far.run(6) == far.audio.read(99) == []
    assert not centre.said("audio_lost")
    assert far.call(sdp("18")).startswith(b"SIP/2.0 488")
    assert b"RTP/AVP 0\r" in far.call(sdp("0"))
    far.play(sent(rvs=1))  # still in the old codec
    assert centre.payloads() == [EXAMPLE]
    assert far.audio.read(999)[-1][0][1] == 0
    assert not centre.calls()[0].ended


@pytest.mark.parametrize("acknowledged", [True, False])
def test_two_reinvites_with_no_offer_and_no_answer_harm_nobody(centre, far, acknowledged):
    far.call(NG)
    far.send("INVITE")
    far.send("INVITE")
    assert far.statuses() == ["200", "491"]
    if acknowledged:
        for sequence in (2, 3):
            far.invite_sequence = sequence
            far.send("ACK")
    far.run(40)
    assert (centre.calls()[0].ended is None) is acknowledged
    assert ACKED in far.another("next").call(NG)


def test_a_flood_of_reinvites_uses_up_only_its_own_calls_share(centre, far):
    far.call(NG)
    for _ in range(1100):
        far.send("INVITE", sdp())
    statuses = far.statuses()
    assert (statuses.count("200"), statuses.count("503")) == (16, 1084)
    other = centre.another_far_end(("127.0.0.2", 5061)).another("other")
    assert ACKED in other.call(NG)
    assert len(centre.calls()) == 2
    assert centre.service.alarms() == []
    assert kind(far.ask("BYE")) == "200"


def test_what_one_call_can_make_us_remember_or_send_is_limited(centre, far):
    far.call(NG)
    ours = set()
    for _ in range(400):
        far.send("INFO", mixed(control('<request action="honk"/>')), INFO_PACKAGE)
        ours |= {header(each, "CSeq") for each in far.run(0.02) if kind(each) == "INFO"}
    assert len(ours) == 16
    assert centre.agent.endpoint.layer.transaction_count <= 128 + 16


@pytest.mark.parametrize("method", ["INVITE", "UPDATE", "INFO", "OPTIONS"])
def test_require_is_checked_within_a_call_too(centre, far, method):
    far.call(NG)
    refusal = far.ask(method, b"", "Require: timer, telepathy")
    assert (kind(refusal), header(refusal, "Unsupported")) == ("420", "telepathy")
    assert centre.shown()["ended"] is None


def test_a_request_that_was_overtaken_is_refused(far):
    far.call(NG)
    late = far.request("UPDATE")
    far.ask("UPDATE")
    far.socket.send(late, far.to)
    assert far.statuses() == ["500"]


def test_a_reinvite_that_crosses_ours_is_refused(far):
    far.call(NG, "Session-Expires: 10")
    assert far.statuses(5.1) == ["INVITE"]
    assert kind(far.ask("INVITE", sdp())) == "491"
