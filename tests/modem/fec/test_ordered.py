import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from modem.fec._ordered import OrderedSearch
from modem.fec._turbo import bit_ratios
from modem.fec.code import symbol_values
from modem.fec.sizes import CODE_BITS, INFO_BITS
from tests.modem.fec.symbols import CODE, confused_symbols, noisy_symbols

NOTHING = np.zeros(CODE_BITS, np.float32)
any_float = st.floats(width=32)


def searched(likelihoods, positions, prior=NOTHING, sets=16384, split=0):
    """With no help from iteration."""
    ratios = bit_ratios(likelihoods, positions) + prior
    search = OrderedSearch(likelihoods, positions, prior, ratios, ratios)
    search.solve(CODE.generator)
    return search.search(sets, split)


def test_it_fills_erasures_that_the_parity_determines():
    rng = np.random.default_rng(2)
    payload = rng.bytes(140)
    heard = confused_symbols(payload, 460, 0, rng)
    heard.likelihoods[rng.choice(460, 25, replace=False)] = 1 / 8
    _, candidates = searched(heard.likelihoods, heard.positions)
    assert CODE.payload(candidates[0]) == payload


@pytest.mark.parametrize("seed", range(5))
def test_a_symbol_that_is_one_of_two_values_takes_only_one_check(seed):
    rng = np.random.default_rng(seed)
    payload = rng.bytes(140)
    heard = confused_symbols(payload, 460, 160, rng)
    bits_in_doubt = np.abs(bit_ratios(heard.likelihoods, heard.positions)[heard.positions]) < 1
    assert bits_in_doubt.sum() > heard.positions.size - INFO_BITS
    _, candidates = searched(heard.likelihoods, heard.positions)
    assert payload in map(CODE.payload, candidates[:4])


def test_the_two_halves_find_four_mistakes_among_the_trusted_flips():
    rng = np.random.default_rng(3)
    payload = rng.bytes(140)
    symbols = CODE.symbols(payload)[0]
    likelihoods = np.eye(8, dtype=np.float32)[symbols] + 1e-5
    rows = rng.permutation(460)
    rivals = symbols ^ rng.integers(1, 8, 460)
    likelihoods[rows[:240], rivals[rows[:240]]] = 0.1
    likelihoods[rows[240:300], rivals[rows[240:300]]] = 0.05
    likelihoods[rows[300:304], rivals[rows[300:304]]] = 15
    likelihoods /= likelihoods.sum(axis=1, keepdims=True)
    positions = CODE.positions[:460]
    assert payload not in map(CODE.payload, searched(likelihoods, positions, sets=1)[1])
    assert payload in (
        CODE.payload(bits) for split in range(4) for bits in searched(likelihoods, positions, split=split)[1]
    )


@given(st.integers(0, 1000), st.integers(400, 600), st.integers(0, 100), st.integers(0, 6))
def test_the_costs_are_those_of_different_codewords_in_order(seed, count, repeated, split):
    """Also where symbols came twice, and where only a prior speaks of a bit."""
    rng = np.random.default_rng(seed)
    payload = rng.bytes(140)
    first, again = noisy_symbols(payload, count, 0.3, rng), noisy_symbols(payload, repeated, 0.3, rng)
    likelihoods = np.concatenate([first.likelihoods, again.likelihoods])
    positions = np.concatenate([first.positions, again.positions])
    prior = np.where(rng.random(CODE_BITS) < 0.02, 1 - 2.0 * CODE.encode(payload), 0).astype(np.float32)
    costs, candidates = searched(likelihoods, positions, prior, 2000, split)
    assert len({bits.tobytes() for bits in candidates}) == len(costs)
    assert np.all(np.diff(costs) >= 0)
    # Symbols that came once count whole, and the bits of the others one by one.
    by_bit = bit_ratios(likelihoods, positions) * np.isin(np.arange(CODE_BITS), again.positions) + prior
    once = np.arange(repeated, count)
    expected = []
    for codeword in map(CODE.turbo.encode, candidates):
        expected.append(codeword @ by_bit - np.log(likelihoods[once, symbol_values(codeword, positions[once])]).sum())
    assert np.diff(costs) == pytest.approx(np.diff(expected), abs=0.05)


def test_it_does_not_search_past_its_limit_of_checks():
    heard = noisy_symbols(b"x", 700, 0.3, np.random.default_rng(1))
    costs, candidates = searched(heard.likelihoods, heard.positions)
    assert costs.shape == (0,)
    assert candidates.shape == (0, INFO_BITS)


@given(
    arrays(np.float32, st.tuples(st.sampled_from([0, 5, 460]), st.sampled_from([8, 8, 8, 7])), elements=any_float),
    arrays(np.float32, st.sampled_from([CODE_BITS, CODE_BITS, CODE_BITS, 3]), elements=any_float),
    st.sampled_from([None, None, 0, -1, CODE_BITS]),
    st.integers(-5, 100_000),
    st.integers(-5, 100),
)
def test_any_input_gives_bits_or_a_value_error(likelihoods, ratios, position, sets, split):
    positions = CODE.positions[: len(likelihoods)].copy()
    if position is not None:
        positions[:1] = position
    if likelihoods.shape[1] != 8 or len(ratios) != CODE_BITS or np.isin(positions, [-1, CODE_BITS]).any():
        with pytest.raises(ValueError):
            OrderedSearch(likelihoods, positions, NOTHING, ratios, ratios)
        return
    for prior in (NOTHING, ratios):
        search = OrderedSearch(likelihoods, positions, prior, ratios, ratios[::-1].copy())
        search.solve(CODE.generator)
        assert np.isin(search.search(sets, split)[1], [0, 1]).all()
