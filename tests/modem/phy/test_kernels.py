"""The loops that run in every frame, against the array expressions that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harness.training.shapes import Size, enlarged, initial_weights
from modem.arrays import to_pcm
from modem.audio.files._stereo import Stereo
from modem.phy._filters import correlate, mean_chip, normalised, word_scores
from modem.phy._network import gate, windows
from modem.phy.matched import Matches
from modem.phy.network import (
    LAYER_TAPS,
    OWN_TAP,
    USUAL_SYMBOLS,
    LineMemory,
    Network,
    features,
    first_output,
    layer_count,
    symbol_count,
)
from modem.phy.waveforms import CHIPS, CONTROL, MODES, Message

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
    assert matches.correlations == pytest.approx(correlations, abs=0.1)
    assert abs(matches.late_samples) < 0.3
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
    assert np.array_equal(stereo.take(), expected)
    assert not len(stereo.take())


@given(st.lists(st.integers(1, 15), max_size=8), SEEDS)
def test_a_recording_takes_batches_that_pass_its_size(counts, seed):
    rng = np.random.default_rng(seed)
    stereo = Stereo(4)
    given, taken = [np.empty((0, 2))], []
    for count in counts:
        given.append(rng.integers(-999, 999, (160 * count, 2)).astype(np.int16))
        if stereo.add(given[-1][:, 0].astype(np.float32), given[-1][:, 1]):
            taken.append(stereo.take())
            assert len(taken[-1]) >= 640
    assert np.array_equal(np.concatenate([*taken, stereo.take()]), np.concatenate(given))


@pytest.mark.parametrize("shape", [159, 161, (160, 2)])
def test_a_recording_takes_only_frames(shape):
    with pytest.raises(ValueError, match="160 samples"):
        Stereo(1).add(np.zeros(160, np.int16), np.zeros(shape, np.float32))


def logits_by_the_book(weights, inputs):
    per_symbol = len(weights["place"])
    hidden = np.maximum(inputs @ weights["input"] + np.tile(weights["place"], (len(inputs) // per_symbol, 1)), 0)
    for layer in range(layer_count(weights)):
        taps = LAYER_TAPS[layer]
        views = [hidden[tap : tap + len(hidden) - taps[-1]] for tap in taps]
        gate = np.tanh(np.hstack(views) @ weights[f"gate{layer}"] + weights[f"bias{layer}"]) + 1
        hidden = views[OWN_TAP[layer]] + np.hstack(views) @ weights[f"value{layer}"] * gate
    count = symbol_count(len(inputs), per_symbol)
    symbols = hidden[first_output(layer_count(weights)) :][: count * per_symbol].reshape(count, -1)
    logits = symbols @ weights["output"]
    if "head" in weights:
        units = symbols @ weights["head"] + weights["head_bias"]
        memory = (np.maximum(units, 0) - weights["usual"]).sum(axis=0) / (count + USUAL_SYMBOLS) / weights["spread"]
        line = np.maximum(memory @ weights["line"] + weights["line_bias"], 0)
        logits += np.maximum(units + line @ weights["line_shift"], 0) @ weights["head_output"]
        logits *= np.exp(np.tanh(line @ weights["line_trust"]))
    return logits


@given(
    SEEDS,
    st.sampled_from(MODES),
    st.builds(Size, st.integers(1, 9), st.integers(4, 5))
    | st.builds(Size, st.integers(1, 40), st.just(5), st.integers(1, 3), st.integers(1, 3)),
    st.integers(1, 20),
)
def test_the_networks_kernels_agree_with_array_expressions(seed, mode, size, count):
    rng = np.random.default_rng(seed)
    weights = initial_weights(mode, 25, size, rng)
    weights = {name: 2 * each + rng.normal(0, 0.1, each.shape).astype(np.float32) for name, each in weights.items()}
    inputs = features(rng.normal(0, 999, 304 + count * mode.symbol_samples).astype(np.float32))
    logits = Network(weights).logits(inputs, LineMemory(), new_symbols=count)
    assert logits.shape == (count, 8)
    assert logits == pytest.approx(logits_by_the_book(weights, inputs), abs=2e-3 * float(np.abs(logits).max()) + 1e-3)


@given(SEEDS, st.sampled_from(MODES))
def test_an_enlarged_network_gives_the_same_outputs(seed, mode):
    rng = np.random.default_rng(seed)
    weights = initial_weights(mode, 25, Size(4), rng)
    inputs = rng.normal(size=(64, 25)).astype(np.float32)
    large = enlarged(weights, mode, Size(7, 5, 3, 2), rng)
    assert Network(large).logits(inputs) == pytest.approx(Network(weights).logits(inputs), abs=1e-4)


@given(SEEDS, st.integers(4, 30))
def test_windows_are_at_unit_level(seed, slots):
    rng = np.random.default_rng(seed)
    audio, measured = (rng.normal(size=(2, slots, 16)) * 10 ** rng.uniform(0, 4, (slots, 1))).astype("f").reshape(2, -1)
    levels = np.sqrt([np.mean(measured[at : at + 64] ** 2) + 1 for at in range(0, 16 * slots - 63, 16)])
    changes = np.tanh(np.log(levels / np.concatenate([levels[:3], levels[:-3]])))
    expected = [[*audio[22 + 4 * n :][:24] / levels[n // 4], changes[n // 4]] for n in range(4 * len(levels))]
    assert windows(audio, measured) == pytest.approx(np.array(expected), rel=1e-3, abs=1e-4)


@given(SEEDS, st.integers(27, 69), st.sampled_from([0, 3e4]))
def test_the_mean_chip_is_the_lines_response_even_where_rumble_hides_some(seed, count, rumble):
    rng, response = np.random.default_rng(seed), np.pad([-0.3, 1, 0.5, -0.4], (5, 13))
    rows = 1000 * CHIPS[-count:, None] * response + rng.normal(0, 10, (count, 22))
    rows[:8] += rumble * rng.normal(size=(8, 1))
    found = mean_chip(rows.astype(np.float32).ravel(), CHIPS[-count:], np.full((1, 22), 22**-0.5))
    assert found / found.max() == pytest.approx(response, abs=0.03)


@pytest.mark.parametrize("symbols", [7, 15])
def test_word_scores_are_standard_normal_on_noise_of_any_colour(symbols):
    noise = np.random.default_rng(1).normal(0, 999, 500 * 32 * symbols)
    for audio in (noise, np.convolve(noise, [1, 1, 1], "same")):
        scores = [word_scores(word, *CONTROL.filters) for word in audio.astype(np.float32).reshape(500, -1)]
        assert np.std(scores) == pytest.approx(1, abs=0.07)


@given(SEEDS, st.sampled_from(Message), st.integers(7 * 32, 600))
def test_a_word_is_read_from_any_long_enough_beginning(seed, message, samples):
    audio = np.pad(CONTROL.waves[message], (0, 120))[:samples] + np.random.default_rng(seed).normal(0, 300, samples)
    scores = word_scores(audio.astype(np.float32), *CONTROL.filters)
    assert scores[message] > 6
    assert scores[message] > sorted(scores)[-2] + 2


ONES = np.ones((32, 32), np.float32)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (correlate, (ONES[0, :5], ONES[0])),
        (word_scores, (ONES[0], ONES, ONES)),
        (mean_chip, (ONES[0], CHIPS, np.ones((1, 22)))),
        (windows, (ONES.ravel(), ONES[0])),
        (gate, (ONES, ONES, ONES[0], 1, 2, 1)),
        (gate, (ONES, np.tile(ONES, 6), ONES[0], 1, 33, 1)),
    ],
)
def test_arrays_that_do_not_fit_are_refused(kernel, arguments):
    with pytest.raises(ValueError, match=r"expected|taps"):
        kernel(*arguments)
