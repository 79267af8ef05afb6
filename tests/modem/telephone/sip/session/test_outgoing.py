"""A call of ours, until it is answered or refused."""

import numpy as np
import pytest

from harness.rig.memory_transport import MemoryUdp
from tests.modem.telephone.sip.far_end import ack, header, kind, mixed, sdp
from tests.modem.telephone.sip.services import Car


def test_a_second_fork_is_hung_up(car):
    invite = car.invite()
    for tag in ("one", "two"):
        car.far.respond(invite, 200, mixed(ack(invite), sdp()), tag=tag)
    assert [(each[:3], header(each, "To")[-3:]) for each in car.far.run()] == [
        (b"ACK", "one"),
        (b"ACK", "two"),
        (b"BYE", "two"),
    ]
    assert car.service.control.state == "connected"


@pytest.mark.parametrize(
    ("contact", "why"),
    [
        ("sip:other@127.0.0.1:5061", None),
        ("sip:%31%31%32@127.0.0.1:5061", "emergency"),
        ("urn:service:sos.ecall", "emergency"),
        ("sip:psap@elsewhere.invalid", "allowed peers"),
    ],
)
def test_redirects_pass_the_guard(car, contact, why):
    car.far.respond(car.invite(), 302, b"", f"Contact: <{contact}>")
    assert [each.split()[1].decode() for each in car.far.run()[1:]] == [contact] * (not why)
    assert not why or why in car.said("ended")[0]


def test_a_proxy_may_ask_for_a_longer_session(car):
    car.far.respond(car.invite(), 422, b"", "Min-SE: 1800")
    assert header(car.far.run()[1], "Session-Expires") == "1800;refresher=uac"


def loudness(car):
    return round(float(car.card.played.mean()), -2)


def test_each_fork_has_its_own_early_media_and_the_one_that_answers_keeps_its_codec(tmp_path):
    car = Car(tmp_path, allow=("127.0.0.0/8",))
    far = car.far
    invite = car.invite()
    other = MemoryUdp(car.internet, ("127.0.0.2", 7000))
    far.respond(invite, 183, sdp("8"), tag="one")
    far.respond(invite, 183, sdp("0 8", address=("127.0.0.2", 7000)), tag="two")
    far.play(np.full(6400, 1000))
    assert loudness(car) == 1000
    far.play(np.full(6400, -2000), socket=other, ssrc=2)
    assert loudness(car) == -2000
    assert not car.said("message_sent")  # the modem has not begun

    far.respond(invite, 200, mixed(ack(invite)), tag="one")
    assert far.statuses() == ["ACK"]
    other.read(9999)
    far.play(np.full(1600, 3000), start=100)
    assert loudness(car) == 3000
    assert far.heard()[-1][1] == 8
    assert other.read(1) == []


def test_one_forks_early_answer_does_not_stand_for_anothers(car):
    invite = car.invite()
    car.far.respond(invite, 183, sdp(), tag="one")
    car.far.respond(invite, 200, mixed(ack(invite)), tag="two")
    assert car.far.statuses() == ["ACK", "BYE"]
    assert "no answer in SDP" in car.said("ended")[0]


def test_a_bye_from_another_fork_does_not_end_the_call(car):
    invite = car.invite()
    car.far.respond(invite, 200, mixed(ack(invite), sdp()), tag="one")
    car.far.run()
    assert kind(car.far.ask("BYE")) == "481"
    assert car.service.control.state == "connected"


def test_a_refusal_is_told_with_its_warning(car):
    car.far.respond(car.invite(), 488, b"", 'Warning: 305 far "only EVS here"')
    car.far.run()
    assert car.said("ended") == ["call ended: 488 Whatever (only EVS here)"]
