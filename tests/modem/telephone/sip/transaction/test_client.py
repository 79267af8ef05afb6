"""How our requests are sent and repeated."""

from tests.modem.telephone.sip.far_end import ack, header, kind, mixed, sdp
from tests.modem.telephone.sip.services import Car


def test_an_invite_is_repeated_and_a_call_that_only_rings_is_cancelled(car):
    car.invite()
    assert car.far.statuses(32) == 6 * ["INVITE"]
    assert "no answer" in car.said("ended")[0]
    (invite,) = car.far.run(1.2)
    car.far.respond(invite, 180)
    (cancel,) = car.far.run(40)
    assert cancel.startswith(b"CANCEL")
    assert header(cancel, "Via") == header(invite, "Via")
    car.far.respond(cancel, 200)
    car.far.respond(invite, 200, sdp())  # they crossed
    assert car.far.statuses() == ["ACK", "BYE"]


def test_the_choice_of_tcp_counts_every_byte_of_the_request(tmp_path):
    sizes = {"udp": [], "tcp": []}
    for length in range(60, 330, 9):
        car = Car(tmp_path / str(length), f"sip:{'a' * length}@127.0.0.1:5061", {"ng_ecall": False}, codecs=("pcma",))
        by_tcp = car.another_far_end(car.far.address, tcp=True)
        car.trigger()
        sizes["udp"] += map(len, car.far.run())
        sizes["tcp"] += map(len, by_tcp.run(0))
    assert 1280 < max(sizes["udp"]) <= 1300 < min(sizes["tcp"]) <= 1320


def test_a_refusal_that_comes_again_is_acknowledged_again(car):
    invite = car.invite()
    car.far.respond(invite, 486, mixed(ack(invite)))
    car.far.respond(invite, 486, mixed(ack(invite)))
    first, second = car.far.run()
    assert first == second
    assert (kind(first), header(first, "Via")) == ("ACK", header(invite, "Via"))
