"""sipp as the vehicle and as the PSAP, on loopback."""

from dataclasses import replace

import pytest
import soundfile

from modem import decode_msd, encode_msd
from tests.interop.peers import free_port, psap, sipp
from tests.support import EXAMPLE, sent

pytestmark = [pytest.mark.realtime, pytest.mark.sipp]
TRANSPORTS = pytest.mark.parametrize("transport", ["udp", "tcp"])
AWKWARD = replace(decode_msd(EXAMPLE), message_id=2, oid="1.2.3", additional_data=b"\0\r\n\r\n--b\xff\0\r")


@TRANSPORTS
def test_sipp_sends_an_msd_and_then_another_by_info(tmp_path, transport):
    (tmp_path / "msd1.bin").write_bytes(EXAMPLE[:38])
    (tmp_path / "msd2.bin").write_bytes(encode_msd(AWKWARD))
    with psap(tmp_path) as ours, sipp(tmp_path, "vehicle-info", ours.address, transport=transport) as vehicle:
        ours.wait_for("operator")
        ours.order("request-msd")
        assert vehicle.wait() == 0
        ours.wait_for("ended")
    (call,) = ours.calls()
    assert (call.source, call.caller, call.end_reason) == ("sip", "+447700900123", "normal call clearing")
    assert ours.msds() == [("ng", EXAMPLE), ("ng", encode_msd(AWKWARD).ljust(140, b"\0"))]


def test_sipp_plays_an_uplink(ecall, tmp_path):
    soundfile.write(tmp_path / "uplink.al", sent(), 8000, "ALAW", format="RAW")
    with psap(tmp_path) as ours, sipp(tmp_path, "vehicle-in-band", ours.address) as vehicle:
        assert vehicle.wait() == 0
    assert ours.msds() == [("fast", EXAMPLE)]
    assert ecall("decode", ours.data / "recordings", "--json").json["hex"] == EXAMPLE.hex()


def test_a_plain_call_of_sipps_own_is_answered(tmp_path):
    with psap(tmp_path) as ours, sipp(tmp_path, "uac", ours.address, calls=5) as caller:
        assert caller.wait() == 0
    assert [call.msds for call in ours.calls()] == 5 * [()]


@TRANSPORTS
@pytest.mark.parametrize("size", [38, 140])  # the longer INVITE tries TCP first
def test_sipp_acknowledges_our_msd_and_asks_for_another(ecall, tmp_path, transport, size):
    port = free_port()
    tail = ";transport=tcp" * (transport == "tcp")
    with sipp(tmp_path, "psap", transport=transport, port=port) as theirs:
        uri = f"sip:psap@127.0.0.1:{port}{tail}"
        outcome = ecall("ivs", "call", uri, "--msd", EXAMPLE[:size].hex(), "--stay", 1, "--json")
        assert (outcome.status, outcome.json["via"], theirs.wait()) == (0, "ng", 0)


def test_a_psap_that_only_echoes_gets_the_msd_neither_way(ecall, tmp_path):
    port = free_port()
    with sipp(tmp_path, "uas", "-rtp_echo", port=port):
        outcome = ecall("ivs", "call", f"sip:psap@127.0.0.1:{port}", "--msd", EXAMPLE[:38].hex(), "--json")
    assert (outcome.status, outcome.json["delivered"], outcome.json["via"]) == (1, False, None)
    assert "does not acknowledge" in outcome.err
    assert "T5 expired" in outcome.err
