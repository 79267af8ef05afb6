import numpy as np
import pytest
import soundfile

from harness.channel.codecs import CLASSIC_CODECS, open_codec
from harness.channel.remembered import CodecMemory, RememberedCodec
from harness.cli import demo
from modem.audio.amr import CodecMissingError
from modem.phy.waveforms import Message, link_message, tone
from tests.support import sent, through


@pytest.mark.parametrize("codec", CLASSIC_CODECS)
def test_closed_loop(ecall, codec):
    number = CLASSIC_CODECS.index(codec)
    flags = ["--codec", codec, "--calls", 2, "--delay-ms", 27.1 * number, *["--pull"] * (number % 2)]
    result = ecall("simulate", *flags, "--json").json
    assert (result["calls"], result["delivered"], result["wrong"], result["tables"]) == (2, 2, 0, "lab")
    assert 2 < result["connect_to_msd_s"]["p50"] <= result["connect_to_msd_s"]["max"] < 5


def test_the_seed_alone_decides(ecall):
    def run(seed, workers):
        return ecall("simulate", "--calls", 12, "--frame-loss", 0.1, "--seed", seed, "--workers", workers).out

    assert run(5, 1) == run(5, 2) != run(6, 1)


def test_a_dead_line_exits_1(ecall):
    outcome = ecall("simulate", "--calls", 1, "--frame-loss", 1, "--json")
    assert (outcome.status, outcome.json["delivered"], outcome.json["connect_to_msd_s"]["mean"]) == (1, 0, None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--codec", "opus"], "amr-12.2"), (["--frame-loss", 20], "0 to 1"), (["--delay-ms", "nan"], "delay_ms")],
)
def test_bad_settings(ecall, flags, cause):
    assert ecall("simulate", *flags).refused(cause)


def test_demo(ecall, monkeypatch):
    text = ecall("demo").out
    assert all(word in text for word in ("SEND", "START", "sync", "RV0", "higher-layer ACK", "ECALLEXAMPLE02020"))

    def missing(name):
        raise CodecMissingError("install it with: sudo apt install libopencore-amrnb0")

    monkeypatch.setattr(demo, "open_codec", missing)
    outcome = ecall("demo", "--json")
    assert (outcome.json["codec"], outcome.json["delivered"]) == ("alaw", True) and "apt install" in outcome.err


def test_modulate_writes_nothing_before_the_sync_frame(ecall, tmp_path):
    assert ecall("modulate", "--msd", "0xAB", "--rvs", 2, "-o", tmp_path / "out.wav").status == 0
    assert np.array_equal(soundfile.read(tmp_path / "out.wav", dtype="int16")[0], sent(b"\xab", lead=0)[:-2400])


@pytest.mark.parametrize("codec", ["amr-12.2", "gsm-fr"])
def test_codecs_conceal_lost_frames(codec):
    steady = tone(400, 32000)
    clean, lossy = (through(steady, codec=codec, frame_loss=loss)[4000:] for loss in (0, 0.1))
    levels = lossy.reshape(-1, 160).std(axis=1)
    assert not np.array_equal(clean, lossy) and np.percentile(levels, 3) > 500


def test_a_remembered_codec_gives_what_the_real_one_does():
    memory = CodecMemory("amr-5.9")
    for values in ("001", "001", "012", "0011"):
        frames = np.concatenate([link_message(Message(int(value))) for value in values]).reshape(-1, 160)
        real, remembered = open_codec("amr-5.9"), RememberedCodec(memory)
        assert all(np.array_equal(real.carry(frame, False), remembered.carry(frame, False)) for frame in frames)
    assert memory.frames < 120


def test_delay_gain_and_noise_are_as_asked():
    click = np.zeros(8000, np.int16)
    click[10] = 20000
    out = through(click, codec="none", delay_ms=37.5, gain_db=-6.0206)
    assert (out.argmax(), out.max()) == (310, 10000)
    assert through(0 * click, codec="none", delay_ms=0, snr_db=0).std() == pytest.approx(4195, rel=0.03)
