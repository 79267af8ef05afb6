"""RTCP in a call."""

import struct

import numpy as np
import pytest

from harness.rig.memory_transport import MemoryUdp
from tests.modem.telephone.sip.far_end import NG, mixed, msd, rtp, sdp


def reports_in(far, seconds, *attributes, port=6001):
    """Each with the second in which it came."""
    rtcp = MemoryUdp(far.internet, ("127.0.0.1", port))
    far.call(mixed(sdp("8", *attributes), msd()))
    far.run(seconds)
    return [(arrived_s - 1000, data) for data, _, arrived_s in rtcp.read(99)]


@pytest.mark.parametrize("attributes", [[], ["b=RS:0", "b=RR:2000"], ["a=sendonly"]])
def test_a_report_goes_at_least_every_five_seconds_also_on_hold(far, attributes):
    reports = reports_in(far, 25, *attributes)
    assert max(np.diff([0, *(at_s for at_s, _ in reports), 25])) < 5
    assert {data[1] for _, data in reports} == {201 if "a=sendonly" in attributes else 200}


def test_no_bandwidth_means_no_reports(far):
    assert reports_in(far, 10, "b=RS:0", "b=RR:0") == []


def test_little_bandwidth_means_few_reports(far):
    bits = sum(8 * (len(data) + 28) for _, data in reports_in(far, 29, "b=RS:50", "b=RR:150"))
    assert 0 < bits / 29 <= 200


def test_reports_go_to_the_port_that_the_sdp_names(far):
    assert reports_in(far, 3, "a=rtcp:7777", port=7777)


def test_reports_share_the_port_of_the_sound_if_asked(far):
    assert reports_in(far, 3, "a=rtcp-mux") == []
    assert any(packet[1] == 200 for packet in far.heard())


def test_loss_and_jitter_are_reported_and_recorded_for_both_directions(centre, far):
    rtcp = MemoryUdp(far.internet, ("127.0.0.1", 6001))
    far.call(NG)
    for number in range(0, 300, 2):  # two at a time, so that every second one is 20 ms early
        for sequence in (number, number + 1):
            if sequence % 10 != 4:
                far.audio.send(rtp(sequence, 160 * sequence, bytes(160), ssrc=77), far.our_audio)
        far.run(0.04)
    data, _, sent_at = rtcp.read(99)[-1]
    our_ssrc, ntp_time = struct.unpack_from("!IQ", data, 4)
    source, fraction_lost = struct.unpack_from("!IB", data, 28)
    assert source == 77
    assert fraction_lost == pytest.approx(25.6, abs=3)

    delay = round((centre.now - sent_at - 0.1) * 65536)
    block = struct.pack("!6I", our_ssrc, 5, 0, 24, ntp_time >> 16 & 0xFFFFFFFF, delay)
    rtcp.send(struct.pack("!BBHI", 0x81, 201, 7, 77) + block, ("127.0.0.1", far.our_audio[1] + 1))
    far.ask("BYE")
    audio = centre.shown()["audio"]
    assert (audio["packets"], audio["lost"]) == (270, 30)
    assert audio["jitter_ms"] == pytest.approx(17, abs=3)
    assert (audio["far_end_lost"], audio["far_end_jitter_ms"], audio["round_trip_ms"]) == (5, 3.0, 100.0)
    assert rtcp.read(99)[-1][0][-7] == 203  # goodbye
