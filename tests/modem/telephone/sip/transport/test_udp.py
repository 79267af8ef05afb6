"""The real ports for RTP and RTCP."""

import socket
import time
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.transport.udp import MediaPortRange


@pytest.fixture
def ports():
    ports = MediaPortRange(20000, 30000).open("127.0.0.1")
    yield ports
    ports.rtp.close()
    ports.rtcp.close()


def sender():
    made = socket.socket(type=socket.SOCK_DGRAM)
    made.bind(("127.0.0.1", 0))
    return made


def test_rtp_has_an_even_port_and_rtcp_the_next_and_a_full_range_gives_none(ports):
    assert ports.rtp.port % 2 == 0
    assert ports.rtcp.port == ports.rtp.port + 1
    assert MediaPortRange(ports.rtp.port, ports.rtcp.port).open("127.0.0.1") is None


def test_a_packet_has_the_time_of_its_arrival_and_not_of_its_reading(ports):
    with sender() as far:
        time.sleep(0.05)  # the kernel takes a moment to begin stamping
        far.sendto(b"sound", ("127.0.0.1", ports.rtp.port))
        time.sleep(0.05)
        read_from = time.monotonic()
        ((data, source, arrived_s),) = ports.rtp.read(9)
        assert (data, source) == (b"sound", far.getsockname())
        assert arrived_s < read_from


def test_strangers_can_be_shut_out_and_let_in_again(ports):
    with sender() as far, sender() as stranger:
        for only_from, expected in [(far.getsockname(), [b"far"]), (None, [b"stranger", b"far"])]:
            ports.rtp.only_from(only_from)
            stranger.sendto(b"stranger", ("127.0.0.1", ports.rtp.port))
            far.sendto(b"far", ("127.0.0.1", ports.rtp.port))
            assert [data for data, _, _ in ports.rtp.read(9)] == expected


def test_a_closed_port_at_the_far_end_is_noticed(ports):
    with sender() as far:
        address = far.getsockname()
    ports.rtp.send(b"sound", address)
    assert ports.rtp.read(9) == []
    assert ports.rtp.refused


@given(st.lists(st.tuples(st.booleans(), st.sampled_from([0, 1, 172, 4096, 5000])), max_size=20), st.integers(1, 25))
def test_any_number_of_packets_is_read_in_order_each_with_its_source(packets, limit):
    ports = MediaPortRange(20000, 30000).open("127.0.0.1")
    with sender() as one, sender() as other, closing(ports.rtp), closing(ports.rtcp):
        expected = []
        for number, (is_other, size) in enumerate(packets):
            far = other if is_other else one
            far.sendto(bytes([number]) * size, ("127.0.0.1", ports.rtp.port))
            expected.append((bytes([number]) * min(size, 4096), far.getsockname()))
        assert [datagram[:2] for datagram in ports.rtp.read(limit)] == expected[:limit]
        assert [datagram[:2] for datagram in ports.rtp.read(99)] == expected[limit:]


def test_a_source_in_ipv6_is_written_as_python_writes_it():
    ports = MediaPortRange(20000, 30000).open("::1")
    if ports is None:
        pytest.skip("this machine has no IPv6")
    with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as far, closing(ports.rtp), closing(ports.rtcp):
        far.bind(("::1", 0))
        far.sendto(b"sound", ("::1", ports.rtp.port))
        assert ports.rtp.read(9)[0][:2] == (b"sound", far.getsockname()[:2])


def test_a_refusal_loses_none_of_the_packets_that_wait_behind_it(ports):
    with sender() as far:
        with sender() as gone:
            address = gone.getsockname()
        for number in range(12):
            far.sendto(bytes([number]), ("127.0.0.1", ports.rtp.port))
        ports.rtp.send(b"sound", address)
        assert [data[0] for data, _, _ in ports.rtp.read(99)] == list(range(12))
        assert not ports.rtp.refused
