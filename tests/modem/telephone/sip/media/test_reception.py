"""Counting loss and jitter."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.media.reception import Reception
from modem.telephone.sip.media.rtp import Packet


@given(st.integers(0, 65535), st.lists(st.integers(0, 2), min_size=1, max_size=200), st.randoms())
def test_the_loss_is_exact_whatever_is_repeated_or_reordered(first, copies, rng):
    copies = [1, *copies, 1]
    numbers = [number for number, count in enumerate(copies) for _ in range(count)]
    numbers.sort(key=lambda number: number + rng.uniform(0, 5))
    reception = Reception()
    for number in numbers:
        reception.count(Packet(8, False, (first + number) % 2**16, 0, 1, b""))
    assert reception.lost == copies.count(0)
    assert reception.packets == len(copies) - copies.count(0)


def test_a_new_stream_is_no_loss_and_keeps_the_old_ones():
    reception = Reception()
    for ssrc, sequence in [(1, 10), (1, 13), (2, 500), (2, 501), (2, 30000), (2, 30002)]:
        reception.count(Packet(8, False, sequence, 0, ssrc, b""))
    assert reception.lost == 3


def test_every_second_packet_late_gives_that_much_jitter():
    reception = Reception()
    for number in range(400):
        reception.time(160 * number, 8000, 0.02 * number + 0.007 * (number % 2))
    assert reception.highest_jitter_s == pytest.approx(0.007)
