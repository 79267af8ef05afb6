"""MSDs, acks and requests, in both roles."""

import re

import pytest

from psap.config import CallsConfig
from tests.modem.telephone.sip.far_end import (
    ACKED,
    INFO_PACKAGE,
    NG,
    RECV_INFO,
    SHORT,
    ack,
    control,
    header,
    kind,
    mixed,
    msd,
    sdp,
)
from tests.modem.telephone.sip.services import SECOND, Centre, msd_in
from tests.support import EXAMPLE, sent


def test_the_answer_waits_for_the_disk_while_the_desk_has_the_msd(centre, far):
    centre.writes = False
    far.send("INVITE", NG)
    assert far.statuses(1) == ["100"]
    assert not centre.calls()
    (shown_id,) = {entry.call for entry in centre.service.journal.unsaved()}
    centre.writes = True
    (answer,) = far.run()
    assert ACKED in answer
    assert header(answer, "Call-Info").endswith("purpose=EmergencyCallData.Control")
    call = centre.shown()
    assert (call["id"], call["source"], call["caller"]) == (shown_id, "sip", "+447700900123")
    assert (call["payloads"][0]["mode"], call["msds"][0]["hex"]) == ("ng", EXAMPLE.hex())


@pytest.mark.parametrize("acknowledge", [False, True])
def test_a_disk_that_fails_does_not_cost_the_call(tmp_path, acknowledge):
    centre = Centre(tmp_path, CallsConfig(acknowledge_unstored=acknowledge))
    centre.writes = False
    centre.far.send("INVITE", NG)
    answer = centre.far.run(2.2)[-1]
    assert answer.startswith(b"SIP/2.0 200")
    assert (ACKED in answer) is acknowledge
    assert centre.said("operator")


@pytest.mark.parametrize("bad", [b"\xff\xfe\xfd", SHORT[:20], b"", EXAMPLE + b"more"])
def test_an_msd_that_does_not_parse_is_kept_and_the_in_band_one_follows(centre, far, bad):
    assert b'received="false"' in far.call(mixed(sdp(), msd(bad)))
    far.play(sent(rvs=1))
    shown = centre.shown()["payloads"]
    assert [each["hex"] for each in shown] == [bad.hex(), EXAMPLE.hex()]
    assert shown[0]["msd_error"]


def test_a_new_msd_by_info_gets_no_ack_and_an_unasked_one_does(centre, far):
    far.call(NG, RECV_INFO)
    centre.order("request-msd")
    (request,) = far.run()
    assert b'<request action="send-data" datatype="eCall.MSD"/>' in request
    assert centre.service.lines[0].voice
    far.respond(request, 200)
    for again in (False, True):
        far.send("INFO", mixed(msd(SECOND, "m2@car")), INFO_PACKAGE, again=again)
        assert far.statuses() == ["200"]
        assert centre.payloads() == [EXAMPLE, SECOND]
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
    assert "damaged" in centre.said("msd_unavailable")[0]
    assert centre.said("message_sent")[0] == "sends START"
    assert centre.payloads() == [EXAMPLE, SECOND]


def test_an_acknowledged_msd_frees_the_line_and_a_request_gets_the_next(car):
    far = car.far
    invite = car.invite()
    assert header(invite, "Call-Info") == f"<cid:{header(invite, 'Content-ID')[1:]};purpose=EmergencyCallData.eCall.MSD"
    for _ in range(2):
        far.respond(invite, 200, mixed(ack(invite), sdp()), RECV_INFO)
    assert far.statuses() == ["ACK", "ACK"]
    assert car.service.control.session.voice
    assert not car.said("message_sent")
    far.send(
        "INFO",
        mixed(control('<request action="send-data" datatype="eCall.MSD"/><request action="honk"/>')),
        INFO_PACKAGE,
    )
    done, refusal, fresh = far.run()
    assert done.startswith(b"SIP/2.0 200")
    assert b'action="honk" success="false" reason="unsupported"' in refusal
    assert [(each.message_id, each.test_call) for each in map(msd_in, (invite, fresh))] == [(1, True), (2, True)]


@pytest.mark.parametrize(
    "verdict",
    [lambda invite: sdp(), lambda invite: ack(invite, "false"), lambda _: control('<ack ref="x" received="1"/>')],
)
def test_without_a_positive_ack_of_its_own_msd_it_goes_in_band(car, verdict):
    invite = car.invite()
    car.far.respond(invite, 200, mixed(sdp(), verdict(invite)))
    car.far.run(0.5)
    assert car.said("ng_fallback")
    assert car.said("message_sent")
    assert not car.said("acknowledged")


@pytest.mark.parametrize(
    ("status", "acked", "again"), [(486, True, False), (603, True, False), (486, False, True), (500, True, True)]
)
def test_only_a_refusal_with_an_ack_stops_the_redial(car, status, acked, again):
    invite = car.invite()
    car.far.respond(invite, status, mixed(ack(invite)) * acked)
    assert car.far.statuses(5.2) == ["ACK", *["INVITE"] * again]


@pytest.mark.parametrize("in_band", [False, True])
def test_after_a_negative_ack_we_ask_by_info_and_listen_too(centre, far, in_band):
    assert b'received="false"' in far.call(mixed(sdp(), msd(b"\xff")), RECV_INFO)
    far.run()
    centre.order("request-msd")
    (request,) = far.run()
    assert b'action="send-data"' in request
    far.respond(request, 200)
    if in_band:
        far.play(sent(rvs=1))
    else:
        far.ask("INFO", mixed(msd(ref="m2@car")), INFO_PACKAGE)
    assert centre.payloads() == [b"\xff", EXAMPLE]


@pytest.mark.parametrize("method", ["INVITE", "UPDATE"])
@pytest.mark.parametrize(("offer", "status"), [(sdp(), "200"), (sdp("18"), "488")])
def test_an_msd_in_a_change_is_acknowledged_in_the_response_once_it_is_stored(centre, far, method, offer, status):
    far.call(NG)
    centre.writes = False
    far.send(method, mixed(offer, msd(SECOND, "m2@car")))
    assert set(far.statuses(0.4)) <= {"100"}
    centre.writes = True
    (response,) = far.run()
    assert kind(response) == status
    assert b'received="true" ref="m2@car"' in response
    assert centre.payloads() == [EXAMPLE, SECOND]
    far.send("ACK")
    assert far.run(1) == []


def test_two_unsupported_requests_in_one_block_get_one_ack_with_two_results(car):
    invite = car.invite()
    car.far.respond(invite, 200, mixed(ack(invite), sdp()))
    car.far.run()
    car.far.send("INFO", mixed(control('<request action="honk"/><request action="lamp"/>')), INFO_PACKAGE)
    _, info = car.far.run()
    assert info.count(b"<ack ") == 1
    assert re.findall(rb'<actionResult action="(\w+)"', info) == [b"honk", b"lamp"]
