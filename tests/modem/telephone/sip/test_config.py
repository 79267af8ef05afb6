"""The [sip] table."""

import socket

import pytest

from ivs.config import IvsConfig
from modem import EcallError
from modem.host.config import read_config
from psap.config import PsapConfig
from tests.modem.telephone.sip.far_end import SHORT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('listen = "0.0.0.0:5060"', "line 2: sip.listen: 0.0.0.0 is not a loopback"),
        ('listen = "::1:5060"', r"needs \[brackets\]"),
        ('allow = ["192.0.2.1/24"]', "line 2: sip.allow: .*host bits"),
        ('registrar = "trunk.invalid;transport=ws"', "other than UDP, TCP and TLS"),
        ('tls_listen = "127.0.0.1"', "line 2: sip.tls_listen: it needs sip.certificate"),
        ('tls_listen = "0.0.0.0"', "line 2: sip.tls_listen: 0.0.0.0 is not a loopback"),
        ("require_client_certificate = true", "sip.trusted_certificates"),
        ('name_servers = ["dns.invalid"]', "line 2: sip.name_servers: .*no IP address"),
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
