"""A room's echo is learnt and taken out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from modem.phy._echo import feed_back, following
from modem.phy.echo import ECHO_SAMPLES, Reverberation
from modem.phy.waveforms import FAST, MODES
from tests.modem.phy.blocks import HEARD_SAMPLES, RANDOM, SEEDS, block_of, msd_time
from tests.support import sent, through


@pytest.mark.parametrize("room_s", [0.05, 0.3])
def test_a_room_costs_no_second_rv(room_s):
    assert max(msd_time(through(sent(RANDOM, 2), seed, delay_ms=20, room_s=room_s)) for seed in range(4)) < 1.6


@given(st.sampled_from(MODES), SEEDS, st.integers(40, ECHO_SAMPLES - 20), st.sampled_from([-0.8, 0.8]))
def test_one_reflection_is_learnt_and_taken_out(mode, seed, lag, gain):
    dry, room = block_of(mode, seed, 450), Reverberation(mode)
    echo = gain * np.pad(dry, (lag, 0))[:-lag]
    for block in np.split(dry + echo, 3):
        room.learn(block)
    assert room.heard
    assert np.std(room.removed_from(dry + echo) - dry) < 0.5 * np.std(echo)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("noise", [0, 3000, 20000])
def test_noise_and_fades_are_no_echo(mode, noise):
    for seed in range(30):
        room, block = Reverberation(mode), block_of(mode, seed)
        block += np.random.default_rng(seed).normal(0, noise, len(block))
        block[: 60 * seed] = 0
        room.learn(block)
        assert not room.heard


@given(arrays(np.float32, 480, elements=HEARD_SAMPLES))
def test_the_feedback_stays_finite_on_any_audio(audio):
    room = Reverberation(FAST)
    for _ in range(4):
        room.learn(audio)
    assert np.isfinite(room.removed_from(audio)).all()


@given(SEEDS, st.integers(0, 300), st.integers(0, 100))
def test_the_echo_kernels_agree_with_convolution(seed, samples, lags):
    rng = np.random.default_rng(seed)
    audio, echo = (rng.normal(0, scale, count).astype(np.float32) for scale, count in ((99, samples), (0.05, lags)))
    dry, _, impulses = feed_back(audio, FAST.unit_pulses, echo, 200, 9000)
    assert np.count_nonzero(impulses) == samples // 16
    assert dry == pytest.approx(audio - np.convolve([*impulses, 0], [*echo, 0])[:samples], abs=0.01)
    expected = [impulses[: max(samples - lag, 0)] @ audio[lag:] for lag in range(lags)]
    assert following(audio, impulses, lags) == pytest.approx(expected, abs=1)
