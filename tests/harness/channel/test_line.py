"""The simulated line does what it is asked to."""

import numpy as np
import pytest

from harness.channel.codecs import CLASSIC_CODECS, CODECS
from tests.support import EXAMPLE, heard, payloads, sent, through


@pytest.mark.parametrize(
    "line",
    [
        *({"codec": codec, "frame_loss": 0.03} for codec in CODECS[len(CLASSIC_CODECS) :]),
        *({"codec": "gsm-fr", "ci_db": 5}, {"codec": "amr-4.75", "ci_db": 1}, {"stretches_per_s": 2}),
        *({"suppress_db": 15}, {"room_s": 0.2}, {"input_band_hz": (300, 3400)}, {"overdrive_db": 12}),
    ],
    ids=str,
)
def test_todays_lines_change_the_sound_and_deliver(line):
    signal = sent(rvs=3)
    audio = through(signal, **line)
    assert payloads(heard(audio)) == [EXAMPLE.ljust(140, b"\0")]
    assert not np.array_equal(audio, through(signal, codec=line["codec"] if "ci_db" in line else "amr-12.2"))


def test_the_radio_link_is_exact_when_clear_and_only_for_gsm(ecall):
    for codec in ("gsm-fr", "amr-4.75", "amr-12.2"):
        assert np.array_equal(through(sent(rvs=1), codec=codec, ci_db=60), through(sent(rvs=1), codec=codec))
    assert ecall("simulate", "--codec", "g729", "--ci-db", 7).refused("GSM's codecs")


def test_delay_gain_and_noise_are_as_asked():
    click = np.zeros(8000, np.int16)
    click[10] = 20000
    out = through(click, codec="none", delay_ms=37.5, gain_db=-6.0206)
    assert (out.argmax(), out.max()) == (310, 10000)
    assert through(0 * click, codec="none", delay_ms=0, snr_db=0).std() == pytest.approx(4195, rel=0.03)
