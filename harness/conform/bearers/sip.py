"""A unit on SIP."""

import contextlib

from harness.conform.bearers.interface import DIALLING, DOWNLINK, HANG_UP, LEVEL, SCRIPT, SIP, Bearer
from harness.conform.bearers.registrar import Registrar
from harness.conform.bearers.tap import Tap
from harness.conform.settings import ConformSipConfig
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.ecall.phone import SolePhone
from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.syntax import joined
from modem.telephone.sip.serving import serving
from modem.telephone.sip.session.body import body_of
from modem.telephone.sip.session.incoming import IncomingCall
from modem.telephone.sip.transport.interface import Hop
from modem.telephone.sip.transport.sockets import SocketTransport


class TesterPhone(SolePhone):
    """A SIP telephone that can also do what only a tester would."""

    @property
    def call_id(self) -> str | None:
        return self._call.leg.dialog.key[0] if self._call else None

    def alert(self) -> None:
        """Sends 180 now."""
        if isinstance(self._call, IncomingCall):
            self._call.start_ringing()

    def use_preconditions(self) -> None:
        """Also with a caller that only supports them."""
        if isinstance(self._call, IncomingCall):
            self._call.uses_preconditions = True

    def request_action(self, action: str) -> None:
        if self._call and self._exchange:
            self._call.send("INFO", ng.INFO_HEADERS, body_of(b"", [ng.request_part(self._exchange.new_ref(), action)]))

    def send_info(self, package: str) -> None:
        if self._call:
            self._call.send("INFO", [("Info-Package", package)], Entity())


def sip_bearer(agent: Agent, tap: Tap, plays_vehicle: bool) -> Bearer:
    shows = frozenset({HANG_UP, DIALLING, SIP, LEVEL, DOWNLINK, SCRIPT})
    config = agent.endpoint.config
    if not plays_vehicle:
        Registrar(agent, config.unit_password if isinstance(config, ConformSipConfig) else None)
    place = " and ".join(joined(*each) for each in tap.addresses)
    return Bearer(f"SIP at {place}", TesterPhone(agent, vehicle=plays_vehicle), shows, packets=tap.packets)


def open_sip(stack: contextlib.ExitStack, config: SipConfig, called: list[Hop], plays_vehicle: bool) -> Bearer:
    tap = Tap(stack.enter_context(contextlib.closing(SocketTransport(config))))
    agent = stack.enter_context(serving(Agent(config, tap, called)))
    return sip_bearer(agent, tap, plays_vehicle)
