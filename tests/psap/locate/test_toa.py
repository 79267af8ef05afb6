import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.studies.borsodi import two_paths
from harness.studies.gsm_toa import burst_errors, sequence_error
from harness.studies.radio import channels
from psap.locate import gsm, is54
from psap.locate.arrival import Reference, vertex

RNG = np.random.default_rng


def record(path, sent, delay_s, rate_hz, length_s, snr_db=40, seed=1, paths=((0, 0.3j),)):
    samples = channels.received(sent, paths, np.arange(round(length_s * rate_hz)) / rate_hz, snr_db, RNG(seed), delay_s)
    samples.astype(np.complex64).tofile(path)
    return samples


@given(st.floats(-1, 1), st.floats(0.1, 9))
def test_the_vertex_of_a_parabola(place, width):
    assert vertex(*(5 - width * (x - place) ** 2 for x in (-1, 0, 1))) == pytest.approx(place, abs=1e-9)


@pytest.mark.parametrize("code", range(8))
def test_training_sequences_have_a_flat_autocorrelation(code):
    signs = 1 - 2.0 * gsm.training_bits(code)
    assert np.correlate(signs, signs[5:21]).tolist() == [0] * 5 + [16] + [0] * 5


def test_gmsk_turns_a_quarter_each_bit_at_constant_size():
    for bits, sign in ((np.zeros(20, np.uint8), 1), (np.arange(20, dtype=np.uint8) % 2, -1)):
        wave = gsm.gmsk(bits).waveform(np.arange(5, 15) * gsm.BIT_S)
        assert np.allclose(wave[1:] / wave[:-1], sign * 1j)
        assert np.allclose(np.abs(wave), 1)


def test_the_bound_is_met_and_the_whole_burst_gains():
    errors, bounds = np.array([sequence_error(2, (100, 20, trial)) for trial in range(400)]).T
    assert np.mean(errors**2) / np.mean(bounds**2) == pytest.approx(1, abs=0.2)
    training, whole, two_slots = 10 * np.log10(
        np.mean(np.square([burst_errors(2, trial) for trial in range(150)]), axis=0)
    )
    assert 6 < training - whole < 9.5
    assert 1.8 < whole - two_slots < 4.2


def test_two_paths_50_ns_apart():
    correlator, scid, modified = np.median([two_paths(2, (20, trial)) for trial in range(15)], axis=0)
    assert correlator[0] > 20
    assert max(*scid[:2], *modified[:2]) < 5


def test_sigmf_recordings_to_a_position(ecall, tmp_path):
    stations, caller, rate = channels.ring_of_stations(5, 1500), np.array([300, -200]), 1e6
    bursts = [gsm.gmsk(channels.normal_burst(5, RNG(slot))) for slot in range(2)]
    for number, station in enumerate(stations):
        late_ns, path = 40_000 * number + 125, tmp_path / f"mast{number}.sigmf-data"
        delay_s = 4e-4 + np.linalg.norm([*(station - caller), 150 * number]) / 299792458 - late_ns * 1e-9
        slots = (
            record(path, burst, delay_s + n * (gsm.FRAME_S + 2e-6), rate, 6e-3, 45, n + 2 * number)
            for n, burst in enumerate(bursts)
        )
        (sum(slots) * np.exp(2j * np.pi * 300 * np.arange(6000) / rate)).astype(np.complex64).tofile(path)
        captures = [{"core:datetime": f"2026-06-01T12:00:00.{late_ns:09d}Z"}]
        meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": rate}, "captures": captures}
        path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    (tmp_path / "masts.csv").write_text(
        "station,x_m,y_m,height_m\n" + "\n".join(f"mast{n},{x},{y},{150 * n}" for n, (x, y) in enumerate(stations))
    )
    flags = ("--code", 5, "--slots", 2, "--stations", tmp_path / "masts.csv", "-o", tmp_path / "toa.csv")
    assert ecall("toa", *tmp_path.glob("*.sigmf-meta"), *flags).status == 0
    result = ecall("locate", tmp_path / "toa.csv", "--json").json
    assert (result["x_m"], result["y_m"]) == pytest.approx(tuple(caller), abs=2)


def test_each_row_and_column_of_the_stations_is_accounted_for(ecall, tmp_path):
    (masts := tmp_path / "masts.csv").write_text("station,x_m,y_m,sigma_ns\na,0,0,5\n,7,7,5\na,100,0,5\n")
    outcome = ecall("toa", "a.cf32", "--code", 0, "--stations", masts)
    assert outcome.status == 2
    assert "line 4: station a was somewhere else" in outcome.err
    assert "('sigma_ns') is not used" in outcome.err
    assert "line 3: it is not used" in outcome.err


@pytest.mark.parametrize(("signal", "within_ns"), [("is54-sync", 1500), ("is54-shortened", 80)])
@pytest.mark.parametrize("method", ["correlator", "scid", "modified-scid"])
def test_is54(ecall, tmp_path, signal, within_ns, method):
    steps = is54.shortened_burst_steps(4, 0xA5C)
    assert len(steps) + 3 + 3 + 22 == 162
    record(tmp_path / "a.cf32", is54.dqpsk([1, *steps]), 1.23456e-3 - is54.SYMBOL_S, 200e3, 8e-3)
    found = ecall(
        "toa", tmp_path / "a.cf32", "--rate", "200k", "--signal", signal, "--code", 4, "--method", method, "--json"
    )
    assert found.json["toa_ns"] == pytest.approx(1234560, abs=within_ns)


def test_a_given_reference_with_a_weaker_first_path(ecall, tmp_path):
    chips = np.convolve(np.repeat(RNG(1).choice([-1, 1], 200), 4), np.hanning(6)).astype(np.complex64)
    chips.tofile(tmp_path / "code.cf32")
    record(tmp_path / "a.cf32", Reference.from_samples(chips, 40e6), 2e-6, 40e6, 3e-5, paths=[(0, 0.4), (7e-8, 1j)])
    flags = ("--rate", "40M", "--reference", tmp_path / "code.cf32", "--method", "modified-scid", "--json")
    found = ecall("toa", tmp_path / "a.cf32", *flags).json
    assert [found["toa_ns"], *found["paths_ns"]] == pytest.approx([2000, 0, 70], abs=2)


def test_noise_gives_no_arrival_and_one_bad_file_stops_no_other(ecall, tmp_path):
    burst = gsm.gmsk(channels.normal_burst(0, RNG(1)))
    record(tmp_path / "noise.cf32", burst, 1, 1e6, 0.05)
    record(tmp_path / "good.cf32", burst, 0.02, 1e6, 0.05)
    assert ecall("toa", tmp_path / "noise.cf32", "--rate", 1e6, "--code", 0).status == 1
    outcome = ecall("toa", tmp_path / "none.cf32", tmp_path / "good.cf32", "--rate", 1e6, "--code", 0, "--json")
    assert outcome.refused("none.cf32")
    assert outcome.json["toa_ns"] == pytest.approx(2e7, abs=20)
