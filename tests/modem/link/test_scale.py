"""Samples from -1 to 1 get one warning, and a quiet line gets none."""

import warnings

import numpy as np
import pytest

from modem import PsapModem, Receiver
from tests.support import LAB, sent


def warnings_of(modem, audio):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        listener = modem(LAB)
        for block in np.array_split(audio, 50):
            listener.process(block)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("modem", [Receiver, PsapModem])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_samples_on_the_unit_scale_warn_once(modem, kind):
    (warning,) = warnings_of(modem, (sent() / 32768).astype(kind))
    assert "32768" in warning


@pytest.mark.parametrize(
    "audio",
    [sent(), sent().astype(float), np.zeros(8000), np.random.default_rng(1).normal(0, 0.2, 8000).astype(np.float32)],
    ids=["whole numbers", "floats", "silence", "a quiet line"],
)
def test_the_right_scale_never_warns(audio):
    assert warnings_of(Receiver, audio) == []
