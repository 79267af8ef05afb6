"""Reliable provisional responses, in both roles."""

import pytest

from tests.modem.telephone.sip.far_end import ACKED, NG, header, kind, sdp, tag_in
from tests.modem.telephone.sip.services import Centre
from tests.support import EXAMPLE, sent


def test_a_caller_that_requires_them_is_answered_at_once_all_the_same(far):
    far.send("INVITE", NG, "Require: 100rel")
    assert far.statuses() == ["100", "200"]


@pytest.mark.parametrize("wish", ["Require: 100rel", "Supported: 100rel"])
def test_our_ringing_is_repeated_until_its_own_prack_comes(tmp_path, wish):
    far = Centre(tmp_path, ring_s=6).far
    ringing = far.ask("INVITE", NG, wish)
    assert (kind(ringing), header(ringing, "Require")) == ("180", "100rel")
    assert far.run(2) == [ringing, ringing]
    far.prack(ringing.replace(b"RSeq: ", b"RSeq: 1"))
    assert far.statuses() == ["481"]
    far.prack(ringing)
    assert far.statuses(3) == ["200"]
    assert ACKED in far.run(1)[0]


def test_a_caller_without_them_gets_plain_ringing(tmp_path):
    far = Centre(tmp_path, ring_s=6).far
    assert header(far.ask("INVITE", NG), "RSeq") is None
    assert far.run(2) == []


def test_without_an_offer_ours_is_in_the_ringing_and_the_answer_in_the_prack(tmp_path):
    centre = Centre(tmp_path, ring_s=0.5)
    far = centre.far
    ringing = far.ask("INVITE", b"", "Require: 100rel")
    assert b"m=audio" in ringing
    assert "200" not in far.statuses(2)
    far.prack(ringing, sdp())
    assert [header(each, "CSeq") for each in far.run()] == ["2 PRACK", "1 INVITE"]
    far.send("ACK")
    far.play(sent(rvs=1))
    assert centre.payloads() == [EXAMPLE]


def test_we_acknowledge_each_once_and_in_order(car):
    invite = car.invite()
    assert "100rel" in header(invite, "Supported")
    for rseq in (7, 7, 9, 8):
        car.far.respond(invite, 180, b"", "Require: 100rel", f"RSeq: {rseq}")
    pracks = car.far.run()
    assert [header(each, "RAck") for each in pracks] == ["7 1 INVITE", "8 1 INVITE"]
    assert [header(each, "CSeq") for each in pracks] == ["2 PRACK", "3 PRACK"]
    assert pracks[0].startswith(b"PRACK sip:far@127.0.0.1:5061 ")
    assert tag_in(pracks[0]) == ";tag=far"
