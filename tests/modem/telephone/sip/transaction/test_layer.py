"""Which transaction a request belongs to."""

import pytest

from tests.modem.telephone.sip.far_end import NG, header, kind, mixed, msd, sdp, tag_in


def test_repeats_make_one_call(centre, far):
    for _ in range(3):
        far.send("INVITE", NG, again=True)
    assert far.statuses() == ["100", "100", "100", "200"]
    assert len(centre.calls()) == 1


@pytest.mark.parametrize("method", ["ACK", "CANCEL"])
def test_a_merged_request_is_refused_and_what_follows_it_leaves_the_real_one_alone(centre, far, method):
    centre.writes = method == "ACK"  # so that there is still something to cancel
    far.ask("INVITE", NG)
    refusal = far.ask("INVITE", NG, again=True, branch="other")
    assert kind(refusal) == "482"
    if method == "ACK":
        far.our_tag = tag_in(refusal)
    far.send(method, branch="other")
    far.run()
    centre.writes = True
    repeated = [each for each in far.run(2) if header(each, "CSeq") == "1 INVITE" and kind(each) == "200"]
    assert len(repeated) >= 2
    assert [call.ended for call in centre.calls()] == [None]


def test_a_refused_invite_may_come_again_with_a_new_branch_and_a_better_offer(centre, far):
    assert kind(far.call(mixed(sdp("18"), msd()))) == "488"
    far.our_tag = ""
    assert kind(far.ask("INVITE", NG, again=True, branch="new")) == "200"


def test_the_ack_of_a_2xx_has_a_branch_of_its_own(far):
    far.our_tag = tag_in(far.ask("INVITE", NG))
    far.send("ACK", branch="new")
    assert far.statuses(5) == []


def test_a_cancel_with_another_branch_cancels_nothing(centre, far):
    centre.writes = False
    far.ask("INVITE", NG)
    assert kind(far.ask("CANCEL", branch="other")) == "481"
    centre.writes = True
    assert far.statuses() == ["200"]
