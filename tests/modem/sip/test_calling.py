"""The vehicle's side of a SIP call, registration, and real sockets."""

import contextlib
import hashlib
import random
import re
import socket
import time

import pytest

from harness.rig.memory import MemoryCard
from harness.rig.memory_transport import MemoryInternet, MemoryTransport
from ivs.config import CallConfig, IvsConfig, VehicleConfig, VehicleSipConfig
from ivs.service import Devices, IvsService
from ivs.triggers import Trigger
from modem import EcallError, decode_msd
from modem.audio.voice import Switchboard
from modem.host.config import read_config
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.transport import sockets
from psap.config import PsapConfig
from tests.interop.peers import psap
from tests.modem.sip.far_end import INFO_PACKAGE, OURS, RECV_INFO, SHORT, FarEnd, control, header, mixed, msd, sdp
from tests.support import EXAMPLE, LAB


class Car:
    def __init__(self, folder, **sip):
        self.now, self.log, internet = 1000.0, [], MemoryInternet()
        call = CallConfig(uri="sip:psap@127.0.0.1:5061", redial_interval_s=5, no_answer_s=40)
        config = IvsConfig(VehicleConfig("ECALLEXAMPLE02020"), call, state=folder, sip=VehicleSipConfig(**sip))
        agent = Agent(config.sip, MemoryTransport(internet, OURS), config.called_peers, random.Random(1))
        self.service = IvsService(config, LAB, Devices(agent, Switchboard(MemoryCard(1))), self.log.append, self.now)
        self.far = FarEnd(internet, self.step)

    def step(self):
        self.now += 0.02
        self.service.step(self.now)

    def said(self, name):
        return [report.text for report in self.log if report.name == name]

    def invite(self):
        self.service.trigger(Trigger("airbag", automatic=True))
        (invite,) = self.far.run()
        self.far.call_id, self.far.our_tag = header(invite, "Call-ID"), re.search(";tag=.*", header(invite, "From"))[0]
        return invite


def ack(invite, received="true"):
    return control(f'<ack ref="{header(invite, "Content-ID")[1:-1]}" received="{received}"/>')


def msd_in(message):
    return decode_msd(re.search(rb"(?s)by-reference[^\r]*\r\n\r\n(.*)\r\n--", message)[1])


@pytest.fixture
def car(tmp_path):
    return Car(tmp_path)


def test_an_acknowledged_msd_frees_the_line_and_a_request_gets_the_next(car):
    far, invite = car.far, car.invite()
    assert header(invite, "Call-Info") == f"<cid:{header(invite, 'Content-ID')[1:]};purpose=EmergencyCallData.eCall.MSD"
    for _ in range(2):
        far.respond(invite, 200, mixed(ack(invite), sdp()), RECV_INFO)
    assert far.statuses() == ["ACK", "ACK"] and car.service.control.session.voice and not car.said("message_sent")
    far.send(
        "INFO",
        mixed(control('<request action="send-data" datatype="eCall.MSD"/><request action="honk"/>')),
        INFO_PACKAGE,
    )
    done, refusal, fresh = far.run()
    assert done.startswith(b"SIP/2.0 200") and b'action="honk" success="false" reason="unsupported"' in refusal
    assert [(each.message_id, each.test_call) for each in map(msd_in, (invite, fresh))] == [(1, True), (2, True)]


@pytest.mark.parametrize(
    "verdict",
    [lambda invite: sdp(), lambda invite: ack(invite, "false"), lambda _: control('<ack ref="x" received="1"/>')],
)
def test_without_a_positive_ack_of_its_own_msd_it_goes_in_band(car, verdict):
    invite = car.invite()
    car.far.respond(invite, 200, mixed(sdp(), verdict(invite)))
    car.far.run(0.5)
    assert car.said("ng_fallback") and car.said("message_sent") and not car.said("acknowledged")


@pytest.mark.parametrize(
    ("status", "acked", "again"), [(486, True, False), (603, True, False), (486, False, True), (500, True, True)]
)
def test_only_a_refusal_with_an_ack_stops_the_redial(car, status, acked, again):
    invite = car.invite()
    car.far.respond(invite, status, mixed(ack(invite)) * acked)
    assert car.far.statuses(5.2) == ["ACK", *["INVITE"] * again]


def test_an_invite_is_repeated_and_a_call_that_only_rings_is_cancelled(car):
    car.invite()
    assert car.far.statuses(32) == 6 * ["INVITE"] and "no answer" in car.said("ended")[0]
    (invite,) = car.far.run(1.2)
    car.far.respond(invite, 180)
    (cancel,) = car.far.run(40)
    assert cancel.startswith(b"CANCEL") and header(cancel, "Via") == header(invite, "Via")
    car.far.respond(cancel, 200), car.far.respond(invite, 200, sdp())  # they crossed
    assert car.far.statuses() == ["ACK", "BYE"]


def test_a_second_fork_is_hung_up(car):
    invite = car.invite()
    for tag in ("one", "two"):
        car.far.respond(invite, 200, mixed(ack(invite), sdp()), tag=tag)
    assert [(each[:3], header(each, "To")[-3:]) for each in car.far.run()] == [
        (b"ACK", "one"),
        (b"ACK", "two"),
        (b"BYE", "two"),
    ]
    assert car.service.control.state == "connected"


@pytest.mark.parametrize(
    ("contact", "why"),
    [
        ("sip:other@127.0.0.1:5061", None),
        ("sip:%31%31%32@127.0.0.1:5061", "emergency"),
        ("urn:service:sos.ecall", "emergency"),
        ("sip:psap@elsewhere.invalid", "allowed peers"),
    ],
)
def test_redirects_pass_the_guard(car, contact, why):
    car.far.respond(car.invite(), 302, b"", f"Contact: <{contact}>")
    assert [each.split()[1].decode() for each in car.far.run()[1:]] == [contact] * (not why)
    assert not why or why in car.said("ended")[0]


def test_a_proxy_may_ask_for_a_longer_session(car):
    car.far.respond(car.invite(), 422, b"", "Min-SE: 1800")
    assert header(car.far.run()[1], "Session-Expires") == "1800;refresher=uac"


def test_a_call_back_is_answered_only_within_t9(car):
    assert car.far.call().startswith(b"SIP/2.0 480")
    invite = car.invite()
    car.far.respond(invite, 486, mixed(ack(invite)))
    car.far.run()
    assert car.far.another("back").call().startswith(b"SIP/2.0 200")
    assert car.far.another("more").call().startswith(b"SIP/2.0 486")


def test_registration_answers_a_challenge_renews_itself_and_complains(tmp_path):
    car = Car(tmp_path, registrar="127.0.0.1:5061", password="s\u00e9cret")
    far, md5 = car.far, lambda text: hashlib.md5(text.encode()).hexdigest()
    far.respond(far.run()[0], 423, b"", "Min-Expires: 900")
    far.respond(far.run()[0], 401, b"", 'WWW-Authenticate: Digest realm="a,b",nonce="n"')
    (request,) = far.run()
    proof = md5(":".join([md5("ivs:a,b:s\u00e9cret"), "n", md5("REGISTER:sip:127.0.0.1:5061")]))
    assert f'response="{proof}"' in header(request, "Authorization") and header(request, "Expires") == "900"
    far.respond(request, 200, b"", "Contact: <sip:other@x>;expires=999, <sip:ivs@127.0.0.1:5060>;expires=10")
    assert far.run(4.9) == [] and car.service.status()["registered"]
    for _ in range(3):
        far.respond(far.run(0.2)[0], 401, b"", 'WWW-Authenticate: Digest realm="a",nonce="n"')
    assert far.run(10) == [] and "sip.password" in car.service.status()["problems"][0]
    assert "cret" not in repr(car.log) + repr(car.service._config)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('listen = "0.0.0.0:5060"', "line 2: sip.listen: 0.0.0.0 is not a loopback"),
        ('listen = "::1:5060"', r"needs \[brackets\]"),
        ('allow = ["192.0.2.1/24"]', "line 2: sip.allow: .*host bits"),
        ('registrar = "sips:trunk.invalid"', "Kamailio"),
        ("password = 123456", "^(?!.*123456).*text in quotes"),
        ('user = "a>\\r\\nEvil: 1"', "before the @"),
    ],
)
def test_mistakes_in_the_sip_table_are_named(tmp_path, text, message):
    (tmp_path / "psap.toml").write_text(f"[sip]\n{text}")
    with pytest.raises(EcallError, match=message):
        read_config(tmp_path / "psap.toml", PsapConfig)


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("sip:%31%312@127.0.0.1", "emergency"),
        ("urn:service:sos", "emergency"),
        ("tel:+447700900456", "proxy"),
        ("a b", "no URI"),
    ],
)
def test_a_test_call_refuses_before_it_opens_a_socket(ecall, monkeypatch, uri, cause):
    monkeypatch.setattr(socket, "socket", None)
    assert ecall("ivs", "call", uri, "--msd", SHORT.hex()).refused(cause)


def test_the_services_refuse_unsafe_settings(ecall, tmp_path):
    (tmp_path / "ivs.toml").write_text('[vehicle]\nvin = "ECALLEXAMPLE02020"\n[call]\nuri = "sip:sos@127.0.0.1"')
    with pytest.raises(EcallError, match=r"call\.uri: this may reach the emergency"):
        read_config(tmp_path / "ivs.toml", IvsConfig)
    assert ecall("psap", "run", "--sip", "0.0.0.0:5060", "--data", tmp_path).refused("--allow")


@pytest.mark.realtime
def test_our_two_ends_on_ipv4_and_ipv6(ecall, tmp_path):
    with psap(tmp_path, "--sip", "127.0.0.1:0", "--sip", "[::1]:0") as ours:
        four, six = ours.wait_for("sip_ready")["addresses"]
        for address, flags in [(four, []), (six, []), (f"{six};transport=tcp", ["--in-band", "--codec", "amr"])]:
            outcome = ecall("ivs", "call", f"sip:psap@{address}", "--msd", SHORT.hex(), "--json", *flags)
            assert (outcome.status, outcome.json["via"]) == (0, "in-band" if flags else "ng")
    assert ours.msds() == [("ng", EXAMPLE), ("ng", EXAMPLE), ("fast", EXAMPLE)]


def test_connections_are_limited_and_rubbish_closes_only_its_own(monkeypatch):
    monkeypatch.setattr(sockets, "MAX_CONNECTIONS", 3)
    far = FarEnd(MemoryInternet(), None)

    def exchange(connection, data):
        connection.sendall(data)
        while True:
            agent.step(time.monotonic())
            with contextlib.suppress(BlockingIOError):
                return connection.recv(9999, socket.MSG_DONTWAIT)[:11]

    with sockets.open_agent(SipConfig(("127.0.0.1:0",))) as agent, contextlib.ExitStack() as stack:
        place = agent.station.layer.wire.places[0]
        oldest, rubbish, large, good = (stack.enter_context(socket.create_connection(place)) for _ in range(4))
        assert exchange(good, far.request("OPTIONS")) == b"SIP/2.0 200" and exchange(oldest, b"") == b""
        assert exchange(rubbish, b"GET / HTTP/1.1\r\n") == b""
        too_long = re.sub(rb"Length: \d+", b"Length: 999999", far.request("INVITE", msd()))
        assert (exchange(large, too_long), exchange(large, b"")) == (b"SIP/2.0 513", b"")
        assert exchange(good, b"\r\n\r\n") == b"\r\n"
