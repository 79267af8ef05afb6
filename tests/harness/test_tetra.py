import contextlib
import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harness.iq import open_iq
from harness.tetra import bsch
from harness.tetra._loops import Loops, fir, viterbi
from harness.tetra.air import SILENT_SYMBOLS, as_bits
from harness.tetra.transmitter import as_cu8, downlink_bits, modulate, with_noise
from modem import EcallError
from tests.support import FIXTURES, shared

VECTORS = [
    (
        "000100000111010001000100000000000000000010000000000000110001",
        "011111110101111010111101000100101100000001000001101011001000"
        "110100011110110001101101011101101010001111110111011000101010",
        bsch.Sync(1, 4, 8, 34, 1, 1),
    ),
    (
        "000100000111000010000010000000000110011000001010011100110001",
        "110111110111111010110001010101100101101100110001100100001100"
        "011101010011010111110010111001111010101110101011001100000010",
        bsch.Sync(1, 4, 1, 1, 204, 1337),
    ),
]


RATE = 240_000


def cell(mcc=204, rate=RATE, slots=40, offset_hz=0, **options):
    return modulate(downlink_bits(mcc, 1337, 5, slots, np.random.default_rng(mcc)), rate, offset_hz, **options)


def survey(ecall, folder, signal, *flags, rate=RATE, snr_db=20):
    (folder / "band.cu8").write_bytes(as_cu8(with_noise(signal, rate, snr_db, np.random.default_rng(1))))
    return ecall("tetra", folder / "band.cu8", "--rate", rate, "--json", *flags)


@pytest.mark.parametrize(("information", "transmitted", "fields"), VECTORS)
def test_worked_vectors(information, transmitted, fields):
    assert np.array_equal(bsch.encode(as_bits(information)), as_bits(transmitted))
    assert bsch.Sync.of(bsch.decode(1 - 2.0 * as_bits(transmitted))) == fields


@given(arrays(np.uint8, 60, elements=st.integers(0, 1)), st.sets(st.integers(0, 119), max_size=4))
def test_soft_decoding_overrules_doubtful_bits(bits, wrong):
    ratios = 1 - 2.0 * bsch.encode(bits)
    ratios[list(wrong)] *= -0.1
    assert np.array_equal(bsch.decode(ratios), bits)


@given(arrays(np.float32, st.integers(0, 400).map(lambda n: 2 * n), elements=st.floats(width=32)), st.integers(0, 400))
def test_kernels_take_any_input_in_any_blocks(values, cut):
    samples, loops = values.view(np.complex64), Loops()
    whole, parts = Loops().process(samples)[1], [loops.process(part)[1] for part in (samples[:cut], samples[cut:])]
    assert np.isfinite(whole).all()
    assert np.array_equal(whole, np.concatenate(parts))
    with pytest.raises(ValueError) if len(samples) > 256 else contextlib.nullcontext():
        assert len(viterbi(values.reshape(-1, 2), *bsch.POLYNOMIALS)) == len(samples)


@given(st.integers(0, 40), st.integers(1, 40))
def test_the_fir_is_numpys_correlation(length, taps):
    values = np.random.default_rng(length).standard_normal(2 * length + taps, np.float32)
    samples, weights = values[taps:].view(np.complex64), values[:taps]
    expected = np.correlate(samples, weights) if length >= taps else np.zeros(0)
    assert fir(samples, weights) == pytest.approx(expected, abs=1e-4)


def test_the_outside_bits_hold_109_blocks():
    bits = np.fromfile(shared("outside/tetra/testnet_first2s.bits"), np.uint8)
    blocks = (bsch.decode(1 - 2.0 * slot[94:214]) for slot in bits[430:].reshape(-1, 510))
    found = [bsch.Sync.of(block) for block in blocks if block is not None]
    assert [(sync.mcc, sync.mnc, sync.colour_code) for sync in found] == 109 * [(1, 1, 1)]


@pytest.mark.parametrize(("fault", "offset_hz"), [("none", 5000), ("neighbour", -5000), ("echo", 2300), ("swap", 3700)])
def test_the_outside_bits_on_the_air(ecall, tmp_path, fault, offset_hz):
    rate, bits = 2_400_000, np.fromfile(shared("outside/tetra/testnet_first2s.bits"), np.uint8)
    signal = modulate(bits, rate, offset_hz, clock_ppm=50)
    if fault == "neighbour":
        signal += modulate(np.random.default_rng(1).permutation(bits), rate, offset_hz + 25_000, clock_ppm=50)
    signal = {"echo": signal + 0.6j * np.roll(signal, 100), "swap": 1j * signal.conj()}.get(fault, signal)
    found = survey(ecall, tmp_path, signal, rate=rate).json
    assert (found["mcc"], found["mnc"], found["colour_code"], found["iq_swapped"]) == (1, 1, 1, fault == "swap")
    assert 107 <= found["sync_bursts"] <= 109
    assert abs(found["frequency_error_hz"]) == pytest.approx(abs(offset_hz), abs=30)


def test_several_cells_with_their_figures(ecall, tmp_path):
    signal = cell(204, offset_hz=51_000) + 0.1 * cell(262, offset_hz=76_000) + cell(310, offset_hz=-100_000) / 2
    lines = survey(ecall, tmp_path, signal, "--plot", tmp_path / "plot.png", snr_db=40).lines
    assert [(line["mcc"], line["sync_bursts"], line["block_error_rate"]) for line in lines] == [
        (m, 20, 0) for m in (204, 310, 262)
    ]
    assert [line["level_dbfs"] - lines[0]["level_dbfs"] for line in lines] == pytest.approx([0, -6, -20], abs=0.5)
    assert lines[2]["evm_percent"] == pytest.approx(10, abs=2)
    assert (lines[0]["frame"], lines[0]["slot"]) == (10, 3)
    assert survey(ecall, tmp_path, signal, "--offset", -95_000).json["frequency_error_hz"] == pytest.approx(
        -5000, abs=30
    )
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.parametrize("kind", ["continuous", "discontinuous"])
def test_the_four_burst_types(ecall, tmp_path, kind):
    on_air = np.ones((40, 255), np.uint8)
    if kind == "discontinuous":
        on_air[:, SILENT_SYMBOLS[[0, 1, 2, 3, 5, 6, 7, 8]]] = 0
        on_air[2::4] = 0
    bursts = survey(ecall, tmp_path, cell(on_air=on_air.ravel())).json["bursts"]
    assert {name: count for name, count in bursts.items() if count} == {
        f"sync_{kind}": 20 if kind == "continuous" else 10,
        f"normal_{kind}": 20,
    }


def test_noise_and_other_signals_give_no_cell(ecall, tmp_path):
    other = modulate(np.random.default_rng(2).integers(2, size=200_000, dtype=np.uint8), RATE)
    for signal in (0 * other, other, np.exp(2j * np.pi * 2250 / RATE * np.arange(len(other)))):
        outcome = survey(ecall, tmp_path, signal, "--offset", 0)
        assert (outcome.status, outcome.out) == (1, "")


def test_formats_and_rates(ecall, tmp_path):
    def pairs(rate):
        return cell(rate=rate, slots=12).view(np.float32).reshape(-1, 2) / 4

    (pairs(1_024_000) * 32767).astype("<i2").tofile(tmp_path / "a.cs16")
    pairs(250_000).tofile(tmp_path / "b.cf32")
    soundfile.write(tmp_path / "c.wav", pairs(48_000), 48_000, "PCM_24")
    (pairs(100_000) * 32767).astype(">i2").tofile(tmp_path / "d.sigmf-data")
    meta = {"global": {"core:datatype": "ci16_be", "core:sample_rate": 1e5}, "captures": [{"core:frequency": 390e6}]}
    (tmp_path / "d.sigmf-meta").write_text(json.dumps(meta), "utf-16")
    for name, *flags in (("a.cs16", "--rate", "1.024M"), ("b.cf32", "--rate", "250e3"), ("c.wav",), ("d.sigmf-meta",)):
        found = ecall("tetra", tmp_path / name, *flags, "--json").json
        assert (found["mnc"], found["sync_bursts"]) == (1337, 6)
    assert found["frequency_hz"] == pytest.approx(390e6, abs=50)
    assert ecall("tetra", tmp_path / "a.cs16").refused("--rate")
    assert ecall("tetra", tmp_path / "c.wav", "--rate", 96000).refused("48000")
    command = [sys.executable, "-m", "harness", "tetra", "-", "--rate", str(RATE), "--json"]
    assert json.loads(subprocess.run(command, input=as_cu8(cell())[:-1], capture_output=True).stdout)["mcc"] == 204


@given(
    st.sampled_from(["core:datatype", "core:sample_rate", "core:num_channels"]),
    st.text(max_size=5) | st.floats(),
    st.binary(),
)
def test_any_sigmf_gives_samples_or_our_error(tmp_path_factory, key, value, data):
    folder = tmp_path_factory.mktemp("iq")
    meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 1e5, key: value}, "captures": value}
    (folder / "x.sigmf-meta").write_text(json.dumps(meta))
    (folder / "x.sigmf-data").write_bytes(data)
    with contextlib.suppress(EcallError), open_iq(folder / "x", None) as recording:
        assert recording.centre_hz is None
        assert all(np.isfinite(block).all() for block in recording.blocks)


AWKWARD = FIXTURES / "awkward"


def test_tetra_in_rf64(ecall):
    assert "9999" in ecall("tetra", AWKWARD / "tetra-rf64.wav").out
