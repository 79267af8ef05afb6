"""Tunnels and mirrors give up the packets that they carry, and what cannot be read is named for its true cause."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.capture.packets import MAX_LAYERS, UDP, Dissector, Segment
from modem.capture.pcap import read_packets
from modem.capture.reader import MAX_FLOWS, Capture
from tests.modem.captures import RAW_IP, V4, WRAPPERS, packet, pcap, to_port, udp
from tests.modem.telephone.sip.far_end import rtp
from tests.support import FIXTURES

PORTS = (5062, 5060)


@given(st.lists(st.sampled_from(WRAPPERS), max_size=MAX_LAYERS + 2), st.binary(max_size=60))
def test_a_packet_that_is_wrapped_at_random_comes_out_the_same(wrappers, payload):
    data = packet(udp(b"x" + payload, PORTS))
    for wrap in wrappers:
        data = wrap(data)
    dissector = Dissector()
    segment = dissector.segment(0, RAW_IP, data)
    if len(wrappers) <= MAX_LAYERS:
        assert segment == Segment(UDP, (V4[0], PORTS[0]), (V4[1], PORTS[1]), b"x" + payload)
    else:
        assert dissector.passed_over == {f"inside more than {MAX_LAYERS} tunnels": 1}


@given(
    st.sampled_from([2152, 4500, 4789, 6081, 9060, 37008, 47290]),
    st.sampled_from([b"", b"HEP3", b"\1\0\0\1"]),
    st.binary(),
)
def test_nothing_on_a_tunnels_port_breaks_the_reading(port, start, rest):
    dissector = Dissector()
    segment = dissector.segment(0, RAW_IP, to_port(port, start + rest))
    assert segment is None or not dissector.passed_over
    dissector.segment(0, 252, rest)


@pytest.mark.parametrize("port", [2152, 4500, 37008, 47290])
def test_rtp_on_a_tunnels_port_stays_rtp(port):
    payload = rtp(1, 160, bytes(160), 8)
    assert Dissector().segment(0, RAW_IP, to_port(port, payload)).payload == payload


@pytest.mark.parametrize("path", sorted((FIXTURES / "wrapped").iterdir()), ids=lambda path: path.stem)
def test_an_invite_as_labs_and_mirrors_capture_it(ecall, path):
    outcome = ecall("decode", path, "--json")
    assert [line["mode"] for line in outcome.lines] == ["ng"]
    assert "passed over" not in outcome.err


def test_nanoseconds_that_are_not_declared(tmp_path):
    ticks = 1_700_000_000_500_000_000
    section = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    interface = struct.pack("<IIHHII", 1, 20, RAW_IP, 0, 0, 20)
    block = struct.pack("<IIIIIII4sI", 6, 36, 0, ticks >> 32, ticks & 0xFFFFFFFF, 4, 4, bytes(4), 36)
    (tmp_path / "nano.pcapng").write_bytes(section + interface + block)
    ((time, _, _),) = read_packets(tmp_path / "nano.pcapng", pytest.fail)
    assert time == pytest.approx(1_700_000_000.5, abs=1e-3)


@pytest.mark.parametrize(("apart_s", "is_said"), [(0.1, False), (0.0001, True)])
def test_too_many_streams_are_named_only_if_they_were_up_at_once(tmp_path, apart_s, is_said):
    packets = [
        (stream * apart_s, RAW_IP, packet(udp(rtp(number, 160 * number, bytes(160), 8), (6000, 7000 + 2 * stream))))
        for stream in range(MAX_FLOWS + 5)
        for number in range(4)
    ]
    (tmp_path / "many.pcap").write_bytes(b"".join(pcap(packets)))
    capture = Capture(tmp_path / "many.pcap")
    list(capture.calls())
    assert any("up at once" in note for note in capture.notes) == is_said
