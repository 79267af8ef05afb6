"""What our SDP says, and how the far end's is obeyed."""

import re

import numpy as np
import pytest

from modem.telephone.sip.media import codecs
from modem.telephone.sip.media.rtp import parse_rtp
from modem.telephone.sip.media.sdp import parse_sdp
from tests.modem.telephone.sip.far_end import sdp

WIDE = ("96", "a=rtpmap:96 AMR-WB/16000")
NARROW = ("96", "a=rtpmap:96 AMR/8000")


@pytest.mark.parametrize(("offer", "kbps"), [(["8"], 80), (WIDE, 41), (NARROW, 29), (["3"], 30)])
def test_an_answer_has_its_bandwidth_and_packet_times(far, offer, kbps):
    lines = far.call(sdp(*offer, "b=RS:0", "b=RR:2000")).decode().split("\r\n")
    assert {f"b=AS:{kbps}", "b=RS:0", "b=RR:2000", "a=ptime:20", "a=maxptime:240"} <= set(lines)


def test_an_offer_has_them_too(car):
    invite = car.invite()
    for line in (b"b=AS:80", b"b=RS:", b"b=RR:", b"a=ptime:20", b"a=maxptime:240", b"mode-change-capability=2"):
        assert line in invite


@pytest.mark.parametrize(("offer", "kbps"), [(WIDE, 30), (NARROW, 24), (("8 96", NARROW[1]), 29)])
def test_we_send_as_much_as_the_bandwidth_allows_and_no_more(far, offer, kbps):
    far.call(sdp(*offer, f"b=AS:{kbps}"))
    far.run(1)
    (packet_bytes,) = {len(packet) + 28 for packet in far.heard()}
    assert kbps - 2 < packet_bytes * 8 / 20 <= kbps


@pytest.mark.parametrize(
    ("offer", "times", "packet_ms"),
    [
        (["8"], ["a=ptime:40"], 40),
        (["8"], ["a=ptime:30"], 30),
        (["8"], ["a=maxptime:10"], 10),
        (["9"], ["a=ptime:60", "a=maxptime:40"], 40),
        (["3"], ["a=ptime:50"], 40),
        (NARROW, ["a=ptime:80"], 80),
        (["8"], ["a=ptime:0"], 20),
        (["8"], ["a=ptime:99999"], 160),
    ],
)
def test_packets_have_the_length_that_was_asked_for(far, offer, times, packet_ms):
    far.call(sdp(*offer, *times))
    far.run(1)
    packets = [parse_rtp(data) for data in far.heard()]
    codec = codecs.open_codec(parse_sdp(sdp(*offer)).media[0].formats[0])
    assert {sum(samples for samples, _ in codec.split(each.payload)) for each in packets} == {8 * packet_ms}
    assert set(np.diff([each.timestamp for each in packets])) == {8 * packet_ms}
    assert set(np.diff([each.sequence for each in packets])) == {1}


def test_the_version_of_our_sdp_grows_only_when_it_changes(far):
    answers = [far.call(offer) for offer in (sdp(), sdp(), sdp("8", "a=sendonly"))]
    assert [re.search(rb"o=- \d+ (\d+)", answer)[1] for answer in answers] == [b"1", b"1", b"2"]
