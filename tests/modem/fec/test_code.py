import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harness.channel.call import random_payload
from modem import decode_msd, encode_msd
from modem.fec import _bits, _soft, _turbo
from modem.fec.acceptance import convincing
from modem.fec.code import padded
from modem.fec.conventions import kernel_positions
from modem.fec.harq import Attempt
from modem.fec.lab import CRC_TERMS
from modem.fec.layouts import layouts
from modem.fec.priors import field_model, short_msd_odds
from tests.modem.fec.symbols import confused_symbols, noisy_symbols
from tests.support import EXAMPLE, LAB, shared

CODE = LAB.code
any_payload = st.binary(min_size=1, max_size=140)
any_float = st.floats(width=32)


def test_encoder_and_interleaver_equal_itpp():
    example = json.loads(shared("outside/itpp_turbo_example.json").read_text())
    assert list(LAB.interleaver) == list(map(int, shared("outside/umts_interleaver_1148.txt").read_text().split()))
    codeword = CODE.turbo.encode(np.array(list(example["input_bits"]), np.uint8))
    assert "".join(map(str, codeword[kernel_positions("interlaced")])) == example["output_bits"]


@given(any_payload)
def test_the_block_divides_by_the_crc_polynomial(payload):
    block = int("".join(map(str, _bits.scramble(CODE.encode(payload)[:1148], CODE.scrambler))), 2)
    assert block >> 28 == int.from_bytes(padded(payload))
    while block.bit_length() > 28:
        block ^= sum(1 << term for term in CRC_TERMS) << block.bit_length() - 29
    assert block == 0


@given(any_payload, st.integers(0, 1147))
def test_the_crc_catches_a_flipped_bit(payload, place):
    bits = CODE.encode(payload)[:1148].copy()
    assert CODE.crc_passes(bits)
    bits[place] ^= 1
    assert not CODE.crc_passes(bits)


@given(any_payload, st.booleans())
def test_round_trip_through_noise(payload, iterative):
    heard = noisy_symbols(payload, 920, 0.42, np.random.default_rng(1))
    decoded = Attempt(CODE, heard).run(iterative)
    assert decoded.payload == padded(payload)
    assert decoded.raw_bit_errors > 100


@given(arrays(np.float32, 3456, elements=any_float), st.integers(0, 3))
def test_every_instruction_set_gives_the_same_ratios(ratios, iterations):
    results = [
        _turbo.TurboCode(LAB.next_state, LAB.parity, LAB.interleaver, name).decode(ratios, iterations)
        for name in _turbo.instruction_sets()
    ]
    assert len(results) > 1
    assert all(np.array_equal(results[0], other) for other in results)


@given(
    arrays(np.float32, st.tuples(st.integers(0, 40), st.sampled_from([8, 8, 7])), elements=any_float),
    st.integers(-2, 3458),
    arrays(np.float32, st.sampled_from([3456, 3456, 10]), elements=any_float),
)
def test_kernels_refuse_what_would_take_them_out_of_bounds(likelihoods, position, prior):
    positions = np.full((len(likelihoods), 3), position, np.int16)
    if likelihoods.shape[1] == 8 and len(prior) == 3456 and (0 <= position < 3456 or not len(positions)):
        _, posterior = CODE.turbo.decode_symbols(likelihoods, positions, prior, 2)
        assert np.isfinite(posterior).all()
    else:
        with pytest.raises(ValueError):
            CODE.turbo.decode_symbols(likelihoods, positions, prior, 2)


@given(arrays(np.float32, st.sampled_from([0, 1119, 3456]), elements=any_float))
def test_sums_over_any_soft_bits_are_bounded(ratios):
    assert 0 <= _soft.information_bits(ratios) <= len(ratios)
    if len(ratios) < 1120:
        with pytest.raises(ValueError):
            _soft.padding_odds(ratios, CODE.zero_signs)
    else:
        assert _soft.padding_odds(ratios, CODE.zero_signs).max() <= 1120 * np.log(2)


def test_padding_shortens_a_real_msd_but_is_not_required():
    rng = np.random.default_rng(3)
    early = noisy_symbols(EXAMPLE, 360, 0.2, rng)
    assert Attempt(CODE, early).run(True, True) is None
    assert Attempt(CODE, early, padding=True).run(True, True).payload == EXAMPLE
    otherwise = EXAMPLE[:38] + b"\xff" * 102
    assert Attempt(CODE, noisy_symbols(otherwise, 460, 0.2, rng), padding=True).run(True).payload == otherwise


@given(st.integers(0, 139), st.integers(1, 255))
def test_acceptance_rejects_a_wrong_msd_whose_crc_is_good(place, change):
    heard = noisy_symbols(EXAMPLE, 460, 0.25, np.random.default_rng(4))
    wrong = bytearray(EXAMPLE)
    wrong[place] ^= change
    assert convincing(CODE.encode(EXAMPLE), EXAMPLE, heard)
    assert not convincing(CODE.encode(bytes(wrong)), bytes(wrong), heard)


@pytest.mark.parametrize("top_bit_first", [True, False])
@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("fuels", [(), ("diesel",), ("gasoline", "lpg", "electric")])
def test_the_field_model_foretells_unheard_bits_of_what_the_encoder_writes(top_bit_first, version, fuels):
    payload = encode_msd(replace(decode_msd(EXAMPLE), version=version, propulsion=fuels))
    signs = (
        1
        - 2.0
        * np.unpackbits(np.frombuffer(padded(payload), np.uint8), bitorder="big" if top_bit_first else "little")[:312]
    )
    saved_bits = 0
    for unheard in np.arange(312) % 3 == np.arange(3)[:, None]:
        prior = field_model(top_bit_first).prior(np.where(unheard, 0, 9 * signs))
        saved_bits += np.sum(1 - np.log2(1 + np.exp(-prior * signs))[unheard])
    assert saved_bits > 50


@given(arrays(np.float32, 312, elements=st.floats(width=32, allow_nan=False)), st.integers(0, 311))
def test_the_field_model_is_bounded_and_never_tells_a_bit_its_own_value(ratios, place):
    prior = field_model(True).prior(ratios)
    ratios[place] = -ratios[place]
    assert np.abs(prior).max() < 7
    assert field_model(True).prior(ratios)[place] == pytest.approx(prior[place], abs=0.05)


def test_the_field_model_says_nothing_of_bytes_that_are_no_msd():
    assert np.abs(field_model(True).prior(np.random.default_rng(1).choice([-9.0, 9.0], 312))).max() < 0.01


def odds_by_the_book(bits):
    total = 1
    for chance, fields in layouts():
        odds, start = 1, 0
        for field in fields:
            of_field = max(0, 1 - sum(field.beginnings.values()))
            for pattern, weight in field.beginnings.items():
                if re.match(pattern.replace("?", "."), bits[start:]):
                    of_field += weight * 2 ** len(pattern.replace("?", ""))
            odds *= of_field
            start += field.width
        total += chance * (odds - 1)
    return total


@given(st.booleans(), st.sampled_from([1, 2, 3]), st.sets(st.integers(0, 311), max_size=4))
def test_the_odds_of_a_whole_msd_sum_every_layout(top_bit_first, version, wrong_bits):
    octets = np.frombuffer(padded(encode_msd(replace(decode_msd(EXAMPLE), version=version))), np.uint8)
    bits = np.unpackbits(octets)
    bits[list(wrong_bits)] ^= 1
    as_sent = bits if top_bit_first else bits.reshape(-1, 8)[:, ::-1].ravel()
    (log_odds,) = field_model(top_bit_first).log_odds(as_sent[None])
    assert log_odds == pytest.approx(np.log(odds_by_the_book("".join(map(str, bits)))))


def test_an_msd_is_far_likelier_than_other_bytes_of_its_length_which_are_as_likely_as_chance():
    other = np.random.default_rng(1).bytes(len(EXAMPLE.rstrip(b"\0")))
    candidates = np.array([CODE.encode(payload)[:1148] for payload in (EXAMPLE, other, 140 * b"\xa5")])
    real, short, full = short_msd_odds(CODE, candidates) / np.log(2)
    assert real > short + 40
    assert short == pytest.approx(8 * (140 - len(other)), abs=3)
    assert full == pytest.approx(0, abs=3)


def test_two_blocks_give_nearly_every_real_msd_on_a_clean_line():
    rng = np.random.default_rng(5)
    payloads = [padded(random_payload("real", rng)) for _ in range(40)]
    results = [Attempt(CODE, confused_symbols(each, 300, 0, rng), padding=True).run(True, True) for each in payloads]
    assert sum(result is not None for result in results) >= 37
    assert all(result.payload == payload for result, payload in zip(results, payloads, strict=True) if result)


@pytest.mark.parametrize(("payload", "too_few", "enough"), [(EXAMPLE, 270, 290), (140 * b"\xa5", 386, 387)])
def test_no_attempt_is_made_while_no_candidate_could_convince(payload, too_few, enough):
    for count, could in [(too_few, False), (enough, True)]:
        heard = confused_symbols(payload, count, 0, np.random.default_rng(1))
        assert Attempt(CODE, heard, padding=True).promising == could
    assert not convincing(
        CODE.encode(payload), payload, confused_symbols(payload, too_few, 0, np.random.default_rng(1))
    )
