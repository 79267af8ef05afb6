"""`ecall modulate`."""

import numpy as np
import soundfile

from tests.support import sent


def test_modulate_writes_nothing_before_the_sync_frame(ecall, tmp_path):
    assert ecall("modulate", "--msd", "0xAB", "--rvs", 2, "-o", tmp_path / "out.wav").status == 0
    assert np.array_equal(soundfile.read(tmp_path / "out.wav", dtype="int16")[0], sent(b"\xab", lead=0)[:-2400])
