"""One call at several hops is one call, and two calls stay two."""

import gc
import weakref

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from modem.capture.reader import Capture
from modem.capture.replay import replay_call
from modem.capture.sound import both_directions
from tests.modem.capture.networks import (
    CAR,
    CENTRE,
    HOP_S,
    OTHER_CAR,
    RELAY,
    calls_in,
    dialog,
    relayed_sound,
    sides,
    sound,
    stream,
    write,
)
from tests.modem.captures import WRAPPERS
from tests.support import EXAMPLE, FIXTURES, LAB

GSM_NETWORK = FIXTURES / "gsm-network-two-calls.pcap"


def msds_of(call):
    return [event.payload for _, event in replay_call(call, LAB).in_band_msds]


def shape_of(calls):
    return [[len(hops) for hops in call.directions] for call in calls]


def test_two_calls_inside_a_gsm_network(ecall):
    assert shape_of(Capture(GSM_NETWORK).calls()) == [[5, 5], [5, 5]]
    assert [line["call"] for line in ecall("decode", GSM_NETWORK, "--json").lines] == [1, 2]


def test_ingest_files_each_with_both_directions(ecall, tmp_path):
    assert len(ecall("psap", "ingest", GSM_NETWORK, "--data", tmp_path, "--json").lines) == 2
    recordings = [soundfile.read(path)[0] for path in (tmp_path / "recordings").rglob("*.wav")]
    assert [list(audio.std(axis=0) > 0.01) for audio in recordings] == [[True, True], [True, True]]


def test_the_tables_are_checked_on_a_capture(ecall):
    result = ecall("tables", "check", FIXTURES / "baresip-amr.pcap", "--tables", "lab", "--json").json
    assert result["hex"] == EXAMPLE.hex()


@pytest.mark.parametrize("second_id", ["one", "other"], ids=["a proxy", "a back-to-back user agent"])
@pytest.mark.parametrize("ng", [False, True])
def test_both_sides_of_a_relay_are_one_call(tmp_path, second_id, ng):
    near = dialog(0, "one", (CAR, 6000), (RELAY, 30000), ng)
    far = dialog(HOP_S, second_id, (RELAY, 30002), (CENTRE, 7000), ng)
    (call,) = calls_in(tmp_path, near + far + relayed_sound(0.1))
    assert shape_of([call]) == [[2, 2]]
    assert call.caller == "+447700900123"
    assert sum(len(seen.contents.msds) for seen in call.signalling) == ng
    assert msds_of(call) == [EXAMPLE]


@pytest.mark.parametrize("has_sip", [False, True])
@pytest.mark.parametrize(
    ("second_s", "second_car"),
    [(8, (CAR, 6000)), (100, (CAR, 6000)), (0.002, (CAR, 6002)), (0.002, (OTHER_CAR, 6000))],
    ids=["soon after", "long after", "together from one host", "together from two"],
)
def test_two_calls_with_the_same_ssrc_and_msd_stay_two(tmp_path, has_sip, second_s, second_car):
    is_together = second_s < 1
    second_centre = (CENTRE, 7002 if is_together else 7000)
    packets = sound(0.1) + sound(second_s + 0.1, second_car, second_centre)
    if has_sip:
        packets += dialog(0, "first") + dialog(second_s, "second", second_car, second_centre)
    calls = calls_in(tmp_path, packets)
    assert shape_of(calls) == [[1, 1], [1, 1]]
    assert [msds_of(call) for call in calls] == [[EXAMPLE], [EXAMPLE]]


def test_two_ng_calls_with_one_msd_stay_two(tmp_path):
    packets = dialog(0, "first", ng=True) + dialog(0.01, "second", ng=True)
    assert [call.call_ids for call in calls_in(tmp_path, packets)] == [("first",), ("second",)]


def test_a_call_that_moves_to_other_ports_keeps_all_its_sound(tmp_path):
    up = sides()[0]
    packets = dialog(0, "one") + stream(0.1, (CAR, 6000), (CENTRE, 7000), up[:60])
    packets += stream(0.1 + 60 / 50, (CAR, 6010), (CENTRE, 7000), up[60:])
    (call,) = calls_in(tmp_path, packets)
    audio = np.concatenate(list(both_directions(call, call.hops[0].flow.began)))
    assert call.hop_count == 1
    assert len(audio) == pytest.approx(160 * len(up), abs=320)


@pytest.mark.parametrize(
    ("lost_before", "lost_after", "newly_lost", "words"),
    [
        ((), range(30, 35), [0, 5], "loss begins here: 5 lost since channel 0"),
        (range(30, 35), range(30, 35), [5, 0], "loss begins before this hop: 5 lost"),
        (range(30, 35), (), [0, 0], "5 were missed only by the capture"),
    ],
)
def test_every_stream_says_where_loss_began(ecall, tmp_path, lost_before, lost_after, newly_lost, words):
    path = write(tmp_path / "a.pcap", relayed_sound(0, lost_before, lost_after))
    lines = ecall("decode", path, "--every-stream", "--json").lines
    assert [line["newly_lost"] for line in lines if line.get("direction") == 1] == newly_lost
    assert words in ecall("decode", path, "--every-stream").out


def facts_of(call):
    hops = [[(hop.flow.ends, hop.flow.packets, hop.lost, hop.is_copy) for hop in each] for each in call.directions]
    messages = [(seen.time, seen.ends, seen.message.summary, seen.contents) for seen in call.signalling]
    audio = np.concatenate(list(both_directions(call, call.began))).tobytes()
    return call.began, call.ended, call.call_ids, call.caller, hops, messages, audio


@settings(max_examples=25)
@given(st.lists(st.lists(st.sampled_from(WRAPPERS), max_size=4), min_size=1, max_size=3), st.booleans())
def test_a_call_that_is_wrapped_at_random_is_the_same_call(tmp_path_factory, wrappings, is_seen_twice):
    plain = dialog(0, "one", (CAR, 6000), (RELAY, 30000), ng=True) + relayed_sound(0.1, lost_after=[40])
    wrapped = []
    for number, (time, data) in enumerate(plain):
        if is_seen_twice:
            wrapped.append((time, data))
        for wrap in wrappings[number % len(wrappings)]:
            data = wrap(data)
        wrapped.append((time, data))
    folder = tmp_path_factory.mktemp("wrapped")
    expected = [facts_of(call) for call in calls_in(folder, plain)]
    assert [facts_of(call) for call in calls_in(folder, wrapped)] == expected


def test_a_call_is_let_go_once_it_is_over(tmp_path):
    packets = []
    for number in range(12):
        packets += dialog(10 * number, f"call{number}") + sound(10 * number + 0.1)
    flows = []
    for call in Capture(write(tmp_path / "a.pcap", packets)).calls():
        flows.append(weakref.ref(call.hops[0].flow))
        gc.collect()
        assert sum(flow() is not None for flow in flows) <= 2
    assert len(flows) == 12
