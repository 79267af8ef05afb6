"""Headerless audio whose form is not given."""

import numpy as np
import pytest
import soundfile
import soxr

from tests.support import EXAMPLE, sent


@pytest.mark.parametrize(
    ("rate_hz", "subtype", "endian", "name"),
    [(16000, "PCM_16", "BIG", "s16be"), (8000, "ULAW", "FILE", "ulaw"), (44100, "FLOAT", "LITTLE", "f32le")],
)
def test_headerless_audio_of_unknown_form(ecall, tmp_path, rate_hz, subtype, endian, name):
    audio = soxr.resample(sent() / 40000, 8000, rate_hz)
    soundfile.write(tmp_path / "a.raw", audio, rate_hz, subtype, endian, "RAW")
    outcome = ecall("decode", tmp_path / "a.raw", "--expect", EXAMPLE.hex())
    assert outcome.status == 0
    assert f"--rate {rate_hz} --encoding {name}" in outcome.err


def test_what_was_assumed_is_said(ecall, tmp_path):
    (tmp_path / "a.pcm").write_bytes(np.random.default_rng(1).bytes(16000))
    assert "--rate 8000 --encoding s16le is assumed" in ecall("decode", tmp_path / "a.pcm").err
