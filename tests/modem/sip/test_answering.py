"""The PSAP's side of a SIP call, against a far end that is scripted as text."""

import base64
import gzip
import re
from dataclasses import replace

import numpy as np
import pytest

from harness.rig.memory_transport import MemoryUdp
from modem import EcallError, decode_msd, encode_msd
from modem.telephone.sip.media import codecs as payloads
from modem.telephone.sip.media.sdp import Format
from modem.telephone.sip.transaction import layer as transactions
from psap.config import CallsConfig
from psap.store.records import call_object
from tests.modem.sip.far_end import (
    INFO_PACKAGE,
    MSD_TYPE,
    RECV_INFO,
    SHORT,
    Centre,
    FarEnd,
    alaw,
    control,
    header,
    mixed,
    msd,
    part,
    rtp,
    sdp,
)
from tests.support import EXAMPLE, sent

SECOND = encode_msd(replace(decode_msd(EXAMPLE), message_id=2)).ljust(140, b"\0")
NG = mixed(sdp(), msd())
ACKED = b'<ack received="true" ref="m1@car"/>'


@pytest.fixture
def centre(tmp_path):
    return Centre(tmp_path)


@pytest.fixture
def far(centre):
    return centre.far


def test_the_answer_waits_for_the_disk_while_the_desk_has_the_msd(centre, far):
    centre.writes = False
    far.send("INVITE", NG)
    assert far.statuses(1) == ["100"] and not centre.calls()
    (shown,) = centre.service.clerk.unsaved().values()
    centre.writes = True
    (answer,) = far.run()
    assert ACKED in answer and header(answer, "Call-Info").endswith("purpose=EmergencyCallData.Control")
    call = call_object(centre.calls()[0])
    assert (call["id"], call["source"], call["caller"]) == (shown.id, "sip", "+447700900123")
    assert (call["payloads"][0]["mode"], call["msds"][0]["hex"]) == ("ng", EXAMPLE.hex())


@pytest.mark.parametrize("acknowledge", [False, True])
def test_a_disk_that_fails_does_not_cost_the_call(tmp_path, acknowledge):
    centre = Centre(tmp_path, CallsConfig(acknowledge_unstored=acknowledge))
    centre.writes = False
    centre.far.send("INVITE", NG)
    answer = centre.far.run(2.2)[-1]
    assert answer.startswith(b"SIP/2.0 200") and (ACKED in answer) is acknowledge and centre.said("operator")


@pytest.mark.parametrize(
    "content",
    [
        mixed(msd(), part("application/pidf+xml", b"<presence/>"), sdp()),
        mixed(sdp(), part("APPLICATION/emergencyCallData.eCall.MSD+per; x=1", SHORT, "content-id:m1@car")),
        mixed(
            sdp(),
            part(MSD_TYPE, base64.encodebytes(SHORT), "Content-ID: <m1@car>", "Content-Transfer-Encoding: BASE64"),
        ),
        mixed(sdp(), msd(base64.b64encode(SHORT))),
        mixed(sdp(), msd(SHORT.hex().upper().encode() + b"\r\n")),
        mixed(sdp(), msd(b"\r\n" + EXAMPLE + b"\r\n")),
        mixed(
            sdp(),
            part(MSD_TYPE, SHORT, "Content-ID:", " <m1@car>", "Content-Disposition: by-reference;", "\thandling=x"),
        ),
        mixed(sdp(), part("application/octet-stream", SHORT, "Content-ID: <m1@car>")),
        mixed(sdp(), part(MSD_TYPE, SHORT)),
        mixed(sdp(), mixed(msd()).replace(b"=b", b'="in ner"').replace(b"--b", b"--in ner")),
        NG.replace(b"\r\n--b", b"\n--b").replace(b"--b\r\n", b"--b\n"),
        NG.replace(b";boundary=b", b"").removesuffix(b"--b--\r\n"),
        part("multipart/mixed;boundary=b", gzip.compress(NG.partition(b"\r\n\r\n")[2]), "Content-Encoding: gzip"),
        part(MSD_TYPE, SHORT),
    ],
    ids=range(14),
)
def test_what_senders_may_do_with_an_msd(centre, far, content):
    assert ACKED in far.call(content, "call-info: <CID:m1%40car> ; Purpose=emergencycalldata.ecall.msd")
    assert centre.payloads() == [EXAMPLE]


def test_a_test_tool_that_breaks_most_rules(centre, far):
    body = f"--b\n{sdp().decode()}--b\nContent-Type: {MSD_TYPE}\n{EXAMPLE.hex(' ')}\n--b--".replace("\r", "")
    head = (
        "INVITE sip:psap@127.0.0.1 SIP/2.0\nv: SIP/2.0/UDP 127.0.0.1:5061\nf: sip:car@x;tag=1\nt: sip:psap@x\ni: 1\n"
        "CSeq: 7 OPTIONS\nCSeq:\n 1 INVITE\nc: application/sdp\nl: 12\nContent-Type: multipart/mixed;boundary=b\n"
    )
    far.socket.send(f"{head}Content-Length: 9999\n\n{body}".encode(), far.to)
    assert b'received="true"' in far.run()[-1] and centre.payloads() == [EXAMPLE]


@pytest.mark.parametrize("bad", [b"\xff\xfe\xfd", SHORT[:20], b"", EXAMPLE + b"more"])
def test_an_msd_that_does_not_parse_is_kept_and_the_in_band_one_follows(centre, far, bad):
    assert b'received="false"' in far.call(mixed(sdp(), msd(bad)))
    far.play(sent(rvs=1))
    shown = call_object(centre.calls()[0])["payloads"]
    assert [each["hex"] for each in shown] == [bad.hex(), EXAMPLE.hex()] and shown[0]["msd_error"]


def test_a_full_house_refuses_but_acknowledges_and_shows_every_caller(tmp_path):
    centre = Centre(tmp_path, max_calls=1)
    centre.far.call()
    refusal = centre.far.another("second").call(NG)
    assert refusal.startswith(b"SIP/2.0 486") and ACKED in refusal and centre.payloads() == [EXAMPLE]
    assert centre.far.another("third").call().startswith(b"SIP/2.0 486") and centre.far.statuses(5) == []
    assert ["lines are taken" in call.end_reason for call in centre.calls()] == [False, True, True]


@pytest.mark.parametrize(
    ("offer", "headers", "status"),
    [(sdp("96", "a=rtpmap:96 EVS/16000"), [], b"488"), (sdp(), ["Require: 100rel"], b"420")],
)
def test_a_call_that_cannot_be_taken_still_leaves_its_msd(centre, far, offer, headers, status):
    assert far.call(mixed(offer, msd()), *headers).split()[1] == status
    assert centre.payloads() == [EXAMPLE] and centre.calls()[0].end_reason.startswith("refused")


def test_repeats_make_one_call_and_our_answer_is_repeated_until_it_is_given_up(centre, far):
    for _ in range(3):
        far.send("INVITE", NG, again=True)
    assert far.statuses(31.8).count("200") == 11 and len(centre.calls()) == 1
    far.socket.send(far.request("INVITE", NG, again=True).replace(b"z9hG4bK", b"z9hG4bKother"), far.to)
    assert far.statuses(0.4) == ["482", "BYE"] and "never acknowledged" in centre.calls()[0].end_reason


def test_a_caller_who_cancels_is_still_shown(centre, far):
    far.send("INVITE", NG), far.send("CANCEL")
    assert far.statuses() == ["100", "200", "487"] and centre.payloads() == [EXAMPLE]
    assert "hung up" in centre.calls()[0].end_reason


def test_requests_outside_a_call(far):
    methods = ("OPTIONS", "BYE", "CANCEL", "INFO", "REFER", "REGISTER")
    assert [int(far.ask(method).split()[1]) for method in methods] == [200, 481, 481, 481, 405, 405]


def test_a_new_msd_by_info_gets_no_ack_and_an_unasked_one_does(centre, far):
    far.call(NG, RECV_INFO)
    centre.order("request-msd")
    (request,) = far.run()
    assert b'<request action="send-data" datatype="eCall.MSD"/>' in request and centre.service.lines[0].voice
    far.respond(request, 200)
    for again in (False, True):
        far.send("INFO", mixed(msd(SECOND, "m2@car")), INFO_PACKAGE, again=again)
        assert far.statuses() == ["200"] and centre.payloads() == [EXAMPLE, SECOND]
    far.send("INFO", mixed(msd(SECOND, "m3@car")), INFO_PACKAGE)
    assert b'received="true" ref="m3@car"' in far.run()[1]
    assert header(far.ask("INFO", b"", "Info-Package: other"), "Recv-Info") == "EmergencyCallData.eCall.MSD"


def test_a_request_waits_while_the_last_msd_is_being_stored(centre, far):
    far.call(NG, RECV_INFO)
    centre.writes = False
    far.send("INFO", mixed(msd(SECOND, "m2@car")), INFO_PACKAGE)
    far.run()
    centre.order("request-msd")
    assert not centre.said("requested")
    centre.writes = True
    assert any(b'action="send-data"' in message for message in far.run(0.5))


def test_a_request_that_fails_is_told_and_tried_in_band(centre, far):
    far.call(NG, RECV_INFO)
    centre.order("request-msd")
    far.respond(far.run()[0], 200)
    far.ask("INFO", mixed(control('<ack><actionResult action="send-data" success="false" reason="damaged"/></ack>')))
    centre.order("request-msd")
    far.respond(far.run()[0], 469)
    far.play(sent(SECOND, 1))
    assert "damaged" in centre.said("msd_unavailable")[0] and centre.said("message_sent")[0] == "sends START"
    assert centre.payloads() == [EXAMPLE, SECOND]


def test_clear_down_is_a_bye_along_the_routes_and_not_before_the_ack(tmp_path):
    centre = Centre(tmp_path, CallsConfig(after_msd="clear-down"))
    proxy = FarEnd(centre.far.internet, centre.step, ("127.0.0.2", 5080))
    routes = "Record-Route: <sip:127.0.0.2:5080;lr>, <sip:further.invalid;lr>"
    answer = centre.far.ask("INVITE", NG, routes)
    assert routes.encode() in answer and not proxy.run()
    centre.far.send("ACK")
    (bye,) = proxy.run()
    assert bye.startswith(b"BYE sip:car@127.0.0.1:5061 ") and len(re.findall(rb"(?m)^Route:", bye)) == 2
    assert proxy.statuses(4) == 3 * ["BYE"]


def test_the_headset_is_heard_and_hears(centre, far):
    far.call(NG)
    centre.microphone[:] = 1000
    far.play(np.full(1600, -2000))
    assert far.audio.read(99)[-1][0][12:] == alaw([1000] * 160) and np.allclose(centre.card.played, -2000, atol=64)


def test_an_invite_with_no_offer(centre, far):
    assert b"RTP/AVP 8 0 96 97 98 99" in far.call(b"", answer=sdp())
    far.play(sent(rvs=1))
    assert centre.payloads() == [EXAMPLE] and far.audio.read(1)


def test_hold_a_new_codec_and_a_change_that_is_refused(centre, far):
    far.call()
    assert b"a=recvonly" in far.call(sdp("8", "a=sendonly")) and far.audio.read(99)
    assert far.run(6) == far.audio.read(99) == [] and not centre.said("audio_lost")
    assert far.call(sdp("18")).startswith(b"SIP/2.0 488")
    assert b"RTP/AVP 0\r" in far.call(sdp("0"))
    far.play(sent(rvs=1))  # still in the old codec
    assert centre.payloads() == [EXAMPLE] and far.audio.read(999)[-1][0][1] == 0 and not centre.calls()[0].ended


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
    assert (
        b"RTP/AVP 98\r" in answer and b"m=video 0 " in answer and (b"octet-align=1" in answer) == ("octet" in options)
    )
    codec = payloads.open_codec(Format(98, name.partition("/")[0].lower(), int(name.partition("/")[2]), options))
    for number, frame in enumerate(sent(rvs=3).reshape(-1, 160)):
        far.audio.send(rtp(number, 160 * number * codec.ticks_per_sample, codec.encode(frame), 98), far.our_audio)
        centre.step()
    assert centre.payloads() == [EXAMPLE] and codec.samples_in(far.audio.read(1)[0][0][12:]) == 160


def test_comfort_noise_key_presses_and_rtcp_are_not_sound(centre, far):
    assert b"96 telephone-event" in far.call(sdp("8 13 96", "a=rtpmap:96 telephone-event/8000"))
    for number, frame in enumerate(sent(rvs=1).reshape(-1, 160)):
        far.audio.send(
            rtp(3 * number, 160 * number, *((alaw(frame), 8) if frame.any() else (b"\x40", 13))), far.our_audio
        )
        far.audio.send(rtp(3 * number + 1, 0, b"\1\x8a\0\xa0", 96), far.our_audio)
        far.audio.send(rtp(6, 0, bytes(160), 200), far.our_audio)
        centre.step()
    assert centre.calls()[0].msds[0].raw_bit_errors == 0


def test_an_msd_that_came_just_before_the_bye_is_not_lost(centre, far):
    far.call()
    for number, frame in enumerate(sent(rvs=1)[:-2400].reshape(-1, 160)):
        far.audio.send(rtp(number, 160 * number, alaw(frame)), far.our_audio)
    far.ask("BYE")
    assert centre.payloads() == [EXAMPLE] and centre.calls()[0].ended and not centre.service.lines


def test_behind_a_nat_audio_and_requests_go_to_where_packets_come_from(centre, far):
    private = MemoryUdp(far.internet, ("127.9.9.9", 7000))
    invite = far.request("INVITE", sdp(place=("127.9.9.9", 7000)), "Contact: <sip:car@127.9.9.9:7000>")
    far.socket.send(invite.replace(b"UDP 127.0.0.1:5061", b"UDP 127.9.9.9:7000"), far.to)
    assert ";received=127.0.0.1;rport=5061" in header(far.run()[-1], "Via")
    far.send("ACK")
    far.play(sent(rvs=1))
    centre.service.close()
    assert centre.payloads() == [EXAMPLE] and far.audio.read(1) and far.statuses(0) == ["BYE"] and not private.read(1)


@pytest.mark.parametrize("place", [("127.0.0.2", 6000), ("127.0.0.1", 6002)])
@pytest.mark.parametrize("first", [False, True])
def test_a_third_address_neither_speaks_nor_listens(centre, far, place, first):
    third = MemoryUdp(far.internet, place)
    far.call()
    if first:
        far.play(np.zeros(160), socket=third)
    far.play(np.zeros(800))
    third.read(99)
    far.play(sent(rvs=1), 5, third)
    assert not centre.payloads() and not third.read(1)


@pytest.mark.parametrize("there", [True, False])
def test_a_stream_that_stops_is_told_and_ends_the_call_only_if_the_caller_is_gone(centre, far, there):
    far.call()
    far.play(np.zeros(800))
    (probe,) = far.run(30.2)
    assert probe.startswith(b"OPTIONS") and centre.said("audio_lost") and centre.said("operator")
    if there:
        far.respond(probe, 200)
    far.run(33)
    assert ("is gone" in centre.calls()[0].end_reason) is not there


@pytest.mark.parametrize("method", ["UPDATE", "INVITE"])
def test_the_caller_refreshes_the_session_until_it_does_not(centre, far, method):
    timer = "Session-Expires: 24", "Supported: timer"
    assert header(far.call(NG, *timer), "Session-Expires") == "24;refresher=uac" and far.statuses(12) == []
    assert far.ask(method, sdp() * (method == "INVITE"), *timer).startswith(b"SIP/2.0 200")
    far.send("ACK")
    assert far.statuses(15) == [] and far.statuses(1.2) == ["BYE"]


@pytest.mark.parametrize("method", ["UPDATE", "INVITE"])
def test_we_refresh_for_a_caller_that_cannot(centre, far, method):
    assert header(far.call(NG, "Session-Expires: 10", f"Allow: {method}"), "Session-Expires") == "10;refresher=uas"
    for _ in range(3):
        refresh = far.run(5.1)[-1]
        assert refresh.startswith(method.encode())
        far.respond(refresh, 200, sdp() * (method == "INVITE"))
    assert not centre.calls()[0].ended


def test_a_call_back_goes_to_the_callers_contact_also_after_a_restart(tmp_path):
    earlier = Centre(tmp_path)
    earlier.far.call(NG), earlier.far.ask("BYE")
    centre = Centre(tmp_path)
    centre.order("call-back")
    (invite,) = centre.far.run()
    assert invite.startswith(b"INVITE sip:car@127.0.0.1:5061 ")
    centre.far.respond(invite, 200, sdp())
    assert centre.far.statuses() == ["ACK"] and centre.service.lines[0].voice
    assert (centre.calls()[1].source, centre.calls()[1].caller) == ("call-back", "+447700900123")


@pytest.mark.parametrize(
    ("sender", "contact"), [("<sip:%31%312@x>", "sip:car@127.0.0.1:5061"), ("<sip:car@x>", "sip:sos@127.0.0.1:5061")]
)
def test_a_caller_cannot_make_the_call_back_an_emergency_call(centre, far, sender, contact):
    far.sender = sender
    far.call(NG, f"Contact: <{contact}>"), far.ask("BYE")
    with pytest.raises(EcallError, match="emergency"):
        centre.order("call-back")
    assert far.run() == [] and not centre.service.lines


def test_only_allowed_peers_are_heard_or_written_to(tmp_path):
    centre = Centre(tmp_path, allow=("127.0.0.1",))
    stranger = FarEnd(centre.far.internet, centre.step, ("127.0.0.2", 5061))
    for _ in range(1000):
        stranger.send("INVITE", NG)
    assert stranger.run() == [] and centre.said("sip_refused")[0].startswith("1000 SIP messages refused: 127.0.0.2")
    centre.far.call(mixed(sdp(place=("127.0.0.2", 6000)), msd()), "Contact: <sip:car@127.0.0.2:5061>")
    centre.order("clear-down"), centre.far.run()
    centre.order("call-back")
    assert stranger.run() == stranger.audio.read(1) == [] and centre.far.statuses(0) == ["INVITE"]


def test_a_callers_text_stays_text(centre, far):
    far.sender = '"<b>\x1b[2J\rEvil: 1\\"" <sip:car@x>;tag=far'
    answer = far.call(mixed(sdp(), msd(ref='a"/><request b="&')))
    assert b"\rEvil" not in answer and b"<request" not in answer and "\x1b" not in centre.said("ringing")[0]


@pytest.mark.parametrize(
    ("content", "headers", "status"),
    [
        (part("a/b", bytes(40000)), [], b"513"),
        (NG, ["A: b"] * 200, b"513"),
        (mixed(*[msd()] * 17), [], b"413"),
        (
            b"".join(b"Content-Type: multipart/mixed;boundary=%d\r\n\r\n--%d\r\n" % (n, n) for n in range(9)) + b"x",
            [],
            b"413",
        ),
        (part("a/b", gzip.compress(bytes(10**7)), "Content-Encoding: gzip"), [], b"413"),
    ],
    ids=range(5),
)
def test_limits_are_refused_at_once_with_an_alarm(centre, far, content, headers, status):
    assert far.ask("INVITE", content, *headers).split()[1] == status
    assert not centre.calls() and "was refused" in centre.service.alarms()[0]


def test_half_open_calls_are_limited_and_all_is_forgotten_in_time(centre, far, monkeypatch):
    monkeypatch.setattr(transactions, "MAX_HALF_OPEN", 3)
    assert [far.another(str(n)).ask("INVITE", sdp()).split()[1] for n in range(4)] == [b"200"] * 3 + [b"503"]
    far.run(100)
    layer = centre.service._devices.sip.station.layer
    assert not (layer._incoming or layer._outgoing or centre.service.lines) and len(far.internet.ports) == 3
