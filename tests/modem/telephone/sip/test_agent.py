"""Requests outside a call, limits, and our own mistakes."""

import contextlib
import gzip
import random

import pytest

from modem.host.internal_errors import InternalErrorWarning
from modem.telephone.sip import agent as agent_module
from modem.telephone.sip.ecall import additional_data
from modem.telephone.sip.media.stream import AudioStream
from modem.telephone.sip.message.parser import StreamSplitter, parse_message
from modem.telephone.sip.message.syntax import SipError
from modem.telephone.sip.session.call import Call
from psap.lines.line import Line
from tests.modem.telephone.sip.far_end import ACKED, INFO_PACKAGE, NG, control, kind, mixed, msd, part, rtp, sdp, tag_in
from tests.modem.telephone.sip.services import SECOND, Centre
from tests.modem.telephone.sip.strategies import mutated
from tests.support import EXAMPLE


def test_requests_outside_a_call(far):
    methods = ("OPTIONS", "BYE", "CANCEL", "INFO", "REFER", "REGISTER")
    assert [int(far.ask(method).split()[1]) for method in methods] == [200, 481, 481, 481, 405, 405]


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
    assert not centre.calls()
    assert "was refused" in centre.service.alarms()[0]


@pytest.mark.parametrize("seed", range(3))
def test_mutated_messages_and_packets_break_no_psap(tmp_path, seed):
    centre = Centre(tmp_path, max_calls=20)
    rng = random.Random(seed)
    far = centre.far
    offer = sdp("96 98 8 101", "a=rtpmap:96 AMR-WB/16000", "a=fmtp:96 mode-set=0,2", "a=rtpmap:98 AMR/8000/1")
    extras = "Session-Expires: 4;refresher=uas", "Record-Route: <sip:127.0.0.1:5061;lr>", "Call-Info: <cid:m1@car>"
    for number in range(40):
        far.another(f"sound{number}").call(offer)
        for _ in range(100):
            method, content, headers = rng.choice(
                [
                    ("INVITE", mixed(offer, msd()), extras),
                    ("INFO", mixed(msd(), control('<request action="honk"/>')), [INFO_PACKAGE]),
                    ("UPDATE", offer, extras),
                ]
            )
            request = far.request(method, content, *headers)
            fresh = request.replace(far.our_tag.encode() or b"\0", b"").replace(b"sound", b"%d" % rng.getrandbits(30))
            data = mutated(rng.choice([request, request, fresh]), rng)
            far.socket.send(data, far.to)
            packet = rtp(
                rng.getrandbits(16), rng.getrandbits(12), rng.randbytes(rng.choice([14, 18, 160])), 96 + number % 3
            )
            far.audio.send(mutated(packet, rng), far.our_audio)
            with contextlib.suppress(SipError):
                assert sum(map(len, StreamSplitter().messages(data))) <= len(data)
            centre.writes = rng.random() < 0.1
            for reply in far.run(0.02) if rng.random() < 0.3 else []:
                assert parse_message(reply).status or parse_message(reply).method
                if not reply.startswith(b"SIP"):
                    far.respond(reply, rng.choice([200, 200, 302, 401, 481]), mutated(offer, rng), *extras)
        centre.writes = True
        far.send("BYE")
    far.run(70)
    assert b'received="true"' in far.another("last").call(mixed(sdp(), msd()))


def test_calls_that_wait_for_us_are_limited(centre, far, monkeypatch):
    monkeypatch.setattr(agent_module, "MAX_RINGING", 3)
    centre.writes = False
    assert [kind(far.another(str(number)).ask("INVITE", NG)) for number in range(4)] == ["100", "100", "100", "503"]
    assert "was refused" in centre.service.alarms()[0]


def test_calls_that_are_never_acknowledged_keep_nobody_out(tmp_path, monkeypatch):
    monkeypatch.setattr(agent_module, "MAX_RINGING", 3)
    far = Centre(tmp_path, max_calls=2).far
    for number in range(6):
        assert ACKED in far.another(str(number)).ask("INVITE", NG)


MISTAKES = [
    (Call, "take"),
    (AudioStream, "carry"),
    (Line, "process"),
    (additional_data, "news_in"),
    (Call, "_open_audio"),
]


def plant(monkeypatch, where, name):
    """It strikes once."""
    original = getattr(where, name)

    def mistake(*arguments, **options):
        monkeypatch.setattr(where, name, original)
        raise KeyError("planted")

    monkeypatch.setattr(where, name, mistake)


@pytest.mark.parametrize(("where", "name"), MISTAKES)
def test_a_mistake_of_ours_ends_one_call_and_is_filed_logged_and_an_alarm(centre, far, monkeypatch, where, name):
    bystander = centre.another_far_end(("127.0.0.2", 5061)).another("bystander")
    plant(monkeypatch, where, name)
    with pytest.warns(InternalErrorWarning):
        far.send("INVITE", NG)
        bystander.send("INVITE", mixed(sdp(), msd(SECOND)))
        for each in (far, bystander):
            each.our_tag = tag_in(each.run()[-1])
            each.send("ACK")
            each.send("OPTIONS")
        far.run()
    endings = {call.msds[0].payload: call.end_reason for call in centre.calls()}
    assert endings == {EXAMPLE: "an internal error ended the call", SECOND: ""}
    (report,) = [each for each in centre.log if each.name == "internal_error"]
    assert "KeyError: 'planted'" in report.details["traceback"]
    assert "internal error" in centre.service.alarms()[0]
    assert len(centre.service.lines) == 1
    assert len([port for _, port in centre.internet.udp if port >= 20000]) == 2
    assert ACKED in far.another("next").call(NG)


def test_a_mistake_still_fails_a_test_that_does_not_expect_it(far, monkeypatch):
    plant(monkeypatch, AudioStream, "carry")
    with pytest.raises(InternalErrorWarning):
        far.call(NG)


def test_a_vehicle_calls_again_after_a_mistake(car, monkeypatch):
    invite = car.invite()
    car.far.respond(invite, 200, sdp())
    car.far.run()
    plant(monkeypatch, AudioStream, "carry")
    with pytest.warns(InternalErrorWarning):
        statuses = car.far.statuses(1.3)
    assert statuses[0] == "BYE"
    assert "INVITE" in statuses
    assert "internal error" in car.service.status()["problems"][0]
