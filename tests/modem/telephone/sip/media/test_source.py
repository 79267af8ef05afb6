"""Whose packets are the far end's."""

import numpy as np
import pytest

from harness.rig.memory_transport import MemoryUdp
from tests.modem.telephone.sip.far_end import alaw, frames_of, rtp
from tests.support import EXAMPLE, sent


@pytest.mark.parametrize("ssrc", [1, 2], ids=["the same stream", "a new stream"])
def test_sound_that_moves_to_another_port_is_followed(centre, far, ssrc):
    moved = MemoryUdp(far.internet, ("127.0.0.1", 6002))
    far.call()
    far.play(np.zeros(1600))
    far.play(sent(rvs=1, lead=0), start=10, socket=moved, ssrc=ssrc)
    far.heard()
    far.run(0.5)
    assert centre.payloads() == [EXAMPLE]
    assert moved.read(1)
    assert far.heard() == []


def test_a_move_in_the_middle_of_an_msd_loses_no_sample(centre, far):
    audio = sent(rvs=1)
    far.call()
    far.play(audio[:6400])
    far.play(audio[6400:], start=40, socket=MemoryUdp(far.internet, ("127.0.0.1", 6002)))
    assert centre.calls()[0].msds[0].raw_bit_errors == 0


@pytest.mark.parametrize("first", [False, True])
def test_another_host_neither_speaks_nor_listens(centre, far, first):
    third = MemoryUdp(far.internet, ("127.0.0.2", 6000))
    far.call()
    if not first:
        far.play(np.zeros(800))
    far.play(sent(rvs=1), start=5, socket=third)
    assert centre.payloads() == []
    assert third.read(1) == []


@pytest.mark.parametrize("ssrc", [1, 2])
def test_another_port_is_not_followed_while_the_first_still_sends(centre, far, ssrc):
    third = MemoryUdp(far.internet, ("127.0.0.1", 6002))
    far.call()
    far.play(np.zeros(160))
    for number, frame in enumerate(frames_of(sent(rvs=1)), 1):
        third.send(rtp(number, 160 * number, alaw(frame), ssrc=ssrc), far.our_audio)
        far.play(np.zeros(160), start=number)
    assert centre.payloads() == []
    assert third.read(1) == []
