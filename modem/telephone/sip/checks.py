"""`ecall doctor`'s check of the SIP settings. It registers, but takes and places no call."""

import time
from collections.abc import Iterator, Sequence

from modem.errors import EcallError
from modem.host.checks import Finding
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.media import codecs, srtp
from modem.telephone.sip.message.syntax import ip_address
from modem.telephone.sip.serving import open_agent
from modem.telephone.sip.transport.interface import TLS, Hop
from modem.telephone.sip.transport.resolver import has_dnspython


def check_sip(config: SipConfig, called: Sequence[Hop] = ()) -> Iterator[Finding]:
    yield from _check_libraries(config, [*config.servers, *called])
    try:
        with open_agent(config, called) as agent:
            yield Finding("SIP", "ok", agent.step(time.monotonic())[0].text)
            certificate_problem = agent.endpoint.transport.problem
            if certificate_problem:
                yield Finding("certificate", "failed", certificate_problem)
            elif config.certificate:
                yield Finding("certificate", "ok", "it is in date, and the key fits it")
            if config.registrar:
                yield _check_registration(agent)
    except EcallError as error:
        yield Finding("SIP", "failed", str(error))


def _check_libraries(config: SipConfig, servers: Sequence[Hop]) -> Iterator[Finding]:
    for name in config.codecs:
        if not codecs.installed(name):
            remedy = f"sudo apt install {codecs.DEBIAN_PACKAGES[name]}"
            yield Finding("codec", "warning", f"{name} is not offered; for it run: {remedy}")
    uses_tls = config.tls_listen or any(server.transport == TLS for server in servers)
    if uses_tls and not srtp.has_srtp():
        yield Finding("SRTP", "warning", srtp.INSTALL_ADVICE)
    if not has_dnspython() and any(server.port is None and not ip_address(server.host) for server in servers):
        yield Finding("DNS", "warning", "SRV records are not looked up; for that run: pip install dnspython")


def _check_registration(agent: Agent) -> Finding:
    while not agent.registered:
        time.sleep(0.01)
        for report in agent.step(time.monotonic()):
            if report.name == "registration_failed":
                return Finding("registrar", "failed", report.text)
    return Finding("registrar", "ok", "it accepts us")
