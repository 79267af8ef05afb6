import numpy as np
import pytest

from modem.phy.frontend import FrontEnd
from modem.phy.learned import demodulator_for
from modem.phy.transmission import ALIGNMENT_WORK
from tests.modem.phy.blocks import RANDOM
from tests.support import LAB, sent, through


def each_frame(audio):
    front_end = FrontEnd(uplink=True, demodulator=demodulator_for)
    for frame in audio.astype(np.float32).reshape(-1, 160):
        front_end.push(frame)
        if front_end.transmission:
            yield front_end.scanner.now, front_end.transmission


@pytest.mark.parametrize("lead", range(800, 960, 23))
def test_a_symbol_is_previewed_in_the_frame_in_which_it_ends(lead):
    symbols = LAB.code.symbols(RANDOM)[0]
    block_start = lead + 2080 + LAB.air.fast.block_start(2)
    frames = 0
    for now, transmission in each_frame(through(sent(RANDOM, 1, lead=lead), codec="alaw", delay_ms=0)):
        arrived = 300 + (now - block_start - 4) // 16
        if 310 <= arrived < 460:
            frames += 1
            assert transmission.end_symbol >= arrived
            assert np.array_equal(transmission.learned[:arrived].argmax(axis=1), symbols[:arrived])
    assert frames == 15


def test_a_preview_is_read_again_with_what_follows_it():
    sent_symbols = LAB.code.symbols(RANDOM).ravel()
    previews = {}
    for _, transmission in each_frame(through(sent(RANDOM, 3), codec="amr-4.75", delay_ms=20)):
        if transmission.block >= 2:
            newest = transmission.end_symbol - 1
            previews.setdefault(newest, transmission.learned[newest, sent_symbols[newest]])
    numbers = list(previews)
    final = transmission.learned[numbers, sent_symbols[numbers]]
    assert np.log2(final).mean() > np.log2(list(previews.values())).mean() + 0.02


@pytest.mark.parametrize("codec", ["amr-12.2", "amr-6.7", "amr-4.75"])
def test_no_frame_has_more_work_than_an_alignment(codec):
    audio = through(sent(RANDOM, 2), codec=codec, delay_ms=20, stretches_per_s=5)
    assert max(transmission.work for _, transmission in each_frame(audio)) == ALIGNMENT_WORK
