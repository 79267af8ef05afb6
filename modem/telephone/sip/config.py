"""The [sip] table of either service. The PSAP's example.toml explains each key."""

import ipaddress
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from modem.host.config import SettingError, Within, is_loopback
from modem.telephone.sip.message.syntax import (
    DEFAULT_PORT,
    DEFAULT_TLS_PORT,
    SipError,
    host_and_port,
    ip_address,
    parse_uri,
)
from modem.telephone.sip.transport.interface import Address, Hop

CodecName = Literal["pcma", "pcmu", "g722", "amr-wb", "amr", "gsm-fr"]
RtpPort = Annotated[int, Within(1024, 65535)]
DNS_PORT = 53


@dataclass(frozen=True)
class SipConfig:
    listen: tuple[str, ...] = (f"127.0.0.1:{DEFAULT_PORT}",)
    allow: tuple[str, ...] = ()
    public_address: str | None = None
    proxy: str | None = None
    registrar: str | None = None
    user: str = "psap"
    auth_user: str | None = None
    password: str | None = field(default=None, repr=False)
    register_s: Annotated[int, Within(1, 86400)] = 600
    codecs: tuple[CodecName, ...] = ("pcma", "pcmu", "g722", "amr-wb", "amr", "gsm-fr")
    rtp_ports: tuple[RtpPort, RtpPort] = (16384, 32767)
    jitter_ms: Annotated[int, Within(20, 200)] = 60
    tls_listen: tuple[str, ...] = ()
    certificate: Path | None = None
    key: Path | None = None
    trusted_certificates: Path | None = None
    require_client_certificate: bool = False
    srtp: Literal["optional", "required"] = "optional"
    name_servers: tuple[str, ...] = ()
    ring_s: Annotated[float, Within(0, 60)] = 0.0

    def __post_init__(self) -> None:
        if not self.listen:
            raise SettingError("listen", "give one address, or one each of IPv4 and IPv6")
        self._check_listening("listen", self.addresses)
        self._check_listening("tls_listen", self.tls_addresses)
        self._check_tls()
        if self.public_address is not None and not ip_address(self.public_address):
            raise SettingError("public_address", f"{self.public_address!r} is no IP address")
        if not re.fullmatch(r"[\w.!~*'()&=+$%-]{1,100}", self.user, re.ASCII):
            raise SettingError("user", "it is the part of a SIP address before the @, such as psap or +4930123456")
        if self.auth_user is not None and not re.fullmatch(r"[ -~]{1,200}", self.auth_user):
            raise SettingError("auth_user", "it must be one line of ASCII")
        if not self.codecs:
            raise SettingError("codecs", "name at least one")
        if self.rtp_ports[0] >= self.rtp_ports[1]:
            raise SettingError("rtp_ports", "give the lowest port, and then the highest")
        _addresses("name_servers", self.name_servers, DNS_PORT)

    @cached_property
    def addresses(self) -> list[Address]:
        return _addresses("listen", self.listen, DEFAULT_PORT)

    @cached_property
    def tls_addresses(self) -> list[Address]:
        return _addresses("tls_listen", self.tls_listen, DEFAULT_TLS_PORT)

    @cached_property
    def name_server_addresses(self) -> list[Address]:
        return _addresses("name_servers", self.name_servers, DNS_PORT)

    @cached_property
    def networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        try:
            return [ipaddress.ip_network(text.strip(" []")) for text in self.allow]
        except ValueError as error:
            raise SettingError("allow", f"{error}; write an address, or a network like 192.0.2.0/24") from None

    @cached_property
    def servers(self) -> list[Hop]:
        """The proxy and the registrar. All that we send outside a call goes to the first."""
        written = {"proxy": self.proxy, "registrar": self.registrar}
        return [server_of(key, text) for key, text in written.items() if text is not None]

    def _check_listening(self, key: str, addresses: list[Address]) -> None:
        hosts = [host for host, _ in addresses]
        families = {":" in host for host in hosts}
        if len(families) < len(hosts):
            raise SettingError(key, "give one address, or one each of IPv4 and IPv6")
        known_peers = [*self.networks, *self.servers]
        for host in hosts:
            if not known_peers and not is_loopback(host):
                remedy = "name the peers that may call (sip.allow, or --allow), or a registrar"
                raise SettingError(key, f"{host} is not a loopback address, so {remedy}")

    def _check_tls(self) -> None:
        if self.tls_listen and not self.certificate:
            raise SettingError("tls_listen", "it needs sip.certificate and sip.key, which are PEM files")
        if self.key and not self.certificate:
            raise SettingError("key", "it goes with sip.certificate")
        if self.require_client_certificate and not (self.tls_listen and self.trusted_certificates):
            needs = "sip.tls_listen, and sip.trusted_certificates to say who may sign a client's"
            raise SettingError("require_client_certificate", f"it needs {needs}")


def server_of(key: str, text: str) -> Hop:
    """From HOST[:PORT], or a whole URI."""
    if not re.match(r"(?i)\s*sips?:", text):
        text = f"sip:{text.strip()}"
    try:
        return Hop.of(parse_uri(text))
    except SipError as error:
        raise SettingError(key, str(error)) from None


def _addresses(key: str, texts: tuple[str, ...], default_port: int) -> list[Address]:
    addresses = []
    for text in texts:
        try:
            host, port = host_and_port(text)
        except SipError as error:
            raise SettingError(key, str(error)) from None
        address = ip_address("127.0.0.1" if host == "localhost" else host)
        if not address:
            raise SettingError(key, f"{host!r} is no IP address; write it like 127.0.0.1:{default_port}")
        addresses.append((address, default_port if port is None else port))
    return addresses
