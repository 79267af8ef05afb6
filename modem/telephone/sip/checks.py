"""`ecall doctor`'s check of the SIP settings. It registers, but takes and places no call."""

import time
from collections.abc import Iterator, Sequence

from modem.errors import EcallError
from modem.host.checks import Finding
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.media.codecs import installed
from modem.telephone.sip.transport.interface import Peer
from modem.telephone.sip.transport.sockets import open_agent

_PACKAGES = {"amr": "libopencore-amrnb0", "amr-wb": "libopencore-amrwb0 libvo-amrwbenc0"}


def check_sip(config: SipConfig, called: Sequence[Peer] = ()) -> Iterator[Finding]:
    for name in config.codecs:
        if not installed(name):
            yield Finding("codec", "warning", f"{name} is not offered; for it run: sudo apt install {_PACKAGES[name]}")
    try:
        with open_agent(config, called) as agent:
            yield Finding("SIP", "ok", agent.step(time.monotonic())[0].text)
            while not (agent.registered or agent.problem):
                time.sleep(0.01)
                agent.step(time.monotonic())
            if config.registrar:
                yield Finding("registrar", "failed" if agent.problem else "ok", agent.problem or "it accepts us")
    except EcallError as error:
        yield Finding("SIP", "failed", str(error))
