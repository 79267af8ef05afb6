"""Symbols are found again after samples were lost or inserted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from modem.link.events import SyncHeard
from modem.phy import transmission
from modem.phy._alignment import align
from modem.phy._repeats import repeats
from modem.phy.frontend import FrontEnd
from modem.phy.learned import demodulator_for
from modem.phy.slips import MARGIN_SAMPLES, find_stretches
from modem.phy.waveforms import FAST, MODES, SYNC_SAMPLES
from tests.modem.phy.blocks import HEARD_SAMPLES, RANDOM, SEEDS, block_of, msd_time
from tests.support import heard, sent, through


def every_path(odds, jumps, size, before, after):
    """The chances that `align` should give, from the model's matrix of transitions."""
    offsets = len(before)
    distances = np.arange(offsets) - np.arange(offsets)[:, None]
    skip = np.where(distances >= 0, 0.01 * 0.009 * 0.991**distances, 0)
    earlier, stay, none = np.eye(offsets, k=-size), np.eye(offsets), np.zeros((offsets, offsets))
    count = (len(odds) - offsets) // size + 1
    reads = [odds[n * size :][:offsets, None] * np.hstack([stay + 0.13 * skip, 0.87 * skip]) for n in range(count)]
    steps = [np.vstack([read, np.hstack([0.13 * earlier, 0.87 * earlier])]) for read in reads]
    leaps = [np.eye(2 * offsets) for _ in steps]
    for n, leap in enumerate(leaps):
        for offset, length in enumerate(jumps[n * size :][:offsets]):
            if 0 < length < offsets - offset:
                leap[offset, offset + length] = 3
    ahead = [np.concatenate([before, none[0]])]
    behind = [np.concatenate([after, none[0]])]
    for n in range(count):
        ahead.append(ahead[-1] @ leaps[n] @ steps[n])
        behind.insert(0, leaps[-1 - n] @ steps[-1 - n] @ behind[0])
    reading = [(ahead[n] @ leaps[n]) * (steps[n] @ behind[n + 1]) for n in range(count)]
    return np.array(reading)[:, :offsets] / (ahead[0] @ behind[0])


@given(SEEDS, st.integers(1, 4), st.integers(1, 12))
def test_the_alignment_sums_every_path(seed, size, count):
    rng = np.random.default_rng(seed)
    odds, before, after = (np.exp(rng.uniform(-4, 4, n)).astype(np.float32) for n in (9 + size * (count - 1), 9, 9))
    jumps = np.where(rng.random(len(odds)) < 0.2, rng.integers(-2, 12, len(odds)), 0).astype(np.intc)
    expected = every_path(odds, jumps, size, before, after)
    assert align(odds, jumps, size, before, after, 0) == pytest.approx(expected, abs=1e-4)


@given(SEEDS, st.integers(20, 128), st.integers(40, 100))
def test_a_repeated_period_is_found_with_its_length(seed, length, fours):
    audio = np.random.default_rng(seed).normal(0, 1000, 800)
    at = 4 * fours
    ramp = np.arange(length) / length
    repeated = (1 - ramp) * audio[at : at + length] + ramp * audio[at - length : at]
    lengths, errors = repeats(np.insert(audio, at, repeated).astype(np.float32), 1e6, 20, 128, 0.04)
    assert (errors.argmin(), lengths[at]) == (at, length)
    assert not repeats(audio.astype(np.float32), 1e6, 20, 128, 0.04)[0].any()


@pytest.mark.parametrize("lengths", [(20, 9, 8), (21, 9, 9), (5, 9, 9)])
def test_the_alignment_refuses_arrays_that_do_not_fit(lengths):
    odds, before, after = (np.ones(length, np.float32) for length in lengths)
    with pytest.raises(ValueError, match="expected odds"):
        align(odds, np.zeros(len(odds), np.intc), 11, before, after, 0)


@given(
    st.sampled_from(MODES), SEEDS, st.integers(40, 110), st.integers(-120, 120).filter(lambda n: n % 4 and abs(n) > 2)
)
def test_a_slip_is_found_where_it_is(mode, seed, symbol, samples):
    block, at = block_of(mode, seed), symbol * mode.symbol_samples
    slipped = np.concatenate([block[:at], np.zeros(max(samples, 0)), block[at + max(-samples, 0) :]])
    audio = np.pad(slipped, (MARGIN_SAMPLES, MARGIN_SAMPLES - samples)).astype(np.float32)
    unmoved, (stretch,) = find_stretches(audio, mode, samples)
    assert unmoved[: symbol - 8].min() > 0.9
    assert unmoved[symbol + 8 :].max() < 0.1
    late = {*stretch.symbols[(stretch.slots == stretch.symbols) & (stretch.chances > 0.5)]}
    assert stretch.offset_samples == samples
    assert late >= {*range(symbol + 16, 145)}


@given(
    st.sampled_from(MODES), arrays(np.float32, 160 + 2 * MARGIN_SAMPLES, elements=HEARD_SAMPLES), st.integers(-999, 999)
)
def test_any_audio_gives_each_symbol_shares_of_at_most_one(mode, audio, moved):
    total, stretches = find_stretches(audio, mode, moved)
    for stretch in stretches:
        total += np.bincount(stretch.symbols, stretch.chances, len(total))
    assert np.all((total >= 0) & (total < 1.001))


@pytest.mark.parametrize("slips", [((30, 37), (100, 50)), ((40, -45), (90, 70), (130, -10))])
def test_several_slips_in_one_block_cost_less_than_an_rv(slips):
    first = 800 + SYNC_SAMPLES + FAST.block_start(1)
    audio = through(sent(RANDOM, 3), delay_ms=0, slips=tuple(((first + 16 * n) / 8000, by) for n, by in slips))
    assert msd_time(audio) < 2.25


def test_slips_that_cancel_are_found_on_a_line_that_has_slipped():
    slips = ((0.55, 30), (0.9, -37), (1.0, 37))
    assert msd_time(through(sent(RANDOM, 3), codec="alaw", delay_ms=0, slips=slips)) < 1.95


def test_a_jitter_buffer_that_stretches_time():
    times = [msd_time(through(sent(RANDOM, 5), seed, delay_ms=20, stretches_per_s=3)) for seed in range(12)]
    assert np.mean(times) < 2


def test_the_decoder_settles_which_symbols_lie_between_two_slips(monkeypatch):
    lines = [through(sent(RANDOM, 5), seed, delay_ms=20, stretches_per_s=3) for seed in range(24)]
    trying = sum(map(msd_time, lines))
    monkeypatch.setattr(transmission, "likeliest_choices", lambda doubts: [])
    assert trying < sum(map(msd_time, lines)) - 0.4


@given(st.lists(st.tuples(st.floats(0.2, 0.37), st.integers(-160, 160)), min_size=2, max_size=2))
def test_two_slips_in_the_preamble_lose_no_sync(slips):
    audio = through(sent(RANDOM, 3), delay_ms=20, slips=tuple(sorted(slips)))
    assert any(isinstance(event, SyncHeard) and event.start_sample < 1400 for event in heard(audio))
    assert msd_time(audio) < 2.4


def test_a_block_that_was_moved_by_whole_symbols_unseen_is_left_out():
    slips = ((0.4, 30), (0.82, -16), (1.1, 16))  # the last two cancel, and leave every pulse on the grid
    assert msd_time(through(sent(RANDOM, 3), codec="alaw", delay_ms=0, slips=slips)) < 2.1


@pytest.mark.parametrize(("codec", "stays_poor"), [("amr-12.2", False), ("amr-4.75", True)])
def test_slips_do_not_make_a_good_line_poor_nor_a_poor_one_good(codec, stays_poor):
    front_end = FrontEnd(uplink=True, demodulator=demodulator_for)
    audio = through(sent(RANDOM, 1), codec=codec, delay_ms=20, slips=((0.5, 38), (0.9, -22)))
    for frame in audio[:9600].astype(np.float32).reshape(-1, 160):
        front_end.push(frame)
    assert front_end.transmission.has_slipped
    assert front_end.transmission._reader.knowledge.is_poor == stays_poor
