import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.fec._soft import evidence
from modem.fec.sizes import CODE_BITS
from tests.modem.fec.symbols import CODE, noisy_symbols


@given(st.integers(0, 2**32), st.integers(0, 3680), st.floats(0, 1), st.booleans())
def test_evidence_is_the_log_odds_against_the_symbols_that_share_the_known_bits(seed, count, known_share, is_right):
    rng = np.random.default_rng(seed)
    payload = rng.bytes(140)
    heard = noisy_symbols(payload, count, 0.4, rng)
    codeword = CODE.encode(payload if is_right else rng.bytes(140))
    known = (rng.random(CODE_BITS) < known_share).astype(np.uint8)
    symbols = codeword[heard.positions] @ [4, 2, 1]
    is_rival = (np.arange(8) ^ symbols[:, None]) & (known[heard.positions] @ [4, 2, 1])[:, None] == 0
    by_chance = (heard.likelihoods * is_rival).sum(axis=1) / is_rival.sum(axis=1)
    expected = np.log2(heard.likelihoods[np.arange(count), symbols] / by_chance).sum()
    assert evidence(heard.likelihoods, heard.positions, codeword, known) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("position", [-1, CODE_BITS])
def test_a_position_outside_the_code_is_refused(position):
    bits = np.zeros(CODE_BITS, np.uint8)
    with pytest.raises(ValueError, match="outside"):
        evidence(np.ones((1, 8), np.float32), np.array([[0, 1, position]], np.int16), bits, bits)
