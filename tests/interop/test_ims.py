"""sipp in the roles of IMS, while tshark reads what we send."""

import socket

import pytest

from tests.interop.peers import captured, free_port, in_a_namespace, psap, sipp
from tests.support import EXAMPLE

pytestmark = in_a_namespace()


TRANSPORTS = pytest.mark.parametrize("transport", ["udp", "tcp"])


@TRANSPORTS
def test_a_handset_with_preconditions(tmp_path, transport):
    (tmp_path / "msd1.bin").write_bytes(EXAMPLE[:38])
    with captured(tmp_path) as capture, psap(tmp_path) as ours:
        with sipp(tmp_path, "handset", ours.address, transport=transport) as handset:
            assert handset.wait() == 0
        ours.wait_for("ended")
    assert ours.msds() == [("ng", EXAMPLE)]
    call = ours.shown()[0]
    assert (call["caller"], call["cell"]["mnc"]) == ("+447700900123", "15")
    assert call["end_reason"] == "the radio bearer was lost"
    assert [(each["latitude_deg"], each["radius_m"]) for each in call["locations"]] == [(52.22, 900)]
    assert "183" in capture.values("sip.Status-Code", "sip")
    assert capture.values("amr.wb.toc.ft", "amr")
    assert capture.complaints() == []


@TRANSPORTS
def test_a_psap_with_preconditions(ecall, tmp_path, transport):
    port = free_port()
    uri = f"sip:psap@127.0.0.1:{port};transport={transport}"
    with captured(tmp_path) as capture, sipp(tmp_path, "psap-preconditions", transport=transport, port=port) as theirs:
        outcome = ecall("ivs", "call", uri, "--msd", EXAMPLE[:38].hex(), "--location", "--stay", 0.3, "--json")
        assert theirs.wait() == 0
    assert outcome.json["via"] == "ng"
    assert capture.values("sip.Method", "sip.Method") == ["INVITE", "PRACK", "UPDATE", "ACK", "BYE"]
    assert "<gml:pos>" in capture.values("xml.tag", "sip.Method == INVITE")
    assert capture.complaints() == []


def test_tshark_would_find_a_malformed_packet(tmp_path):
    with captured(tmp_path) as capture, socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b"\x81\xc9\x00\x02\0\0\0\1\0\0\0\2", ("127.0.0.1", 20001))  # a report block cut short
    assert capture.complaints()
