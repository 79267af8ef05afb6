"""A call's sound."""

import numpy as np
import pytest

from tests.modem.telephone.sip.far_end import NG, alaw, mixed, msd, rtp, sdp
from tests.support import EXAMPLE, sent


def test_the_headset_is_heard_and_hears(centre, far):
    far.call(NG)
    centre.microphone[:] = 1000
    far.play(np.full(1600, -2000))
    assert far.audio.read(99)[-1][0][12:] == alaw([1000] * 160)
    assert np.allclose(centre.card.played, -2000, atol=64)


def test_comfort_noise_key_presses_and_rtcp_are_not_sound(centre, far):
    assert b"96 telephone-event" in far.call(sdp("8 13 96", "a=rtpmap:96 telephone-event/8000"))
    for number, frame in enumerate(sent(rvs=1).reshape(-1, 160)):
        far.audio.send(
            rtp(3 * number, 160 * number, *((alaw(frame), 8) if frame.any() else (b"\x40", 13))), far.our_audio
        )
        far.audio.send(rtp(3 * number + 1, 0, b"\1\x8a\0\xa0", 96), far.our_audio)
        far.audio.send(rtp(6, 0, bytes(160), 200), far.our_audio)
        centre.step()
    assert centre.calls()[0].msds[0].raw_bit_errors == 0


def test_an_msd_that_came_just_before_the_bye_is_not_lost(centre, far):
    far.call()
    for number, frame in enumerate(sent(rvs=1)[:-2400].reshape(-1, 160)):
        far.audio.send(rtp(number, 160 * number, alaw(frame)), far.our_audio)
    far.ask("BYE")
    assert centre.payloads() == [EXAMPLE]
    assert centre.calls()[0].ended
    assert not centre.service.lines


def send_for(far, seconds, payload, payload_type):
    for number in range(50 * seconds):
        far.audio.send(rtp(number, 160 * number, payload, payload_type), far.our_audio)
        far.step()


@pytest.mark.parametrize(
    ("offer", "payload_type", "cause"),
    [
        (sdp(), 18, "it sends G729, a codec that was not agreed"),
        (sdp(), 111, "it sends payload type 111"),
        (sdp("98", "a=rtpmap:98 AMR/8000"), 98, "not the AMR that was agreed"),
        (sdp("3"), 3, "not the GSM that was agreed"),
    ],
)
def test_sound_that_cannot_be_read_is_told_for_as_long_as_it_lasts(centre, far, offer, payload_type, cause):
    far.call(mixed(offer, msd()))
    send_for(far, 3, b"\x55" * 40, payload_type)
    assert cause in centre.said("audio_unreadable")[0]
    assert cause in centre.service.alarms()[0]
    far.play(np.zeros(4000), start=150)
    assert centre.service.alarms() == []


@pytest.mark.parametrize(("payload", "payload_type"), [(b"\x40" * 11, 13), (b"\1\x8a\0\xa0", 101)])
def test_a_long_pause_or_key_press_is_no_fault(centre, far, payload, payload_type):
    far.call(NG)
    send_for(far, 6, payload, payload_type)
    assert centre.service.alarms() == []
    assert not centre.said("audio_lost")
