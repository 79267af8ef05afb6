"""AMR in RTP."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.media import codecs
from modem.telephone.sip.media.amr import FRAME_BITS, Amr, ModeControl, frame_type, pack_amr, unpack_amr
from modem.telephone.sip.media.sdp import Format
from tests.modem.telephone.sip.far_end import frames_of, rtp, sdp
from tests.modem.telephone.sip.services import Centre
from tests.support import EXAMPLE, sent


@given(st.sampled_from(list(FRAME_BITS)), st.integers(0, 8), st.booleans(), st.randoms())
def test_amr_frames_in_both_packings(name, mode, octet_aligned, rng):
    size = FRAME_BITS[name][mode]
    frame = bytes([mode << 3 | 4]) + (rng.getrandbits(size) << -size % 8).to_bytes((size + 7) // 8)
    packed = pack_amr([frame], name, octet_aligned)
    assert unpack_amr(packed, name, octet_aligned) == (15, [frame])
    assert not unpack_amr(packed[:-1], name, octet_aligned)[1]


def test_two_bandwidth_efficient_amr_frames_as_rfc_4867_lays_them_out():
    bits = "0010" + "100001" + "011111" + "1" * 95  # a request for mode 2; a frame of mode 0, and one of no data
    payload = int(bits + "0", 2).to_bytes(14)
    assert unpack_amr(payload, "amr", False) == (2, [b"\x04" + b"\xff" * 11 + b"\xfe", b"\x7c"])


@pytest.mark.parametrize("name", ["AMR/8000", "AMR-WB/16000"])
@pytest.mark.parametrize("options", ["octet-align=1; mode-set=0,2", "max-red=0"])
def test_amr_is_chosen_past_codecs_that_we_lack(centre, far, name, options):
    maps = (
        "a=rtpmap:96 EVS/16000",
        f"a=rtpmap:97 {name}",
        "a=fmtp:97 crc=1",
        f"a=rtpmap:98 {name}",
        f"a=fmtp:98 {options}",
    )
    answer = far.call(sdp("96 97 98", *maps, "m=video 7000 RTP/AVP 31"))
    assert b"RTP/AVP 98\r" in answer
    assert b"m=video 0 " in answer
    assert (b"octet-align=1" in answer) == ("octet" in options)
    codec = codecs.open_codec(Format(98, name.partition("/")[0].lower(), int(name.partition("/")[2]), options))
    for number, frame in enumerate(sent(rvs=3).reshape(-1, 160)):
        far.audio.send(rtp(number, 160 * number * codec.ticks_per_sample, codec.encode(frame), 98), far.our_audio)
        centre.step()
    assert centre.payloads() == [EXAMPLE]
    assert codec.split(far.audio.read(1)[0][0][12:])[0][0] == 160


def encoded(audio, options="", mode_request=None):
    codec = Amr(Format(98, "amr", 8000, options))
    payloads = [codec.encode(frame) for frame in frames_of(audio)]
    if mode_request is None:
        return payloads
    return [bytes([mode_request << 4 | payload[0] & 15]) + payload[1:] for payload in payloads]


def call_with_amr(far, options="", *attributes):
    return far.call(sdp("98", *attributes, "a=rtpmap:98 AMR/8000", f"a=fmtp:98 {options}"))


def send(far, payloads):
    for number, payload in enumerate(payloads):
        far.audio.send(rtp(number, 160 * number, payload, 98), far.our_audio)
        far.step()


def modes_heard(far, octet_aligned=False):
    return [frame_type(f) for packet in far.heard() for f in unpack_amr(packet[12:], "amr", octet_aligned).frames]


@given(st.lists(st.integers(0, 15), max_size=60), st.sets(st.integers(0, 7), min_size=1), st.booleans(), st.booleans())
def test_whatever_is_requested_the_modes_keep_the_rules(requests, allowed, every_second, neighbours):
    modes = sorted(allowed)
    options = f"mode-set={','.join(map(str, modes))};mode-change-period={1 + every_second}"
    control = ModeControl(Format(98, "amr", 8000, f"{options};mode-change-neighbor={int(neighbours)}"))
    used = []
    for request in [*requests, *16 * [modes[0]]]:
        control.take_request(request)
        used.append(modes.index(control.next_mode()))
    changes = np.flatnonzero(np.diff(used))
    assert used[-1] == 0
    assert not every_second or len(set(changes % 2)) <= 1
    assert not neighbours or max(np.abs(np.diff(used))) <= 1


def test_a_gateways_rules_are_echoed_and_a_request_is_followed_step_by_step(far):
    rules = "mode-set=0,2,4,7;mode-change-period=2;mode-change-neighbor=1"
    assert f"{rules};mode-change-capability=2;max-red=0".encode() in call_with_amr(far, rules)
    send(far, encoded(np.zeros(3200, np.int16), mode_request=0))
    runs = [(mode, len(list(run))) for mode, run in itertools.groupby(modes_heard(far))]
    assert [mode for mode, _ in runs] == [7, 4, 2, 0]
    assert runs[1:3] == [(4, 2), (2, 2)]


def test_a_request_outside_the_mode_set_is_ignored(far):
    call_with_amr(far, "mode-set=0,7")
    send(far, encoded(np.zeros(1600, np.int16), mode_request=3))
    assert set(modes_heard(far)) == {7}


@pytest.mark.parametrize("mode", [0, 7])
@pytest.mark.parametrize("octet_aligned", [False, True])
def test_the_other_packing_is_detected_and_then_used(centre, far, octet_aligned, mode):
    call_with_amr(far, f"octet-align={int(not octet_aligned)}")
    send(far, encoded(sent(rvs=4), f"octet-align={int(octet_aligned)};mode-set={mode}"))
    assert centre.payloads() == [EXAMPLE]
    assert len(centre.said("amr_packing")) == 1
    assert unpack_amr(far.heard()[-1][12:], "amr", octet_aligned).is_good


@pytest.mark.parametrize("lost", [[], range(3, 999, 3)], ids=["all arrive", "a third are lost"])
def test_frames_that_come_twice_are_played_once_and_fill_the_gaps(tmp_path, lost):
    payloads = encoded(sent())
    plain = Centre(tmp_path / "plain")
    call_with_amr(plain.far)
    send(plain.far, payloads)

    centre = Centre(tmp_path / "redundant")
    call_with_amr(centre.far, "max-red=220")
    frames = [unpack_amr(payload, "amr", False).frames[0] for payload in payloads]
    for number in range(len(frames)):
        first = max(0, number - 1)
        if number not in lost:
            payload = pack_amr(frames[first : number + 1], "amr", False)
            centre.far.audio.send(rtp(number, 160 * first, payload, 98), centre.far.our_audio)
        centre.step()
    assert centre.calls()[0].msds == plain.calls()[0].msds
    assert centre.payloads() == [EXAMPLE]
