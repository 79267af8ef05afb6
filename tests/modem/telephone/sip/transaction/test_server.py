"""How our responses are addressed and repeated."""

import pytest

from tests.modem.telephone.sip.far_end import NG, header, sdp


def test_our_answer_is_repeated_until_it_is_given_up(centre, far):
    far.send("INVITE", NG)
    assert far.statuses(31.9).count("200") == 11
    assert "BYE" in far.statuses(0.4)
    assert "never acknowledged" in centre.shown()["end_reason"]


@pytest.mark.parametrize(("tcp", "refusals"), [(False, 4), (True, 1)])
def test_a_refusal_is_repeated_only_on_udp(centre, tcp, refusals):
    far = centre.another_far_end(("127.0.0.1", 5070), tcp=tcp)
    far.send("INVITE", sdp("18"))
    assert far.statuses(4).count("488") == refusals


@pytest.mark.parametrize(("host", "port"), [("127.0.0.1", 5070), ("car.invalid", 5070), ("192.0.2.1", 5070)])
def test_without_rport_a_response_goes_to_the_senders_host_at_vias_port(centre, far, host, port):
    listener = centre.another_far_end(("127.0.0.1", port))
    far.via = f"SIP/2.0/UDP {host}:{port}"
    far.send("OPTIONS")
    (response,) = listener.run()
    assert header(response, "Via").endswith(";received=127.0.0.1")


def test_with_rport_it_goes_only_to_where_the_request_came_from(centre, far):
    listener = centre.another_far_end(("127.0.0.1", 5070))
    far.via = "SIP/2.0/UDP 127.0.0.1:5070;rport"
    assert header(far.ask("OPTIONS"), "Via").endswith(";rport=5061")
    assert listener.run() == []


def test_after_a_connection_has_closed_the_response_opens_one_to_vias_port(centre):
    listener = centre.another_far_end(("127.0.0.1", 5070), tcp=True)
    far = centre.another_far_end(("127.0.0.1", 40000), tcp=True)
    far.via = "SIP/2.0/TCP 127.0.0.1:5070"
    centre.writes = False
    far.ask("INVITE", NG)
    far.socket.close()
    centre.writes = True
    assert listener.statuses() == ["200"]


def test_a_timestamp_is_copied(far):
    far.send("INVITE", NG, "Timestamp: 54.3")
    assert header(far.run()[0], "Timestamp") == "54.3"
