"""Finding a burst that is off tune, among others of its kind."""

import numpy as np
import pytest

from psap.locate import gsm, is54
from psap.locate.arrival import Reference
from psap.locate.carrier import tuned
from psap.locate.search import Search


def on_air(reference, length_s, rate_hz, offset_hz, rng):
    clean = reference.waveform(np.arange(round(length_s * rate_hz)) / rate_hz - 20 * reference.symbol_s)
    return tuned(clean, rate_hz, -offset_hz) + 0.07 * rng.standard_normal((len(clean), 2)) @ [1, 1j]


@pytest.mark.parametrize("code", range(8))
def test_a_busy_carrier_far_off_tune_gives_only_its_own_code(code):
    rng = np.random.default_rng(code)
    slots = rng.integers(2, size=(100, 156), dtype=np.uint8)
    slots[:, gsm.TRAINING], slots[:, :3], slots[:, 145:148], slots[:, 148:] = gsm.training_bits(code), 0, 0, 1
    samples = on_air(gsm.gmsk(slots.ravel()), 0.057, 5e5, offset_hz := rng.uniform(-29e3, 29e3), rng)
    found = [Search("gsm", "whole-burst", each, 1, None).arrival(samples, 5e5) for each in range(8)]
    assert [bool(each) for each in found] == [each == code for each in range(8)]
    arrival, carrier_hz = found[code]
    assert abs(arrival.delay_s - 20 * gsm.BIT_S) < 4 * arrival.sigma_s < 2e-7
    assert abs(carrier_hz - offset_hz) < 600


@pytest.mark.parametrize("slot", range(1, 7))
def test_is54_and_a_reference_off_tune_and_among_their_kind(slot):
    rng = np.random.default_rng(slot)
    data, other = (rng.choice([1, 3, -1, -3], 160).tolist() for _ in range(2))
    signal = is54.dqpsk([*data[:40], *is54.SYNC_WORDS[slot - 1], *data[40:]])
    samples, stranger = (on_air(each, 0.008, 2e5, 7000 * (slot - 3), rng) for each in (signal, is54.dqpsk(other)))
    found = [Search("is54-sync", "correlator", each, 1, None).arrival(samples, 2e5) for each in range(1, 7)]
    assert [bool(each) for each in found] == [each == slot for each in range(1, 7)]
    assert found[slot - 1][0].delay_s == pytest.approx(60 * is54.SYMBOL_S, abs=2e-6)
    search = Search("gsm", "correlator", 0, 1, Reference.from_samples(signal.waveform(np.arange(900) / 2e5), 2e5))
    assert search.arrival(samples, 2e5)[0].delay_s == pytest.approx(20 * is54.SYMBOL_S, abs=1e-6)
    assert search.arrival(stranger, 2e5) is None
