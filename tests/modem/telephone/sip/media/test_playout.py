"""Whatever the packets do, each sample that is played is in its right place."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.link.stream import QUIET
from modem.telephone.sip.media.playout import Playout
from modem.telephone.sip.media.rtp import Packet

DELAY = 480


class Counter:
    """A codec whose samples are their own numbers."""

    ticks_per_sample = 1

    def split(self, payload):
        return [(len(payload), payload)]

    def decode(self, payload):
        return np.array(payload, np.float32)

    def conceal(self):
        return QUIET


def packets(sizes, sequence=0, timestamp=0):
    """Each with the frame in which it is sent."""
    starts = np.cumsum([0, *sizes]).tolist()
    return [
        (
            start // 160,
            Packet(8, False, (sequence + n) % 2**16, (timestamp + start) % 2**32, 1, range(start + 1, end + 1)),
        )
        for n, (start, end) in enumerate(itertools.pairwise(starts))
    ]


def played(arrivals, frames, voice=False):
    playout = Playout(DELAY // 160)
    audio = []
    arrivals = sorted(arrivals, key=lambda pair: pair[0])
    for frame in range(frames):
        while arrivals and arrivals[0][0] <= frame:
            playout.add(arrivals.pop(0)[1], Counter())
        audio.append(playout.frame(voice))
    return np.concatenate(audio)


def delays(audio):
    """Each that occurs, in order."""
    return list(dict.fromkeys((np.flatnonzero(audio) + 1 - audio[audio != 0]).tolist()))


@given(st.lists(st.sampled_from([80, 160, 240, 320, 960, 53]), min_size=3, max_size=60), st.randoms(), st.booleans())
def test_loss_reordering_duplicates_wraps_and_any_packet_time(sizes, rng, wrap):
    first, *rest = packets(sizes, *(65530, 2**32 - 900) * wrap)
    kept = [each for each in rest if rng.random() > 0.2]
    audio = played([first, *((at + rng.randint(0, 3), p) for at, p in kept * 2)], sum(sizes) // 160 + 9)
    assert delays(audio) == [DELAY]
    assert np.count_nonzero(audio) == sum(len(p.payload) for _, p in [first, *kept])


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p._replace(ssrc=2, sequence=p.sequence + 9000, timestamp=p.timestamp + 10**9),
        lambda p: p._replace(timestamp=p.timestamp - 8000),
        lambda p: p._replace(timestamp=p.timestamp - 320),
        lambda p: p._replace(timestamp=p.timestamp + 10**6),
        lambda p: p._replace(sequence=p.sequence + 40000),
        lambda p: p._replace(sequence=p.sequence - 60, timestamp=p.timestamp + 10**6),
    ],
)
def test_a_new_ssrc_or_a_jump_leaves_the_timing_alone(change):
    audio = played([(at, change(p) if at >= 60 else p) for at, p in packets([160] * 100)], 110)
    assert delays(audio) == [DELAY]
    assert np.count_nonzero(audio) == 16000


def test_a_sender_that_begins_again_with_the_same_numbers_is_not_taken_for_an_echo():
    once = packets([160] * 60)
    assert np.count_nonzero(played([*once, *((at + 60, p) for at, p in once)], 130)) == 115 * 160


def test_a_stall_is_a_hole_and_moves_nothing():
    audio = played([(30 if 18 < at < 30 else at, p) for at, p in packets([160] * 60)], 70)
    assert delays(audio) == [DELAY]
    assert np.count_nonzero(audio) == 52 * 160


def test_a_longer_way_moves_the_delay_once():
    audio = played([(at + 10 * (at > 20), p) for at, p in packets([160] * 90)], 110)
    assert delays(audio) == [DELAY, DELAY + 1600]
    assert np.count_nonzero(audio) == 88 * 160


def test_a_stale_packet_after_a_hold_does_not_double_the_silence():
    sent = packets([160] * 300)
    after = [(at, p._replace(sequence=p.sequence - 229)) for at, p in sent[250:]]
    audio = played([*sent[:20], (250, sent[20][1]), *after], 310)
    assert audio[-1] == 0
    assert audio.max() == 48000
    assert delays(audio)[-1] <= DELAY + 160


def test_a_delay_that_has_grown_is_taken_back_only_in_silence():
    burst = [(max(0, at - 30), p) for at, p in packets([160] * 500)]
    assert delays(played(burst, 480)) == [DELAY]
    paused = [(at, p._replace(payload=[0] * 160) if 300 < p.sequence < 350 else p) for at, p in burst]
    assert delays(played(paused, 480)) == [DELAY, DELAY - 30 * 160]
