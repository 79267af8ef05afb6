"""Names, against a name server on loopback."""

import random
import socket
import threading
from types import SimpleNamespace

import dns.message
import dns.rcode
import dns.rrset
import pytest

from modem.telephone.sip.transport.interface import Hop, Peer
from modem.telephone.sip.transport.resolver import Resolver, in_srv_order
from tests.interop.peers import until

RECORDS = {
    ("_sip._udp.psap.test.", "SRV"): ["20 0 5072 second.test.", "10 0 5071 first.test."],
    ("_sip._tcp.tcp.test.", "SRV"): ["10 0 5073 first.test."],
    ("_sips._tcp.psap.test.", "SRV"): ["10 0 5074 first.test."],
    ("_sip._udp.none.test.", "SRV"): ["0 0 0 ."],
    ("first.test.", "A"): ["127.0.0.11"],
    ("second.test.", "A"): ["127.0.0.12"],
    ("psap.test.", "A"): ["127.0.0.13"],
    ("none.test.", "A"): ["127.0.0.14"],
}


@pytest.fixture
def name_server():
    """It answers only while `answering` is set."""
    server = SimpleNamespace(answering=threading.Event(), socket=socket.socket(type=socket.SOCK_DGRAM))
    server.socket.bind(("127.0.0.1", 0))
    server.answering.set()

    def serve():
        while True:
            data, client = server.socket.recvfrom(512)
            if not data:
                return
            server.answering.wait()
            response = dns.message.make_response(dns.message.from_wire(data))
            (question,) = response.question
            records = RECORDS.get((str(question.name), question.rdtype.name))
            if records:
                response.answer.append(dns.rrset.from_text(question.name, 60, "IN", question.rdtype, *records))
            else:
                response.set_rcode(dns.rcode.NXDOMAIN)
            server.socket.sendto(response.to_wire(want_shuffle=False), client)

    thread = threading.Thread(target=serve)
    thread.start()
    server.resolver = Resolver([server.socket.getsockname()], has_ipv4=True, has_ipv6=False)
    yield server
    server.answering.set()
    server.socket.sendto(b"", server.socket.getsockname())
    thread.join()
    server.socket.close()


@pytest.mark.parametrize(
    ("hop", "peers"),
    [
        (Hop("", "psap.test", None), [Peer("", "127.0.0.11", 5071), Peer("", "127.0.0.12", 5072)]),
        (Hop("", "tcp.test", None), [Peer("tcp", "127.0.0.11", 5073)]),
        (Hop("tls", "psap.test", None), [Peer("tls", "127.0.0.11", 5074, name="psap.test")]),
        (Hop("tcp", "psap.test", None), [Peer("tcp", "127.0.0.13", 5060)]),
        (Hop("", "psap.test", 5099), [Peer("", "127.0.0.13", 5099)]),
        (Hop("", "none.test", None), []),
        (Hop("", "absent.test", None), []),
        (Hop("", "::1", None), []),
    ],
)
def test_srv_comes_before_an_address_unless_a_port_is_given(name_server, hop, peers):
    assert list(name_server.resolver.look_up(hop)) == peers


def test_nobody_waits_for_a_slow_name_server(name_server):
    hop = Hop("", "psap.test", None)
    name_server.answering.clear()
    assert name_server.resolver.resolve(hop) is None
    name_server.answering.set()
    assert len(until(lambda: name_server.resolver.resolve(hop))) == 2


def test_the_last_answer_stands_while_the_name_server_is_silent(name_server):
    hop = Hop("", "psap.test", None)
    earlier = name_server.resolver.look_up(hop)
    name_server.answering.clear()
    assert name_server.resolver.look_up(hop, earlier) == earlier


def test_servers_of_one_priority_share_the_calls_by_weight():
    light, heavy, spare = (SimpleNamespace(priority=p, weight=w) for p, w in [(1, 1), (1, 3), (2, 100)])
    rng = random.Random(1)
    orders = [in_srv_order([spare, light, heavy], rng) for _ in range(2000)]
    assert all(order[-1] is spare for order in orders)
    assert sum(order[0] is heavy for order in orders) == pytest.approx(1500, abs=60)
