"""The scanner's loops against array expressions, and the frames that the front end leaves to it alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from modem.phy import hum
from modem.phy.frontend import FrontEnd
from modem.phy.learned import demodulator_for
from modem.phy.sync import SyncDetector
from modem.phy.waveforms import CHIPS, FRAGMENT_CHIPS, Message, higher_layer_ack, link_message
from tests.support import sent, through

SEEDS = st.integers(0, 2**32)


def new_scanner():
    return SyncDetector(fragments=True).scanner


def scanned(audio):
    scanner = new_scanner()
    for frame in np.asarray(audio, np.float32).reshape(-1, 160):
        scanner.push(frame)
    return scanner


@pytest.mark.parametrize("frames", [np.zeros(count, np.float32) for count in (0, 159, 161)] + [np.zeros(160)])
def test_it_takes_only_whole_frames_of_single_precision(frames):
    scanner = new_scanner()
    with pytest.raises(ValueError, match="a frame has"):
        scanner.push(frames)
    assert scanner.now == 0


def test_it_takes_one_channel_of_several():
    both = np.random.default_rng(1).normal(0, 99, (160, 2)).astype(np.float32)
    scanner = new_scanner()
    scanner.push(both[:, 1])
    assert np.array_equal(scanner.audio(0, 160), scanned(both[:, 1].copy()).audio(0, 160))


@given(SEEDS, st.floats(0, 200), st.floats(0, 30000))
def test_the_hum_filter_is_its_biquads_in_a_row(seed, hum_hz, hum_level):
    audio = np.random.default_rng(seed).normal(0, 999, 8000) + hum_level * np.cos(np.arange(8000) * hum_hz / 1273)
    expected = signal.sosfilt(hum.biquads(), audio.astype(np.float32).astype(float))
    assert scanned(audio).audio(0, 8000) == pytest.approx(expected, abs=0.01)


@given(SEEDS)
def test_a_fragments_score_is_its_correlation_with_the_levelled_audio(seed):
    rng = np.random.default_rng(seed)
    scanner = scanned(rng.normal(size=4800) * np.repeat(10 ** rng.uniform(2, 3, 10), 480))
    audio = scanner.audio(0, 4800).astype(float)
    levels = np.sqrt(np.convolve(audio**2, np.full(88, 1 / 88))[:4800] + 0.25)
    chips = np.kron(CHIPS[-FRAGMENT_CHIPS:], np.eye(22)[0])[:-21]
    expected = np.correlate(np.clip(audio / levels, -4.7, 4.7), chips) / np.sqrt(FRAGMENT_CHIPS)
    assert scanner.fragment_scores(len(chips) - 1, len(expected)) == pytest.approx(expected, abs=0.002)


@given(st.integers(-400, 36000), st.integers(0, 3000))
def test_it_recalls_the_last_four_seconds_and_zeros_elsewhere(start, count):
    audio = np.random.default_rng(1).normal(0, 999, 35200).astype(np.float32)
    expected = signal.sosfilt(hum.biquads(), audio.astype(float))
    expected[: 35200 - 32768] = 0
    expected = np.pad(expected, (400, 4000))[400 + start :][:count]
    assert scanned(audio).audio(start, count) == pytest.approx(expected, abs=0.01)


@given(SEEDS, st.integers(1, 420))
def test_the_best_fragment_is_the_last_frames_highest_score(seed, frames):
    scanner = scanned(np.random.default_rng(seed).normal(0, 99, (frames, 160)))
    scores = scanner.fragment_scores(scanner.now - 160, 160)
    sample, z = scanner.best_fragment()
    assert abs(z) == np.abs(scores).max() > 0
    assert scores[sample % 160] == z


def test_it_goes_on_until_the_time_given_or_a_high_correlation():
    audio = np.pad(link_message(Message.START), (1600, 0)).astype(np.float32)
    one_by_one = new_scanner()
    highs = [one_by_one.push(frame) for frame in audio.reshape(-1, 160)]
    scanner = new_scanner()
    assert not scanner.push(audio, 700)
    assert scanner.now == 800
    assert scanner.push(audio[800:], np.inf)
    assert scanner.now == 160 * (highs.index(True) + 1)


@pytest.mark.parametrize("seed", range(6))
def test_resting_misses_nothing(seed):
    messages = np.concatenate([link_message(Message.SEND), higher_layer_ack(2), link_message(Message.START)])
    uplink = np.concatenate([np.tile(messages, 2), sent(rvs=3), np.zeros(16000, np.int16)])
    audio = through(uplink, seed, codec="amr-5.9", frame_loss=0.04 * seed, stretches_per_s=seed % 2).astype(np.float32)

    def story(rests):
        front_end = FrontEnd(uplink=True, demodulator=demodulator_for, join_on_fragments=True, early_starts=True)
        news = {}
        while front_end.scanner.now < len(audio):
            if not rests:
                front_end._resting_until = 0
            control = front_end.push(audio[front_end.scanner.now :])
            sending = front_end.transmission
            news[front_end.scanner.now] = control, sending and (sending.revision, sending.block, sending.misses)
        return news

    news = story(rests=True)
    every_frames_news = story(rests=False)
    assert len(news) < 0.9 * len(every_frames_news)
    state = None
    for now, told in every_frames_news.items():
        assert told == news.get(now, (None, state))
        state = told[1]
