"""The modem's signal is turned down, and nothing else is."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from modem.phy.waveforms import Message, link_message
from psap.lines.bridge.ducking import Ducking
from tests.modem.telephone.sip.far_end import frames_of
from tests.psap.tones import tone
from tests.support import ROOT, through


def loud_frames(audio):
    ducking = Ducking()
    heard = [ducking.for_people(frame, False) for frame in frames_of(np.asarray(audio, np.float32))]
    return sum(np.abs(frame).max() > 2500 for frame in heard)


@given(st.integers(0, 159), st.sampled_from(["alaw", "gsm-fr", "amr-12.2", "amr-4.75"]))
def test_at_most_the_first_two_frames_of_a_send_get_through(offset, codec):
    sends = np.pad(np.tile(link_message(Message.SEND), 3), (offset, 0))
    assert loud_frames(through(sends, codec=codec)) <= 2


@pytest.mark.parametrize("hz", [500, 800])
def test_a_horn_at_the_modems_pitch_is_heard(hz):
    assert loud_frames(tone(hz)) == 45


def test_speech_is_left_alone():
    speech = frames_of(soundfile.read(ROOT / "harness/rig/demo_caller.flac", dtype="int16")[0])
    assert loud_frames(speech.ravel()) == sum(np.abs(speech).max(axis=1) > 2500)
