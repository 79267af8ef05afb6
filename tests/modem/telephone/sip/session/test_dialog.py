"""Where our requests within a call go."""

import re

import pytest

from harness.rig.memory_transport import MemoryUdp
from modem.telephone.sip.transport.interface import Hop
from psap.config import CallsConfig
from tests.modem.telephone.sip.far_end import NG, RECV_INFO, FarEnd, header, sdp
from tests.modem.telephone.sip.services import Centre
from tests.support import EXAMPLE, sent


def test_clear_down_is_a_bye_along_the_routes_and_not_before_the_ack(tmp_path):
    centre = Centre(tmp_path, CallsConfig(after_msd="clear-down"))
    proxy = FarEnd(centre.far.internet, centre.step, ("127.0.0.2", 5080))
    routes = "Record-Route: <sip:127.0.0.2:5080;lr>, <sip:further.invalid;lr>"
    answer = centre.far.ask("INVITE", NG, routes)
    assert routes.encode() in answer
    assert not proxy.run()
    centre.far.send("ACK")
    (bye,) = proxy.run()
    assert bye.startswith(b"BYE sip:car@127.0.0.1:5061 ")
    assert len(re.findall(rb"(?m)^Route:", bye)) == 2
    assert proxy.statuses(4) == 3 * ["BYE"]


def test_behind_a_nat_audio_and_requests_go_to_where_packets_come_from(centre, far):
    private = MemoryUdp(far.internet, ("127.9.9.9", 7000))
    invite = far.request("INVITE", sdp(address=("127.9.9.9", 7000)), "Contact: <sip:car@127.9.9.9:7000>")
    far.socket.send(invite.replace(b"UDP 127.0.0.1:5061", b"UDP 127.9.9.9:7000"), far.to)
    assert ";received=127.0.0.1;rport=5061" in header(far.run()[-1], "Via")
    far.send("ACK")
    far.play(sent(rvs=1))
    centre.service.close()
    assert centre.payloads() == [EXAMPLE]
    assert far.audio.read(1)
    assert far.statuses(0) == ["BYE"]
    assert not private.read(1)


def hang_up(centre, *headers):
    centre.far.call(NG, *headers)
    centre.order("clear-down")


@pytest.mark.parametrize("via", ["127.0.0.1:5070", "127.0.0.1:5070;rport", "car.invalid"])
@pytest.mark.parametrize("line", ["Contact: <sip:car@127.0.0.1:5071>", "Record-Route: <sip:127.0.0.1:5071;lr>"])
def test_requests_follow_route_and_contact_whatever_port_the_invite_came_from(centre, far, via, line):
    target = centre.another_far_end(("127.0.0.1", 5071))
    far.via = f"SIP/2.0/UDP {via}"
    hang_up(centre, line)
    assert target.statuses() == ["BYE"]
    assert far.run(0) == []


def test_a_contact_that_is_silent_is_followed_by_the_port_that_the_invite_came_from(centre, far):
    hang_up(centre, "Contact: <sip:car@127.0.0.1:5071>")
    assert far.statuses(3.2) == ["BYE"]


@pytest.mark.parametrize(("address", "reached"), [("127.0.0.2", True), ("127.0.0.3", False)])
def test_a_name_in_contact_is_looked_up_but_must_be_allowed(tmp_path, address, reached):
    centre = Centre(tmp_path, allow=("127.0.0.1", "127.0.0.2"))
    centre.internet.names["car.test"] = [Hop("", address, 5071)]
    target = centre.another_far_end((address, 5071))
    hang_up(centre, "Contact: <sip:car@car.test>")
    assert bool(target.run()) is reached
    assert bool(centre.far.run(0)) is not reached


def test_an_open_connection_is_used_and_a_closed_one_gives_way_to_the_contact(centre):
    listener = centre.another_far_end(("127.0.0.1", 5071), tcp=True)
    far = centre.another_far_end(("127.0.0.1", 40000), tcp=True)
    far.socket.listens = False
    far.call(NG, RECV_INFO, "Contact: <sip:car@127.0.0.1:5071;transport=tcp>")
    centre.order("request-msd")
    far.respond(far.run()[0], 200)
    far.socket.disconnect()
    centre.order("clear-down")
    assert listener.statuses() == ["BYE"]
