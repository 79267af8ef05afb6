"""The PSAP as a service: signals, draining, metrics, TLS and its systemd unit."""

import signal
import ssl
import subprocess
import sys

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.interop import peers
from tests.psap.calls import NUMBER, VOLKSWAGEN
from tests.psap.desk.cars import Car, fresh_msd

ANA = "anas-token-of-enough-length"
BEN = "bens-token-of-enough-length"
SIP = '[sip]\nlisten = "127.0.0.1:0"\n'


def operator(name, token):
    return f'[[operator]]\nname = "{name}"\ntoken = "{token}"\n'


def started(folder, text):
    (folder / "psap.toml").write_text(text)
    return peers.psap(folder, "--config", "psap.toml")


def api_of(psap, token=ANA, **options):
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=psap.wait_for("desk_ready")["url"], headers=headers, trust_env=False, **options)


def voice_of(psap, token=ANA, **options):
    call_id = psap.wait_for("answered")["call"]
    url = psap.wait_for("desk_ready")["url"].replace("http", "ws") + f"api/calls/{call_id}/voice"
    return connect(url, additional_headers={"Authorization": f"Bearer {token}"}, proxy=None, **options)


def talk_until_closed(socket, frame=bytes(320)):
    with pytest.raises(ConnectionClosed) as closed:
        for _ in range(2000):
            socket.recv(10)
            socket.send(frame)
    return closed.value.rcvd.reason


def test_sighup_reloads_operators_and_peers_and_keeps_the_old_if_the_new_are_bad(tmp_path):
    with started(tmp_path, SIP + operator("Ana", ANA)) as psap:
        car = Car(psap.address).dial(fresh_msd())
        for times, bad in enumerate(("[[operator", SIP + operator("Ben", "short"), SIP), 1):
            (tmp_path / "psap.toml").write_text(bad)
            psap.child.send_signal(signal.SIGHUP)
            psap.wait_for("reload_failed", times)
            assert "not reloaded" in api_of(psap).get("api/health").json()["warnings"][0]
        with voice_of(psap) as socket:
            (tmp_path / "psap.toml").write_text(f'pace = "quick"\n{SIP}allow = ["127.0.0.9"]\n{operator("Ben", BEN)}')
            psap.child.send_signal(signal.SIGHUP)
            assert psap.wait_for("reloaded")["need_restart"] == ["pace"]
            assert talk_until_closed(socket) == "Ana's sign-in has been withdrawn"
        assert [api_of(psap, token).get("api/calls").status_code for token in (ANA, BEN)] == [401, 200]
        with pytest.raises(AssertionError, match="403"):
            Car(psap.address).dial(fresh_msd())
        car.hang_up()


@pytest.mark.parametrize("how", ["api", "signal"])
def test_draining_refuses_new_calls_and_exits_after_the_last(tmp_path, how):
    with started(tmp_path, SIP) as psap:
        car = Car(psap.address).dial(fresh_msd())
        psap.child.send_signal(signal.SIGHUP)
        if how == "api":
            assert api_of(psap).post("api/drain", json={}).json() == {}
        else:
            psap.child.send_signal(signal.SIGUSR1)
            psap.wait_for("draining")
        with pytest.raises(AssertionError, match="503"):
            Car(psap.address).dial(fresh_msd())
        assert api_of(psap).get("api/health").status_code == 503
        car.send_msd(fresh_msd(message_id=2))
        car.hang_up()
        assert psap.child.wait(30) == 0
    assert [(len(call.msds), call.end_reason) for call in psap.calls()] == [(2, "normal call clearing")]


def test_metrics_count_and_name_nobody(tmp_path):
    with started(tmp_path, SIP + operator("Ana", ANA)) as psap:
        Car(psap.address).dial(fresh_msd())
        psap.wait_for("unheard")
        assert api_of(psap, "wrong").get("metrics").status_code == 401
        text = api_of(psap).get("metrics").text
        assert "nobody can hear" in api_of(psap).get("api/health").json()["alarms"][0]
    values = {each.name: each.value for family in text_string_to_metric_families(text) for each in family.samples}
    names = ["calls_total", "msds_total", "calls_live", "calls_unheard", "calls_waiting", "first_msd_seconds_count"]
    assert [values[f"ecall_{name}"] for name in names] == [1] * len(names)
    assert values["ecall_healthy"] == 0
    assert not any(secret in text for secret in (NUMBER[1:], VOLKSWAGEN, "Ana"))


def test_the_voice_socket_has_the_desks_guards_and_its_tls(tmp_path):
    files = peers.Certificates(tmp_path)
    certificate, key = files.issue("127.0.0.1")
    tls = ssl.create_default_context(cafile=files.authority)
    # This client reads TLS 1.3's session tickets in one thread while another writes, and can then hang.
    tls.maximum_version = ssl.TLSVersion.TLSv1_2
    with started(
        tmp_path, f'{SIP}[desk]\ncertificate = "{certificate}"\nkey = "{key}"\n{operator("Ana", ANA)}'
    ) as psap:
        api = api_of(psap, verify=tls)
        assert "Secure" in api.post("api/session", json={}).headers["set-cookie"]
        car = Car(psap.address).dial(fresh_msd())
        for token, origin in (("wrong", None), (ANA, "https://elsewhere.invalid")):
            with pytest.raises(InvalidStatus, match="403"):
                voice_of(psap, token, ssl=tls, origin=origin)
        with voice_of(psap, ssl=tls) as socket:
            assert "no frame" in talk_until_closed(socket, b"short")
        with voice_of(psap, ssl=tls) as socket, pytest.raises(ConnectionClosed, match="sends no sound"):
            while socket.recv(10):
                pass
        psap.wait_for("unattended", 2)
        (alert,) = api.get("api/alerts").json()["alerts"]
        assert (alert["alert"], alert["taken_by"]) == ("unattended", "Ana")
        car.hang_up()
        psap.wait_for("ended")
        with voice_of(psap, ssl=tls) as socket:
            assert talk_until_closed(socket) == "the call has ended"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[calls]\nforward_to = "sip:112@127.0.0.1"', "emergency"),
        ('[calls]\nforward_to = "the desk"', "no URI"),
        (SIP + '[calls]\nforward_to = "sip:desk@192.0.2.1"', "add its address to sip.allow"),
        (SIP + '[[destination]]\nname = "Fire"\nuri = "tel:+447700900999"', "needs a proxy"),
        (SIP + '[desk]\ncertificate = "psap.toml"', "desk.certificate"),
        (SIP + '[[webhook]]\nurl = "http://127.0.0.1:9/"\nsecret = "0123456789abcdef"\nevents = ["end"]', "ended"),
    ],
)
def test_a_bad_set_up_is_refused_by_the_doctor_and_at_the_start(tmp_path, ecall, text, cause):
    (tmp_path / "psap.toml").write_text(f'data = "data"\n{text}')
    outcome = ecall("doctor", "--config", tmp_path / "psap.toml")
    assert outcome.status == 2
    assert cause in outcome.out + outcome.err
    command = [sys.executable, "-m", "harness", "psap", "run", "--config", tmp_path / "psap.toml", "--port", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert cause in done.stderr


def test_the_doctor_says_when_only_a_browser_could_hear(tmp_path, ecall):
    (tmp_path / "psap.toml").write_text(f'data = "data"\n{SIP}[desk]\nport = 0')
    (voice,) = [
        line for line in ecall("doctor", "--config", tmp_path / "psap.toml", "--json").lines if line["check"] == "voice"
    ]
    assert voice["result"] == "warning"


def test_systemd_accepts_the_unit(tmp_path, ecall):
    config = tmp_path / "50% $of it.toml"
    config.write_text(f'data = "my calls"\n{SIP}')
    unit = tmp_path / "ecall-psap.service"
    unit.write_text(ecall("psap", "unit", "--config", config).out)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert '50%% $$of it.toml"' in unit.read_text()
    security = subprocess.run(
        ["systemd-analyze", "security", "--offline=true", "--threshold=30", unit], capture_output=True
    )
    assert security.returncode == 0
