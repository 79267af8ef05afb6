"""The quick pace, between our two modems."""

import numpy as np
import pytest

from harness.channel.call import CallSettings, seeded_call
from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from modem.link.events import HigherLayerAckSent, MessageSent
from modem.phy.waveforms import MESSAGE_SAMPLES
from tests.support import LAB


def call(ivs="quick", psap="quick", number=0, pull=False, **line):
    settings = CallSettings(LineSettings(**line), pull, until_acknowledged=True, ivs_pace=ivs, psap_pace=psap)
    return seeded_call(LAB, "real", settings, 1, number)


@pytest.mark.parametrize("flags", [[], ["--pull"]])
def test_people_talk_after_four_seconds(ecall, flags):
    result = ecall("simulate", "--pace", "quick", "--calls", 4, "--workers", 1, "--json", *flags).json
    assert result["connect_to_msd_s"]["p50"] <= 1.7
    assert result["connect_to_voice_s"]["max"] <= 4.1
    assert (result["within_4_s"], result["acknowledged"]) == (1, 4)


@pytest.mark.parametrize("delay_ms", [0, 130, 300])
@pytest.mark.parametrize("pull", [False, True])
def test_a_quick_end_is_never_slower_with_a_standard_one(delay_ms, pull):
    paces = [(ivs, psap) for ivs in ("standard", "quick") for psap in ("standard", "quick")]
    standard, *others = (call(*each, pull=pull, delay_ms=delay_ms) for each in paces)
    for each in others:
        assert each.connect_to_msd_s <= standard.connect_to_msd_s
        assert each.connect_to_voice_s <= standard.connect_to_voice_s
        messages = [event for event in each.psap_events if isinstance(event, MessageSent | HigherLayerAckSent)]
        assert set(np.diff([event.at_sample for event in messages])) == {MESSAGE_SAMPLES}
        assert not each.restarts
        assert sum(isinstance(event, HigherLayerAckSent) for event in messages) == 5


@pytest.mark.parametrize(
    "number", [204, 598, 691, 279], ids=["a SEND as a fragment", "a side lobe", "no sync frame", "five ACKs lost"]
)
def test_fades_that_once_cost_a_whole_transmission(number):
    faded = call(number=number, fading=ENVIRONMENTS["rural"])
    assert faded.connect_to_msd_s < 4
    assert faded.connect_to_voice_s < 7


def test_most_quick_calls_give_the_line_back_in_3_6_seconds():
    voice_s = [call(number=number).connect_to_voice_s for number in range(12)]
    assert sorted(voice_s)[6] == pytest.approx(3.6)
    assert max(voice_s) <= 4.0


@pytest.mark.parametrize(
    "number",
    [253, 405, 441, 1049, 4110],
    ids=["a preamble after a false join", "a tone", "no data after the preamble", "its tail", "a SEND as a sync frame"],
)
def test_what_a_fade_leaves_of_the_sync_frame_gives_the_start(number):
    settings = CallSettings(LineSettings(fading=ENVIRONMENTS["rural"]), ivs_pace="quick", psap_pace="quick")
    assert seeded_call(LAB, "real", settings, 2, number).connect_to_msd_s < 2.5
