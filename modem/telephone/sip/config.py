"""The [sip] table of either service. Their example.toml explains each key."""

import ipaddress
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal

from modem.host.config import SettingError, Within, is_loopback
from modem.telephone.sip.message.syntax import DEFAULT_PORT, SipError, host_and_port, ip_address, parse_uri
from modem.telephone.sip.transport.interface import Address, Peer

CodecName = Literal["pcma", "pcmu", "amr-wb", "amr"]
RtpPort = Annotated[int, Within(1024, 65535)]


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
    codecs: tuple[CodecName, ...] = ("pcma", "pcmu", "amr-wb", "amr")
    rtp_ports: tuple[RtpPort, RtpPort] = (16384, 32767)
    jitter_ms: Annotated[int, Within(20, 200)] = 60

    def __post_init__(self) -> None:
        hosts = [host for host, _ in self.places]
        if not hosts or len({":" in host for host in hosts}) < len(hosts):
            raise SettingError("listen", "give one address, or one each of IPv4 and IPv6")
        known_peers = [*self.networks, *self.servers]
        for host in hosts:
            if not known_peers and not is_loopback(host):
                remedy = "name the peers that may call (sip.allow, or --allow), or a registrar"
                raise SettingError("listen", f"{host} is not a loopback address, so {remedy}")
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

    @cached_property
    def places(self) -> list[Address]:
        places = []
        for text in self.listen:
            try:
                host, port = host_and_port(text)
            except SipError as error:
                raise SettingError("listen", str(error)) from None
            address = ip_address("127.0.0.1" if host == "localhost" else host)
            if not address:
                raise SettingError("listen", f"{host!r} is no IP address; write it like 127.0.0.1:{DEFAULT_PORT}")
            places.append((address, DEFAULT_PORT if port is None else port))
        return places

    @cached_property
    def networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        try:
            return [ipaddress.ip_network(text.strip(" []")) for text in self.allow]
        except ValueError as error:
            raise SettingError("allow", f"{error}; write an address, or a network like 192.0.2.0/24") from None

    @cached_property
    def servers(self) -> list[Peer]:
        """The proxy and the registrar. All that we send outside a call goes to the first."""
        return [server_of(key, text) for key in ("proxy", "registrar") if (text := getattr(self, key)) is not None]


def server_of(key: str, text: str) -> Peer:
    try:
        return Peer.of(parse_uri(text if re.match(r"(?i)\s*sips?:", text) else f"sip:{text.strip()}"))
    except SipError as error:
        raise SettingError(key, str(error)) from None
