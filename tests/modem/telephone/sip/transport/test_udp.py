"""The real ports for RTP and RTCP."""

import socket
import time

import pytest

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
