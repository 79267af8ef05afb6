"""SIP over TLS, between our own ends and with Python's own client."""

import contextlib
import datetime
import socket
import ssl
import subprocess
import threading
import time

import pytest

from harness.rig.memory_transport import MemoryInternet
from modem import EcallError
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.serving import open_agent
from modem.telephone.sip.transport import sockets
from tests.interop.peers import Certificates, psap
from tests.modem.telephone.sip.far_end import SHORT, FarEnd
from tests.support import EXAMPLE


@pytest.fixture
def files(tmp_path):
    return Certificates(tmp_path)


def tls_config(certificate, key, **more):
    return SipConfig(("127.0.0.1:0",), tls_listen=("127.0.0.1:0",), certificate=certificate, key=key, **more)


def call(ecall, address, *flags):
    return ecall("ivs", "call", f"sips:psap@{address}", "--msd", SHORT.hex(), "--json", *flags)


@pytest.mark.realtime
def test_a_call_is_encrypted_throughout_and_only_to_a_server_that_is_trusted(ecall, tmp_path, files):
    (tmp_path / "psap.toml").write_text(files.sip_table("127.0.0.1"))
    with psap(tmp_path, "--config", "psap.toml") as ours:
        assert call(ecall, ours.tls_address, "--trust", files.authority).json["via"] == "ng"
        assert call(ecall, ours.tls_address, "--trust", files.authority, "--in-band").json["via"] == "in-band"
        untrusted = call(ecall, ours.tls_address)
        wrong_name = call(ecall, ours.tls_address.replace("127.0.0.1", "localhost"), "--trust", files.authority)
        plain_port = call(ecall, ours.address, "--trust", files.authority)
        complaint = ours.wait_for("sip_connection_failed")
    assert "its certificate is not accepted (unable to get local issuer" in untrusted.json["failure"]
    assert "Hostname mismatch" in wrong_name.json["failure"]
    assert plain_port.status == 1
    assert "does not accept our sip.certificate" in complaint["text"]
    assert ours.msds() == [("ng", EXAMPLE), ("fast", EXAMPLE)]
    assert [each["audio"]["encrypted"] for each in ours.shown()] == [True, True]


@pytest.mark.parametrize("signer", ["trusted", "stranger", None])
def test_a_client_certificate_can_be_required(tmp_path, files, signer):
    config = tls_config(
        *files.issue("127.0.0.1"), trusted_certificates=files.authority, require_client_certificate=True
    )
    context = ssl.create_default_context(cafile=files.authority)
    if signer:
        issuer = files if signer == "trusted" else Certificates(tmp_path / "stranger")
        context.load_cert_chain(*issuer.issue("car.invalid"))
    replies = []

    def ask(address):
        with contextlib.suppress(OSError), context.wrap_socket(socket.socket(), server_hostname="127.0.0.1") as client:
            client.connect(address)
            client.sendall(FarEnd(MemoryInternet(), None).request("OPTIONS"))
            replies.append(client.recv(11))

    with open_agent(config) as agent:
        client = threading.Thread(target=ask, args=agent.endpoint.transport.tls_addresses)
        client.start()
        said = []
        while client.is_alive():
            said += agent.step(time.monotonic())
        said += agent.step(time.monotonic())
    assert (b"SIP/2.0 200" in replies) == (signer == "trusted")
    assert any("certificate" in report.text for report in said) == (signer != "trusted")


def test_files_that_cannot_be_used_are_named(tmp_path, files):
    certificate, key = files.issue("127.0.0.1")
    _, other_key = files.issue("other.invalid")
    locked = tmp_path / "locked.key"
    subprocess.run(["openssl", "pkey", "-in", key, "-out", locked, "-aes128", "-passout", "pass:secret"], check=True)
    cases = [
        (certificate, other_key, "sip.key: .* is not the key of the certificate"),
        (certificate, certificate, "sip.key: .* holds no PEM private key"),
        (certificate, None, "sip.key: .* holds no PEM private key"),
        (certificate, tmp_path / "absent", "sip.key: .* cannot be read"),
        (certificate, locked, "sip.key: .* has a pass phrase"),
        (key, key, "sip.certificate: .* holds no PEM certificate"),
        (tmp_path / "absent", key, "sip.certificate: .* cannot be read"),
    ]
    for certificate_file, key_file, message in cases:
        with pytest.raises(EcallError, match=message):
            sockets.SocketTransport(tls_config(certificate_file, key_file))


@pytest.mark.parametrize(("year", "alarms"), [(2020, 1), (2999, 0)])
def test_a_certificate_that_has_expired_is_an_alarm(files, year, alarms):
    issued = files.issue("127.0.0.1", not_after=datetime.datetime(year, 1, 1))
    with open_agent(tls_config(*issued)) as agent:
        assert ["certificate has expired" in problem for problem in agent.problems] == alarms * [True]
