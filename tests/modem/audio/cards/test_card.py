from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.audio.cards.card import Exchange
from modem.audio.cards.resample import FrameResampler


class Flags(SimpleNamespace):
    def __bool__(self):
        return self.input_overflow


def loop_back(stalled=(), lost=(), size=160):
    """The service plays back what it hears. Returns what the card heard and played, with lost blocks as zeros."""
    exchange, played = Exchange(8000, 1, 3, trust_clock=True), np.zeros((40, size, 1), np.float32)
    heard = np.arange(1, played.size + 1, dtype=np.float32).reshape(played.shape)
    for number in sorted(set(range(40)) - set(lost)):
        flags = Flags(input_overflow=number - 1 in lost, output_underflow=False)
        times = SimpleNamespace(inputBufferAdcTime=5 + number * size / 8000)
        exchange.callback(heard[number], played[number], size, times, flags)
        while number not in stalled and (frame := exchange.read()) is not None:
            exchange.write(frame)
    return exchange, heard.ravel(), played.ravel()


@given(st.sets(st.integers(1, 25)), st.sets(st.integers(1, 25), max_size=5), st.sampled_from([160, 100, 256]))
def test_the_delay_is_the_same_after_any_over_or_underrun(stalled, lost, size):
    exchange, heard, played = loop_back(stalled, lost, size)
    assert np.all((played == 0) | (played == heard - 480))
    assert np.array_equal(played[-800:], heard[-800:] - 480)
    assert bool(exchange.overruns) == bool(lost)


def test_underruns_are_counted():
    assert (loop_back(stalled=range(5, 7))[0].underruns, loop_back(stalled=range(5, 10))[0].underruns) == (0, 3)


@pytest.mark.parametrize("size", [320, 882, 960])
def test_resampling_there_and_back_only_delays(size):
    up, down = FrameResampler(160, size, 1), FrameResampler(size, 160, 1)
    signal = sum(np.sin(2 * np.pi * hz / 8000 * np.arange(1600)) for hz in (300, 1700, 3400))
    back = np.concatenate([down.convert(up.convert(frame)) for frame in signal.reshape(10, 160, 1)]).ravel()
    assert np.abs(back[232:] - signal[200:-32]).max() < 0.02
    alias = np.sin(2 * np.pi * 5000 / 50 / size * np.arange(3 * size)).reshape(3, size, 1)
    assert np.abs([down.convert(frame) for frame in alias][-1]).max() < 0.002
