"""Preconditions, in both roles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.media.sdp import Media
from modem.telephone.sip.session.preconditions import Preconditions
from tests.modem.telephone.sip.far_end import ACKED, ack, header, kind, mixed, msd, qos, sdp
from tests.support import EXAMPLE

REQUIRED = ("Require: precondition", "Supported: 100rel")


def handset_invite(far, lines=None):
    return far.ask("INVITE", mixed(sdp("8", *lines or qos("none"), "a=inactive"), msd()), *REQUIRED)


def test_a_handset_is_answered_once_its_bearer_is_there_and_its_msd_is_shown_before(centre, far):
    progress = handset_invite(far)
    assert (kind(progress), header(progress, "Require")) == ("183", "100rel, precondition")
    for line in (b"curr:qos local sendrecv", b"curr:qos remote none", b"conf:qos remote sendrecv"):
        assert line in progress
    assert b"<ack" not in progress
    assert centre.payloads() == [EXAMPLE]

    far.prack(progress)
    assert far.statuses(3) == ["200"]
    far.send("UPDATE", sdp("8", *qos("sendrecv", "sendrecv", "mandatory")))
    updated, answer = far.run()
    assert b"curr:qos remote sendrecv" in updated
    assert b"a=sendrecv" in updated
    assert header(answer, "CSeq") == "1 INVITE"
    assert ACKED in answer
    assert b"m=audio" not in answer

    far.send("ACK")
    far.play(np.zeros(800))
    assert far.heard()
    assert centre.said("operator")
    assert not centre.said("held")


def test_the_prack_may_say_that_the_bearer_is_there(far):
    far.prack(handset_invite(far), sdp("8", *qos("sendrecv")))
    pracked, answer = far.run()
    assert b"curr:qos remote sendrecv" in pracked
    assert ACKED in answer


def test_end_to_end_preconditions(far):
    desired = "a=des:qos mandatory e2e sendrecv"
    progress = handset_invite(far, ["a=curr:qos e2e none", desired])
    assert b"conf:qos e2e recv" in progress
    far.prack(progress)
    far.send("UPDATE", sdp("8", "a=curr:qos e2e send", desired))
    _, updated, answer = far.run()
    assert b"curr:qos e2e sendrecv" in updated
    assert ACKED in answer


@pytest.mark.parametrize(("headers", "local"), [(["Supported: 100rel, precondition"], "none"), (REQUIRED, "sendrecv")])
def test_nobody_waits_for_preconditions_that_are_not_required_or_are_met(far, headers, local):
    far.send("INVITE", mixed(sdp("8", *qos(local)), msd()), *headers)
    trying, answer = far.run()
    assert (kind(trying), kind(answer)) == ("100", "200")
    assert (b"a=curr" in answer) == (local == "sendrecv")


def test_a_bearer_that_is_never_confirmed_does_not_cost_the_call(centre, far):
    far.prack(handset_invite(far))
    assert far.statuses(9.5) == ["200"]
    assert ACKED in far.run(0.6)[0]
    assert "answering without" in centre.said("preconditions")[-1]


def test_without_a_prack_the_call_fails_and_the_msd_stays(centre, far):
    handset_invite(far)
    assert far.statuses(32.2) == [*6 * ["183"], "500"]
    assert "never acknowledged our provisional" in centre.shown()["end_reason"]
    assert centre.payloads() == [EXAMPLE]


def test_we_tell_a_callee_that_waits_for_it_that_our_side_is_ready(car):
    far = car.far
    invite = car.invite()
    waiting = sdp("8", *qos("none", "none", "mandatory"), "a=conf:qos remote sendrecv")
    far.respond(invite, 183, waiting, "Require: 100rel, precondition", "RSeq: 1")
    (prack,) = far.run()
    far.respond(prack, 200)
    (update,) = far.run()
    assert kind(update) == "UPDATE"
    assert b"curr:qos local sendrecv" in update
    far.respond(update, 200, sdp("0", *qos("sendrecv", "sendrecv")))
    far.respond(invite, 200, mixed(ack(invite)))
    assert far.statuses() == ["ACK"]
    assert car.said("acknowledged")
    assert far.heard()[-1][1] == 0  # the UPDATE's codec


def test_a_callee_may_send_its_own_update_before_it_answers(car):
    far = car.far
    invite = car.invite()
    far.respond(invite, 183, sdp("8", *qos("none", "sendrecv")), "Require: 100rel, precondition", "RSeq: 1")
    far.respond(far.run()[0], 200)
    assert far.run() == []
    assert b"curr:qos remote sendrecv" in far.ask("UPDATE", sdp("8", *qos("sendrecv", "sendrecv")))


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["curr", "des", "conf"]),
            st.lists(
                st.sampled_from(
                    [
                        "qos",
                        "sec",
                        "mandatory",
                        "optional",
                        "local",
                        "remote",
                        "e2e",
                        "none",
                        "send",
                        "recv",
                        "sendrecv",
                    ]
                ),
                max_size=4,
            ).map(" ".join),
        )
    )
)
def test_any_status_lines_give_ours_which_always_say_that_we_are_ready(attributes):
    attributes.append(("des", "qos optional remote sendrecv"))
    ours = Preconditions.of(Media("audio", 1, "RTP/AVP", [], attributes=attributes)).attributes(is_answer=True)
    assert Preconditions.of(Media("audio", 1, "RTP/AVP", [], attributes=ours)).met
