import contextlib
import itertools
import json

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from harness.channel.fading import ENVIRONMENTS, Dropouts, Rayleigh
from harness.channel.profiles import load_fading
from harness.trials.fading import rayleigh
from modem import EcallError
from modem.phy.waveforms import Message, link_message, tone
from tests.support import FIXTURES, through

PLANTED_MS = (20, 40, 60, 100, 540)


def analysed(ecall, folder, audio, tone_hz, *flags):
    soundfile.write(folder / "tone.wav", np.asarray(audio, np.int16), 8000)
    result = ecall("fading", folder / "tone.wav", "--tone", tone_hz, "--json", *flags).json
    return result, {level["level_db"]: level for level in result["levels"]}


def faded(fading, seconds, tone_hz=1500):
    gains = np.concatenate(list(itertools.islice(fading.gains(np.random.default_rng(1)), 50 * seconds)))
    return tone(tone_hz, len(gains)) * gains / 2


@pytest.mark.parametrize(("tone_hz", "codec"), [(500, "none"), (3500, "alaw"), (2500, "amr-12.2")])
def test_planted_fades_with_the_modem_and_silence_around(ecall, tmp_path, tone_hz, codec):
    signal = np.concatenate(
        [np.tile(link_message(Message.ACK), 5), np.zeros(16000), tone(tone_hz, 160000), np.zeros(24000)]
    )
    gaps = tuple((6 + 3 * n, 6 + 3 * n + ms / 1000) for n, ms in enumerate(PLANTED_MS))
    result, levels = analysed(
        ecall, tmp_path, through(signal.astype(np.int16), codec=codec, gaps=gaps, snr_db=30), tone_hz
    )
    assert (result["duration_s"], result["longest_fade_ms"]) == (pytest.approx(20, abs=0.1), pytest.approx(540, abs=3))
    figures = [levels[-10][key] for key in ("probability", "lcr_per_s", "afd_ms")]
    assert figures == pytest.approx([sum(PLANTED_MS) / 20000, len(PLANTED_MS) / 20, np.mean(PLANTED_MS)], rel=0.02)


def test_a_tone_that_is_never_clear_for_long(ecall, tmp_path):
    chopped = tone(800, 80000) * (np.arange(80000) % 800 < 560)
    level = analysed(ecall, tmp_path, np.pad(chopped, 16000), 800)[1][-10]
    assert (level["lcr_per_s"], level["afd_ms"]) == pytest.approx((10, 30), rel=0.05)


def test_against_the_closed_rayleigh_forms(ecall, tmp_path):
    result, levels = analysed(ecall, tmp_path, faded(Rayleigh(8), 240), 1500, "--plot", tmp_path / "plot.png")
    assert rayleigh(np.array(-10.0), 8)["lcr_per_s"] == pytest.approx(5.738, abs=0.001)
    for level_db, key in itertools.product((-15, -10, -5, 0), ("probability", "lcr_per_s", "afd_ms")):
        assert levels[level_db][key] == pytest.approx(rayleigh(np.array(float(level_db)), 8)[key], rel=0.08)
    assert result["doppler_hz"] == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_each_environment_measures_as_li_measured_it_and_fits_back(ecall, tmp_path, name):
    li = {"lab": (3.3, 39), "freeway": (2.2, 36), "urban": (3.6, 33), "rural": (3.0, 48)}[name]
    analysed(ecall, tmp_path, faded(ENVIRONMENTS[name], 300, 500), 500, "--fit", tmp_path / "fit.json")
    fitted = load_fading(str(tmp_path / "fit.json"))
    assert (fitted.fades_per_s, fitted.mean_fade_ms) == pytest.approx(li, rel=0.12)
    assert fitted.depth_db < -40


def test_a_measured_gain_replays(ecall, tmp_path):
    first, levels = analysed(ecall, tmp_path, faded(ENVIRONMENTS["rural"], 20), 1500, "--gain", tmp_path / "gain.json")
    again, replayed = analysed(ecall, tmp_path, faded(load_fading(str(tmp_path / "gain.json")), 60), 1500)
    assert replayed[-10]["lcr_per_s"] == pytest.approx(levels[-10]["lcr_per_s"], rel=0.08)
    assert again["longest_fade_ms"] == pytest.approx(first["longest_fade_ms"], abs=3)
    assert ecall("simulate", "--calls", 2, "--fading", tmp_path / "gain.json", "--json").json["delivered"] == 2


def test_no_tone_exits_1(ecall):
    assert ecall("fading", FIXTURES / "gsm610.wav", "--tone", 500).status == 1


@given(st.sampled_from(["kind", "fades_per_s", "depth_db", "version"]), st.floats() | st.text(max_size=3) | st.none())
def test_a_version_1_profile_opens_and_any_damage_gives_our_error(tmp_path_factory, key, value):
    assert load_fading("formats/fading-v1.json", FIXTURES) == Dropouts(3.0, 48, -60)
    path = tmp_path_factory.mktemp("profile") / "profile.json"
    path.write_text(json.dumps(json.loads((FIXTURES / "formats/fading-v1.json").read_text()) | {key: value}))
    with contextlib.suppress(EcallError):
        assert np.isfinite(next(load_fading(str(path)).gains(np.random.default_rng(1)))).all()
