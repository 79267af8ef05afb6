"""The learned demodulator, the codec's framing that it finds, and its training."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harness.channel.line import Line, LineSettings
from harness.training.__main__ import features_of
from harness.training.examples import heard_blocks
from harness.training.fit import RUN_SYMBOLS, forward
from harness.training.templates import fit_templates
from modem.phy import learned, network
from modem.phy.framing import CLUES, Pitch, place_chances
from modem.phy.frontend import FrontEnd
from modem.phy.learned import Demodulator, shipped_weights
from modem.phy.transmission import Transmission
from modem.phy.waveforms import FAST, ROBUST, SYNC_SAMPLES, uplink

SYMBOLS = np.random.default_rng(1).integers(8, size=(1, 460), dtype=np.uint8)


def heard_with(codec, mode=FAST, lead=800, **faults):
    line = Line(LineSettings(codec, 20, **faults), np.random.default_rng(lead))
    demodulator = Demodulator(mode)
    front_end = FrontEnd(uplink=True, demodulator=lambda _: demodulator)
    for frame in line.carry_all(np.pad(uplink(SYMBOLS, mode), (lead, 0))).astype(np.float32).reshape(-1, 160):
        front_end.push(frame)
    return line, demodulator, front_end


def demodulated(codec, mode=FAST, lead=800):
    """Where the frames were found, less where they are, and the information in each block of 150 symbols."""
    line, demodulator, front_end = heard_with(codec, mode, lead)
    place = demodulator.knowledge.place
    bits = 3 + np.log2(front_end.transmission.learned[np.arange(450), SYMBOLS[0, :450]])
    true_place = line.framing_samples + lead + SYNC_SAMPLES
    return None if place is None else (place - true_place) % 160, bits.reshape(3, -1).mean(1)


@pytest.mark.parametrize(("codec", "mode"), [("amr-4.75", FAST), ("amr-5.15", FAST), ("amr-4.75", ROBUST)])
def test_the_codecs_frames_are_found_to_the_sample(codec, mode):
    assert [demodulated(codec, mode, lead)[0] for lead in range(800, 808)].count(0) >= 7


@pytest.mark.parametrize("codec", ["alaw", "amr-12.2", "gsm-fr"])
def test_a_clean_line_is_spared_the_search(codec):
    place_error, bits = demodulated(codec)
    assert place_error is None
    assert bits.min() > 2.9


def test_the_first_block_gains_from_framing_that_is_found_after_it(monkeypatch):
    def mean_bits():
        return np.mean([demodulated("amr-4.75", lead=lead)[1] for lead in range(800, 830)], axis=0)

    read_again = mean_bits()
    monkeypatch.setattr(Transmission, "_read_a_stale_run", lambda _: None)
    assert read_again.mean() > 2.3
    assert read_again[0] > mean_bits()[0] + 0.01


@given(st.integers(20, 143), st.floats(0.9, 1.1), st.integers(0, 39), st.integers(0, 2**32))
def test_audio_that_repeats_itself_is_all_copied(lag, gain, place, seed):
    period = np.random.default_rng(seed).normal(0, 3000, lag)
    audio = np.concatenate([period * gain**turn for turn in range(600 // lag + 1)]).astype(np.float32)
    pitch = Pitch.of(audio)
    assert not np.any(pitch.lag[182:] % lag)
    assert pitch.share[182:].min() > 0.999
    assert pitch.copied(place)[182:] == pytest.approx(audio[182:], rel=1e-3, abs=1)


@given(arrays(np.float32, st.integers(0, 500), elements=st.floats(width=32)))
def test_the_pitch_search_stays_in_range_on_any_samples(audio):
    pitch = Pitch.of(audio)
    assert not pitch.lag[:182].any()
    assert np.all((pitch.lag[182:] >= 20) & (pitch.lag[182:] <= 143))
    assert np.all((pitch.gain >= 0) & (pitch.gain <= 2) & (pitch.share >= 0) & (pitch.share <= 1))


def test_templates_are_learnt_from_planted_patterns():
    rng = np.random.default_rng(1)
    patterns, kinds, places = rng.normal(size=(2, CLUES, 160)), rng.integers(2, size=300), rng.integers(160, size=300)
    clues = np.array([np.roll(patterns[kind], -place, axis=1) for kind, place in zip(kinds, places, strict=True)])
    clues += rng.normal(0, 3, clues.shape)
    chances = place_chances(np.fft.rfft(fit_templates(clues[:200], kinds[:200], places[:200])), clues[200:])
    assert np.array_equal(chances.reshape(100, -1).argmax(axis=1), (160 * kinds + places)[200:])


@pytest.mark.parametrize(("codec", "is_poor"), [("amr-4.75", True), ("amr-5.15", True), ("amr-7.95", False)])
def test_the_large_network_runs_only_on_a_poor_line(codec, is_poor):
    assert heard_with(codec)[1].knowledge.is_poor == is_poor


def test_the_large_network_reads_more_of_a_codec_that_it_has_not_learnt(monkeypatch):
    def mean_bits():
        return np.mean([demodulated("amr-5.15", lead=lead)[1] for lead in range(800, 830)])

    with_it = mean_bits()
    monkeypatch.setattr(learned, "POOR_LINE_BITS", 0)
    assert with_it > mean_bits() + 0.03


@pytest.mark.parametrize("faults", [{"transcode": "amr-5.15"}, {"frame_loss": 0.2}], ids=["two codecs", "lost frames"])
def test_its_memory_of_the_line_keeps_it_from_being_too_sure(monkeypatch, faults):
    def bits_read_and_claimed():
        heard = (heard_with("amr-5.15", lead=lead, **faults)[2].transmission for lead in range(800, 812))
        rows = np.array([each.learned[150:450] for each in heard if each and each.has_sync_frame])
        read = 3 + np.log2(rows[:, np.arange(300), SYMBOLS[0, 150:450]])
        return read.mean(), 3 + (rows * np.log2(rows)).sum(axis=2).mean()

    read, claimed = bits_read_and_claimed()
    monkeypatch.setattr(network.LineMemory, "add", lambda *_: None)
    read_without, claimed_without = bits_read_and_claimed()
    assert read > read_without + 0.02
    assert abs(claimed - read) < 0.15 < claimed_without - read_without


def test_a_long_gap_does_not_spoil_the_memory_of_the_line(monkeypatch):
    def bits_after_the_gap():
        heard = (heard_with("amr-4.75", lead=lead, gaps=((0.62, 1.2),))[2].transmission for lead in range(800, 816))
        return np.mean([3 + np.log2(each.learned[np.arange(310, 450), SYMBOLS[0, 310:450]]) for each in heard])

    with_the_rule = bits_after_the_gap()
    monkeypatch.setattr(learned, "SILENT_SHARE", 0)
    assert with_the_rule > bits_after_the_gap() + 0.02


def test_the_network_listens_as_it_is_trained(monkeypatch):
    torch = pytest.importorskip("torch", reason="it needs the training extra")
    monkeypatch.setattr(network, "LINE_MEMORY_SYMBOLS", np.inf)
    weights = shipped_weights(learned.LARGE)
    inputs = np.array([features_of(block, shipped_weights("fast")["templates"]) for block in heard_blocks(FAST, 1, 0)])
    trained = forward({name: torch.tensor(each) for name, each in weights.items()}, torch.tensor(inputs))
    memory = network.LineMemory()
    for block, expected in zip(inputs, trained.numpy(), strict=True):
        logits = network.Network(weights).logits(block, memory, new_symbols=len(expected))
        # In training, only a block's last run is read with a memory of the whole block.
        assert logits[-RUN_SYMBOLS:] == pytest.approx(expected[-RUN_SYMBOLS:], abs=0.05)
