"""`ecall decode` on recordings as people have them."""

import csv

import numpy as np
import pytest
import soundfile

from tests.support import EXAMPLE, FIXTURES, sent

AWKWARD = FIXTURES / "awkward"


def test_a_folder_of_pbx_files_and_its_summary(ecall, tmp_path):
    outcome = ecall("decode", AWKWARD, "--json", "--csv", tmp_path / "all.csv")
    assert [line["msd"]["vin"] for line in outcome.lines] == 6 * ["ECALLEXAMPLE02020"]
    assert "tsc0.cf32" in outcome.err
    rows = list(csv.DictReader((tmp_path / "all.csv").open(encoding="utf-8-sig")))
    assert [bool(row["problem"]) for row in rows] == [*6 * [False], True]


def test_a_window_an_expected_msd_and_no_padding(ecall, tmp_path):
    path = tmp_path / "a $x^$ \u4e8b\udcff.wav"
    with path.open("wb") as stream:
        soundfile.write(stream, np.concatenate([sent(b"\1"), np.zeros(16000, np.int16), sent()]), 8000, format="WAV")
    assert ecall("decode", path, "--window", 5, 9, "--json").json["start_s"] == pytest.approx(5.4, abs=0.01)
    outcome = ecall("decode", path, "--expect", EXAMPLE.hex(), "--plot", tmp_path, "--csv", tmp_path / "a.csv")
    assert outcome.status == 1
    assert "NOT the expected" in outcome.err
    assert "01 and 139 zero bytes" in outcome.out
    assert len(list(tmp_path.glob("*.png"))) == 1
