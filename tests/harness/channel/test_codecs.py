"""The simulated line's codecs."""

import numpy as np
import pytest

from harness.channel.codecs import open_codec
from harness.channel.remembered import CodecMemory, RememberedCodec
from modem.phy.waveforms import Message, link_message, tone
from tests.support import through


@pytest.mark.parametrize("codec", ["amr-12.2", "gsm-fr"])
def test_codecs_conceal_lost_frames(codec):
    steady = tone(400, 32000)
    clean, lossy = (through(steady, codec=codec, frame_loss=loss)[4000:] for loss in (0, 0.1))
    levels = lossy.reshape(-1, 160).std(axis=1)
    assert not np.array_equal(clean, lossy)
    assert np.percentile(levels, 3) > 500


def test_a_remembered_codec_gives_what_the_real_one_does():
    memory = CodecMemory("amr-5.9")
    for values in ("001", "001", "012", "0011"):
        frames = np.concatenate([link_message(Message(int(value))) for value in values]).reshape(-1, 160)
        real, remembered = open_codec("amr-5.9"), RememberedCodec(memory)
        assert all(np.array_equal(real.carry(frame, False), remembered.carry(frame, False)) for frame in frames)
    assert memory.frames < 120
