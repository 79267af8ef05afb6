"""The loops that run in every frame, against the array expressions that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from modem.arrays import to_pcm
from modem.audio._stereo import Stereo
from modem.phy._filters import correlate, normalised
from modem.phy.frontend import FrontEnd
from modem.phy.learned import demodulator_for
from modem.phy.matched import Matches
from modem.phy.sync import SyncDetector
from modem.phy.waveforms import MODES, Message, higher_layer_ack, link_message
from tests.support import sent, through

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 40), st.integers(0, 200))
def test_the_filter_is_numpys(seed, taps, more):
    audio, weights = np.split(np.random.default_rng(seed).normal(size=2 * taps + more).astype(np.float32), [-taps])
    assert correlate(audio, weights) == pytest.approx(np.correlate(audio, weights), abs=1e-4)


@given(SEEDS, st.sampled_from(MODES), st.integers(1, 45))
def test_the_matched_filter_reads_noisy_symbols(seed, mode, count):
    rng = np.random.default_rng(seed)
    shapes = rng.integers(8, size=count)
    audio = mode.shapes[shapes] + rng.normal(0, 500, (count, mode.symbol_samples))
    matches, correlations = Matches.of(audio.ravel(), mode), audio @ mode.unit_pulses.T
    assert matches.correlations == pytest.approx(correlations, abs=0.1) and abs(matches.late_samples) < 0.3
    assert matches.energies == pytest.approx(
        (np.square(correlations).max(1).sum(), np.square(correlations).sum()), 1e-4
    )
    assert matches.likelihoods()[np.arange(count), shapes].min() > 0.99


@given(arrays(np.float32, (3, 8), elements=st.floats(-1e4, 1e4, width=32)))
def test_likelihoods_are_a_softmax_with_a_floor(scores):
    odds = np.exp(scores - scores.max(axis=1, keepdims=True), dtype=float)
    assert normalised(scores, 0.08) == pytest.approx(0.92 * odds / odds.sum(axis=1, keepdims=True) + 0.01, abs=1e-5)


@given(arrays(np.float32, (3, 160), elements=st.floats(width=32)), arrays(np.int16, (160, 3)))
def test_a_recording_rounds_and_clips_whatever_it_is_given(left, right):
    stereo = Stereo(3)
    fulls = [stereo.add(left[0], right[:, 0].copy()), stereo.add(left[1].astype(float), right[:, 1])]
    assert [*fulls, stereo.add(left[2], right[:, 2].astype(">i2"))] == [False, False, True]
    expected = np.column_stack([to_pcm(np.nan_to_num(left.ravel())), right.T.ravel()])
    assert np.array_equal(stereo.take(), expected) and not len(stereo.take())


@pytest.mark.parametrize("shape", [159, 161, (160, 2)])
def test_a_recording_takes_only_frames(shape):
    with pytest.raises(ValueError, match="160 samples"):
        Stereo(1).add(np.zeros(160, np.int16), np.zeros(shape, np.float32))


@given(SEEDS, st.integers(1, 420))
def test_the_best_fragment_is_the_last_frames_highest_score(seed, frames):
    scanner = SyncDetector(fragments=True).scanner
    for frame in np.random.default_rng(seed).normal(0, 99, (frames, 160)).astype(np.float32):
        scanner.push(frame)
    scores, (sample, z) = scanner.fragment_scores(scanner.now - 160, 160), scanner.best_fragment()
    assert abs(z) == np.abs(scores).max() > 0 and scores[sample % 160] == z


@pytest.mark.parametrize("seed", range(6))
def test_resting_misses_nothing(seed):
    messages = np.concatenate([link_message(Message.SEND), higher_layer_ack(2), link_message(Message.START)])
    signal = np.concatenate([np.tile(messages, 2), sent(rvs=3), np.zeros(16000, np.int16)])
    audio = through(signal, seed, codec="amr-5.9", frame_loss=0.04 * seed, stretches_per_s=seed % 2)

    def story(rests):
        front_end = FrontEnd(uplink=True, demodulator=demodulator_for, join_on_fragments=True, early_starts=True)
        for frame in audio.astype(np.float32).reshape(-1, 160):
            front_end._resting_until = front_end._resting_until if rests else 0
            control, sending = front_end.push(frame), front_end.transmission
            yield front_end.resting, (control, sending and (sending.revision, sending.block, sending.misses))

    (rested, news), (_, every_frames_news) = (zip(*story(rests), strict=True) for rests in (True, False))
    assert news == every_frames_news and np.mean(rested) > 0.1
