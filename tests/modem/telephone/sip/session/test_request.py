"""Challenges, and failing over to another server."""

import pytest

from modem.telephone.sip.transport.interface import Hop
from tests.modem.telephone.sip.far_end import ack, header, mixed, sdp
from tests.modem.telephone.sip.services import Car

SERVERS = {"psap.test": [Hop("", "127.0.0.1", 5061), Hop("", "127.0.0.2", 5062)]}
CHALLENGE = 'Proxy-Authenticate: Digest realm="lab", nonce="n"'


@pytest.fixture
def car_with_two_servers(tmp_path):
    car = Car(tmp_path, "sip:psap@127.0.0.1", names=dict(SERVERS), proxy="psap.test", password="secret")
    car.second = car.another_far_end(("127.0.0.2", 5062))
    return car


def test_a_call_that_is_cancelled_before_the_challenge_is_not_dialled(car_with_two_servers):
    car = car_with_two_servers
    invite = car.invite()
    car.service.close()
    car.far.respond(invite, 407, b"", CHALLENGE)
    assert car.far.statuses(4) == ["ACK"]
    assert car.second.run(0) == []


def test_a_call_that_is_cancelled_while_the_name_is_looked_up_is_not_dialled(car_with_two_servers):
    car = car_with_two_servers
    car.internet.names["psap.test"] = None
    car.trigger()
    assert car.far.run() == []
    car.service.close()
    car.internet.names.update(SERVERS)
    assert car.far.run(1) == []


@pytest.mark.parametrize(("status", "wait_s"), [(503, 0.1), (None, 3.1)])
def test_the_second_server_gets_a_call_that_the_first_refuses_or_ignores(car_with_two_servers, status, wait_s):
    car = car_with_two_servers
    invite = car.invite()
    if status:
        car.far.respond(invite, status)
    invite = car.second.run(wait_s)[0]
    car.far.run(0)
    car.second.respond(invite, 407, b"", CHALLENGE)
    _, invite = car.second.run()
    assert header(invite, "Proxy-Authorization")
    car.second.respond(invite, 200, mixed(ack(invite), sdp()))
    assert car.second.statuses() == ["ACK"]
    assert car.said("acknowledged")
    assert car.far.run(5) == []


def test_a_server_that_wakes_after_we_gave_up_on_it_is_cancelled(car_with_two_servers):
    car = car_with_two_servers
    invite = car.invite()
    car.far.run(3.1)
    car.far.respond(invite, 180)
    assert car.far.statuses() == ["CANCEL"]
    assert car.service.control.state == "dialling"


def test_a_refusal_that_is_the_callees_own_goes_to_no_second_server(car_with_two_servers):
    car = car_with_two_servers
    car.far.respond(car.invite(), 486)
    assert car.second.run(4) == []
