"""The quick pace, and today's lines."""

import numpy as np
import pytest

from harness.channel.call import CallSettings, seeded_call
from harness.channel.codecs import CLASSIC_CODECS, CODECS
from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from modem.link.events import HigherLayerAckSent, MessageSent
from modem.phy.frontend import FrontEnd
from modem.phy.waveforms import MESSAGE_SAMPLES, Message, higher_layer_ack, link_message
from tests.support import EXAMPLE, LAB, heard, payloads, sent, through, virtual_bench


def call(ivs="quick", psap="quick", number=0, pull=False, **line):
    settings = CallSettings(LineSettings(**line), pull, until_acknowledged=True, ivs_pace=ivs, psap_pace=psap)
    return seeded_call(LAB, "real", settings, 1, number)


@pytest.mark.parametrize("flags", [[], ["--pull"]])
def test_people_talk_after_four_seconds(ecall, flags):
    result = ecall("simulate", "--pace", "quick", "--calls", 4, "--workers", 1, "--json", *flags).json
    assert result["connect_to_msd_s"]["p50"] <= 1.7 and result["connect_to_voice_s"]["max"] <= 4.1
    assert (result["within_4_s"], result["acknowledged"]) == (1, 4)


@pytest.mark.parametrize("delay_ms", [0, 130, 300])
@pytest.mark.parametrize("pull", [False, True])
def test_a_quick_end_is_never_slower_with_a_standard_one(delay_ms, pull):
    paces = [(ivs, psap) for ivs in ("standard", "quick") for psap in ("standard", "quick")]
    standard, *others = (call(*each, pull=pull, delay_ms=delay_ms) for each in paces)
    for each in others:
        assert (
            each.connect_to_msd_s <= standard.connect_to_msd_s
            and each.connect_to_voice_s <= standard.connect_to_voice_s
        )
        messages = [event for event in each.psap_events if isinstance(event, MessageSent | HigherLayerAckSent)]
        assert set(np.diff([event.at_sample for event in messages])) == {MESSAGE_SAMPLES} and not each.restarts
        assert sum(isinstance(event, HigherLayerAckSent) for event in messages) == 5


@pytest.mark.parametrize(
    "number", [204, 598, 691, 279], ids=["a SEND as a fragment", "a side lobe", "no sync frame", "five ACKs lost"]
)
def test_fades_that_once_cost_a_whole_transmission(number):
    faded = call(number=number, fading=ENVIRONMENTS["rural"])
    assert faded.connect_to_msd_s < 4 and faded.connect_to_voice_s < 7


@pytest.mark.parametrize("modem", [True, False])
def test_the_quick_services_keep_tones_from_the_cabin_and_a_plain_caller_waits_only_t4(tmp_path, modem):
    bench = virtual_bench(tmp_path)
    bench.use_pace("quick")
    with bench:
        bench.perform("mute-uplink", 99 * (not modem))
        bench.perform("crash")
        times, loudest = {}, 0
        while bench.now < 8:
            times = {each.name: each.at_s for each in bench.step()} | times
            loudest = max(loudest, np.abs(bench.played("ivs")).max())
    assert times["operator"] - times["answered"] == pytest.approx(4 if modem else 5, abs=0.15)
    assert loudest < 1500


def test_a_fresh_msd_and_a_clear_down_at_the_quick_pace(ecall, tmp_path):
    steps = (("crash", None), ("request-msd", "psap operator"), ("clear-down", "ivs msd_made MSD 2"))
    expected = ["ivs voice_on", "ivs msd_made MSD 2", "psap msd_stored", "ivs clearing", "psap ended normal"]
    lines = (
        f'[[step]]\naction = "{action}"\n' + f'when = "{when}"\nafter_s = 4\n' * bool(when) for action, when in steps
    )
    (tmp_path / "own.toml").write_text(f'expect = {expected}\nnever = ["ivs timer_expired"]\n{"".join(lines)}')
    assert ecall("rig", "--virtual", "--pace", "quick", "--scenario", tmp_path / "own.toml", "--json").json["passed"]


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


def test_most_quick_calls_give_the_line_back_in_3_6_seconds():
    voice_s = [call(number=number).connect_to_voice_s for number in range(12)]
    assert sorted(voice_s)[6] == pytest.approx(3.6) and max(voice_s) <= 4.0


@pytest.mark.parametrize("codec", ["none", "amr-4.75", "gsm-fr"])
@pytest.mark.parametrize("sign", [1, -1])
def test_only_a_start_is_read_as_one_before_its_end(codec, sign):
    others = [*map(link_message, list(Message)[1:]), *map(higher_layer_ack, range(16))]
    for lead in range(0, 160, 32):
        signal = sign * np.pad(np.concatenate([*others, link_message(Message.START)]), (lead, 1600))
        front_end = FrontEnd(uplink=False, early_starts=True)
        frames = through(signal, lead, codec=codec, delay_ms=20).astype(np.float32).reshape(-1, 160)
        heard = [control for frame in frames if (control := front_end.push(frame))]
        starts = [each.end // 3200 for each in heard if each.value == Message.START and not each.higher_layer]
        assert starts == [len(others)]
