"""Callers, browsers and telephones are joined, and nobody is left alone without an alert."""

import re
from collections import Counter

import numpy as np
import pytest

from modem import IvsModem
from modem.errors import EcallError
from modem.phy.waveforms import uplink
from psap.config import CallsConfig, DestinationConfig
from psap.lines.bridge.parties import Browser
from tests.modem.telephone.sip.far_end import (
    INFO_PACKAGE,
    RECV_INFO,
    alaw,
    control,
    header,
    kind,
    mixed,
    msd,
    rtp,
    sdp,
    tag_in,
)
from tests.modem.telephone.sip.services import Centre, msd_in
from tests.psap.calls import RENAULT, msd_of
from tests.psap.tones import alaw_samples, tone, tones_in
from tests.support import EXAMPLE, LAB

PBX = "sip:desk@127.0.0.1:7000"
FIRE = "sip:fire@127.0.0.1:7002"
ASK = mixed(control('<request action="send-data" datatype="eCall.MSD"/>'))
CAR_HZ = 300
WAITING_HZ = 425
OPERATOR_HZ = 700
PBX_HZ = 1100
FIRE_HZ = 1500


class Scene:
    """A PSAP with a car, a PBX and a fire station, each of which makes its own tone."""

    def __init__(self, folder, headset=False, **calls):
        more = {"destination": (DestinationConfig("Fire", FIRE),)}
        self.centre = Centre(folder, CallsConfig(**calls), headset, more)
        self.centre.service.context.dialler.desk_url = "http://127.0.0.1:8267/"
        self.car = self.centre.far
        self.pbx = self.centre.another_far_end(("127.0.0.1", 7000), audio_port=8000)
        self.fire = self.centre.another_far_end(("127.0.0.1", 7002), audio_port=8002)
        self.browser = None
        self.in_browser = []
        self._sent = Counter()

    def ng_call(self, payload=None):
        self.car.call(mixed(sdp(), msd(payload or msd_of())), RECV_INFO)
        self.car.run()

    def invite_at(self, phone, seconds=0.3):
        return next(message for message in phone.run(seconds) if kind(message) == "INVITE")

    def answer(self, phone, *headers):
        invite = self.invite_at(phone)
        phone.respond(invite, 200, sdp(address=("127.0.0.1", phone.audio.port)), *headers)
        phone.another(header(invite, "Call-ID")).our_tag = tag_in(invite, "From")
        assert phone.statuses() == ["ACK"]
        return invite

    def talk(self, operator="Ana"):
        self.browser = Browser(operator, self.in_browser.append)
        self.centre.order("talk", operator=operator, party=self.browser)

    def send(self, phone, frame):
        self._sent[phone] += 1
        if phone.our_audio:
            phone.audio.send(rtp(self._sent[phone], 160 * self._sent[phone], alaw(frame)), phone.our_audio)

    def hearing(self, seconds=0.8):
        """Everybody speaks. Gives the tones that each hears."""
        phones = {"car": (self.car, CAR_HZ), "pbx": (self.pbx, PBX_HZ), "fire": (self.fire, FIRE_HZ)}
        for phone, _ in phones.values():
            phone.heard()
        self.in_browser.clear()
        for _ in range(round(seconds * 50)):
            for phone, hz in phones.values():
                self.send(phone, tone(hz, 0.02))
            if self.browser:
                self.browser.put(tone(OPERATOR_HZ, 0.02).astype(np.float32))
            self.centre.step()
        heard = {name: tones_in(alaw_samples(phone.heard())) for name, (phone, _) in phones.items()}
        heard["browser"] = tones_in(np.ravel([each for each in self.in_browser if not isinstance(each, str)]))
        return {name: tones for name, tones in heard.items() if tones}

    def hears_waiting_tone(self):
        self.car.heard()
        self.car.run(3)
        return any(tones_in(second) == {WAITING_HZ} for second in alaw_samples(self.car.heard()).reshape(-1, 4000))

    def run_modem(self, modem, seconds):
        """The car's. Gives all that it heard."""
        heard = []
        self.car.heard()
        for _ in range(round(seconds * 50)):
            frame = alaw_samples(self.car.heard())
            heard.append(frame if len(frame) else np.zeros(160))
            self.send(self.car, modem.process(heard[-1].astype(np.int16))[0])
            if self.browser:
                self.browser.put(tone(OPERATOR_HZ, 0.02, 20000).astype(np.float32))
            self.centre.step()
        return np.concatenate(heard)

    @property
    def call(self):
        return self.centre.shown()

    def order_results(self):
        return [(order.state, order.result) for order in self.centre.calls()[-1].orders]


@pytest.fixture
def desk(tmp_path):
    scene = Scene(tmp_path)
    scene.ng_call()
    scene.talk()
    return scene


@pytest.fixture
def forwarded(tmp_path):
    scene = Scene(tmp_path, forward_to=PBX)
    scene.ng_call()
    scene.answer(scene.pbx, RECV_INFO)
    return scene


def test_an_in_band_call_becomes_an_ng_ecall_once_the_modems_are_done(tmp_path):
    scene = Scene(tmp_path, forward_to=PBX)
    payloads = iter([EXAMPLE, msd_of(message_id=2)])
    modem = IvsModem(LAB, lambda: next(payloads))
    scene.car.call()
    scene.run_modem(modem, 4)
    assert scene.pbx.run(0) == []
    scene.run_modem(modem, 4)
    invite = scene.answer(scene.pbx)
    assert EXAMPLE[:38] + b"\r\n--" in invite
    assert "<sip:+447700900123@127.0.0.1;user=phone>" in header(invite, "From")
    assert b"<gml:pos>52.2212300 5.2387000</gml:pos>" in invite
    assert f"<http://127.0.0.1:8267/?call={scene.call['id']}>;purpose=info".encode() in invite
    assert scene.hearing() == {"car": {PBX_HZ}, "pbx": {CAR_HZ}}
    assert (scene.call["alert"], scene.call["passed_to"]) == (None, "the PBX")
    assert kind(scene.pbx.ask("INFO", ASK, INFO_PACKAGE)) == "200"
    scene.run_modem(modem, 8)
    assert np.abs(alaw_samples(scene.pbx.heard())[4000:]).max() < 2500
    assert msd_in(scene.pbx.run(0)[0]).message_id == 2
    assert len(scene.call["msds"]) == 2


def test_a_request_by_info_is_passed_to_the_car_and_so_is_its_failure(forwarded):
    for answers in (True, False):
        forwarded.pbx.ask("INFO", ASK, INFO_PACKAGE)
        (request,) = forwarded.car.run()
        assert b"send-data" in request
        forwarded.car.respond(request, 200)
        if answers:
            forwarded.car.send("INFO", mixed(msd(msd_of(message_id=2), "m2@car")), INFO_PACKAGE)
            (info,) = forwarded.pbx.run(0.3)
            assert msd_in(info).message_id == 2
            forwarded.pbx.respond(info, 200)
            forwarded.car.run()
    assert b'success="false" reason="unable"' in forwarded.pbx.run(21)[0]


def test_an_msd_that_comes_while_the_pbx_rings_follows_its_answer(tmp_path):
    scene = Scene(tmp_path, forward_to=PBX)
    scene.ng_call()
    invite = scene.invite_at(scene.pbx)
    scene.car.ask("INFO", mixed(msd(msd_of(message_id=2), "m2@car")), INFO_PACKAGE)
    scene.pbx.respond(invite, 200, sdp(), RECV_INFO)
    assert msd_in(scene.pbx.run()[-1]).message_id == 2


@pytest.mark.parametrize(("status", "why"), [(486, "busy"), (180, "no answer within 20 s"), (None, "no answer")])
def test_a_pbx_that_is_busy_or_silent_leaves_an_alert_and_a_tone_and_is_tried_again(tmp_path, status, why):
    scene = Scene(tmp_path, forward_to=PBX)
    scene.ng_call()
    invite = scene.invite_at(scene.pbx)
    if status:
        scene.pbx.respond(invite, status)
    assert scene.hears_waiting_tone()
    scene.pbx.run(0 if status == 486 else 18)
    assert scene.call["alert"] == "new"
    assert scene.call["unattended"].startswith(f"the PBX did not take the call: {why}")
    invites = [each for each in scene.pbx.run(10) if kind(each) == "INVITE"]
    assert header(invites[-1], "Call-ID") != header(invite, "Call-ID")
    scene.pbx.respond(invites[-1], 200, sdp())
    scene.pbx.run()
    assert (scene.call["alert"], scene.call["unattended"]) == (None, None)


def test_a_pbx_that_cannot_read_a_multipart_gets_the_voice_alone(tmp_path):
    scene = Scene(tmp_path, forward_to=PBX)
    scene.ng_call()
    scene.pbx.respond(scene.invite_at(scene.pbx), 415)
    assert header(scene.answer(scene.pbx), "Content-Type") == "application/sdp"


def test_either_end_of_a_forwarded_call_can_hang_up(forwarded):
    forwarded.pbx.ask("BYE")
    assert "BYE" in forwarded.car.statuses(0.5)
    assert forwarded.call["alert"] is None
    forwarded.car.another("second")
    forwarded.ng_call(msd_of(RENAULT))
    forwarded.answer(forwarded.pbx)
    forwarded.car.ask("BYE")
    assert "BYE" in forwarded.pbx.statuses()


def test_a_call_that_breaks_at_the_pbx_is_not_ended_but_alerts(forwarded):
    forwarded.pbx.ask("BYE", b"", "Reason: Q.850;cause=38")
    assert forwarded.call["alert"] == "unattended"
    assert forwarded.hears_waiting_tone()
    assert forwarded.call["ended"] is None


def test_an_operator_who_talks_stops_the_pbx_ringing(tmp_path):
    scene = Scene(tmp_path, forward_to=PBX)
    scene.ng_call()
    scene.pbx.respond(scene.invite_at(scene.pbx), 180)
    scene.talk()
    assert scene.pbx.statuses() == ["CANCEL"]
    assert scene.hearing() == {"car": {OPERATOR_HZ}, "browser": {CAR_HZ}}


def test_a_psap_that_forwards_to_itself_makes_no_second_call(tmp_path):
    scene = Scene(tmp_path, forward_to="sip:psap@127.0.0.1:5060")
    scene.ng_call()
    scene.car.run(1)
    assert len(scene.centre.calls()) == 1
    assert "482" in scene.call["unattended"]


def test_a_transfer_takes_the_operator_out_only_once_it_is_answered(desk):
    desk.centre.order("transfer", to="fire")
    invite = desk.invite_at(desk.fire)
    assert desk.hearing() == {"car": {OPERATOR_HZ}, "browser": {CAR_HZ}}
    desk.fire.respond(invite, 486)
    desk.fire.run()
    desk.centre.order("transfer", to=FIRE)
    assert msd_of()[:30] in desk.answer(desk.fire)
    assert desk.in_browser[-1] == f"the call was transferred to {FIRE}"
    assert desk.hearing() == {"car": {FIRE_HZ}, "fire": {CAR_HZ}}
    assert desk.order_results()[1:] == [("failed", "busy"), ("done", f"{FIRE} has answered")]
    assert desk.call["alert"] is None


def test_a_third_party_and_hold(desk):
    desk.centre.order("bring-in", to="Fire")
    desk.answer(desk.fire)
    everybody = {"car": {OPERATOR_HZ, FIRE_HZ}, "fire": {CAR_HZ, OPERATOR_HZ}, "browser": {CAR_HZ, FIRE_HZ}}
    assert desk.hearing() == everybody
    desk.centre.order("hold", held=True)
    assert desk.hearing() == {"car": {WAITING_HZ}, "fire": {OPERATOR_HZ}, "browser": {FIRE_HZ}}
    desk.centre.order("hold", held=False)
    assert desk.hearing() == everybody
    desk.browser.leave("Ana's page was closed")
    assert desk.hearing() == {"car": {FIRE_HZ}, "fire": {CAR_HZ}}
    desk.fire.ask("BYE")
    assert (desk.call["alert"], desk.call["ended"]) == ("unattended", None)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("sip:112@127.0.0.1:7002", "emergency"),
        ("tel:911", "emergency"),
        ("urn:service:sos", "emergency"),
        ("sip:fire@192.0.2.1", "not among the allowed"),
        ("sip:fire@elsewhere.invalid", "not among the allowed"),
        ("sip:a@127.0.0.1\r\nX: y", "no URI"),
        ("Police", r"no destination \(Fire\)"),
    ],
)
def test_every_target_passes_the_guards(forwarded, target, cause):
    for order in ("transfer", "bring-in"):
        with pytest.raises(EcallError, match=cause):
            forwarded.centre.order(order, to=target)
    assert kind(forwarded.pbx.ask("REFER", b"", f"Refer-To: <{ascii(target)[1:-1]}>")) in ("400", "403")
    assert forwarded.fire.run() == []
    assert forwarded.hearing() == {"car": {PBX_HZ}, "pbx": {CAR_HZ}}


@pytest.mark.parametrize("pbx_waits", [True, False])
def test_a_refer_from_the_pbx_is_obeyed(forwarded, pbx_waits):
    forwarded.pbx.send("REFER", b"", f"Refer-To: <{FIRE}?Replaces=abc%3Bto-tag%3D1%3Bfrom-tag%3D2&X=y>")
    accepted, trying = forwarded.pbx.run()
    assert (kind(accepted), trying.split(b"\r\n\r\n")[1]) == ("202", b"SIP/2.0 100 Trying\r\n")
    forwarded.pbx.respond(trying, 200)
    if not pbx_waits:
        forwarded.pbx.ask("BYE")
    invite = forwarded.answer(forwarded.fire)
    assert (header(invite, "Replaces"), header(invite, "X")) == ("abc;to-tag=1;from-tag=2", None)
    if pbx_waits:
        done, bye = forwarded.pbx.run()
        assert (done.split(b"\r\n\r\n")[1], kind(bye)) == (b"SIP/2.0 200 OK\r\n", "BYE")
    assert forwarded.hearing() == {"car": {FIRE_HZ}, "fire": {CAR_HZ}}


def test_a_caller_outlives_a_refer_that_fails(forwarded):
    forwarded.pbx.ask("REFER", b"", f"Refer-To: <{FIRE}>")
    forwarded.fire.respond(forwarded.invite_at(forwarded.fire), 486)
    assert any(b"SIP/2.0 503" in message for message in forwarded.pbx.run())
    forwarded.pbx.ask("BYE")
    assert (forwarded.call["alert"], forwarded.call["ended"]) == ("unattended", None)


def test_a_car_cannot_refer(desk):
    assert kind(desk.car.ask("REFER", b"", f"Refer-To: <{FIRE}>")) == "405"


def test_nobody_is_forgotten_on_hold(desk):
    desk.centre.order("hold", held=True)
    desk.browser.leave("Ana's page has left the call", on_purpose=True)
    assert desk.hearing(50) == {}
    assert desk.call["unattended"] is None
    desk.hearing(11)
    assert desk.call["unattended"] == "it has been on hold for 60 s"


def test_a_closed_page_alerts_also_on_hold(desk):
    desk.centre.order("hold", held=True)
    desk.browser.leave("Ana's page was closed")
    desk.car.run()
    assert desk.call["unattended"] == "Ana's page was closed"
    desk.talk("Ben")
    assert desk.call["unattended"] is None
    assert desk.hearing() == {"car": {OPERATOR_HZ}, "browser": {CAR_HZ}}


@pytest.mark.parametrize("asked", [True, False])
def test_a_shouting_operator_neither_harms_a_transfer_nor_hears_it_loud(tmp_path, asked):
    scene = Scene(tmp_path)
    scene.car.call()
    scene.car.run(6)
    scene.talk()
    if asked:
        scene.centre.order("request-msd")
    at_the_car = scene.run_modem(IvsModem(LAB, EXAMPLE, push=not asked), 9)
    assert scene.centre.payloads() == [EXAMPLE]
    assert tones_in(at_the_car[8000:32000], least_amplitude=3000) == set()
    assert tones_in(at_the_car[-8000:]) == {OPERATOR_HZ}
    loud_frames = [frame for frame in scene.in_browser if np.abs(frame).max() > 2500]
    assert len(loud_frames) <= (0 if asked else 1)


def test_a_transmission_that_outlasts_t8_stays_turned_down(tmp_path):
    scene = Scene(tmp_path, t8_s=2)
    scene.car.call()
    scene.talk()
    scene.centre.order("request-msd")
    no_codeword = np.random.default_rng(1).integers(8, size=LAB.code.symbols(EXAMPLE).shape)
    scene.car.play(uplink(no_codeword, LAB.air.fast))
    assert scene.centre.said("operator")
    assert max(np.abs(frame).max() for frame in scene.in_browser) < 2500


def test_the_log_and_health_say_when_nobody_can_hear(tmp_path):
    scene = Scene(tmp_path)
    hearing = scene.centre.service.hearing
    assert scene.centre.said("no_headset")
    scene.ng_call()
    scene.car.run(0.5)
    assert re.fullmatch("nobody can hear the caller on SIP 1: there is no headset.*", hearing.problem)
    assert len(scene.centre.said("unheard")) == 1
    with pytest.raises(EcallError, match="no headset"):
        scene.centre.order("talk")
    for seconds, problem in ((4, None), (12, "nobody can hear the caller on SIP 1")):
        for _ in range(seconds):
            hearing.note_a_page()
            scene.car.run(1)
        assert hearing.problem == problem
    scene.talk()
    scene.car.run(0.5)
    assert hearing.problem is None


def test_a_browser_frees_the_headset_for_the_next_caller(tmp_path):
    scene = Scene(tmp_path, headset=True)
    scene.ng_call()
    scene.pbx.another("second").call(mixed(sdp(), msd(msd_of(RENAULT))))
    scene.pbx.run()
    lines = scene.centre.service.lines
    assert [line.describe()["headset"] for line in lines] == [True, False]
    scene.centre.order("talk", 0, party=Browser("Ana", [].append))
    assert [line.describe()["headset"] for line in lines] == [False, True]
    assert not any(call.unattended for call in scene.centre.calls())
