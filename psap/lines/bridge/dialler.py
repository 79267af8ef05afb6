"""Places the calls that pass a caller on, and says in each who is calling and why."""

from typing import TYPE_CHECKING
from urllib.parse import quote

from modem.errors import EcallError
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.ecall.relay import Introduction, RelayPhone, route_for_relay
from psap.config import PsapConfig
from psap.incidents.urgency import Kind

if TYPE_CHECKING:
    from psap.lines.live_call import LiveCall

_TITLES = {
    Kind.CRASH: "eCall CRASH",
    Kind.MANUAL: "eCall manual",
    Kind.NO_DATA: "eCall, no data",
    Kind.TEST: "eCall TEST",
}


class Dialler:
    """Raises EcallError at once if the configuration names a target that may not be called."""

    def __init__(self, config: PsapConfig, agent: Agent | None) -> None:
        self.desk_url = config.desk.url
        self._agent = agent
        self._destinations = {each.name.casefold(): each for each in config.destination}
        check_targets(config, agent)

    def resolve(self, wanted: str) -> tuple[str, str]:
        """The name to show and the target to dial, for a destination's name or a URI."""
        destination = self._destinations.get(wanted.strip().casefold())
        if destination:
            return destination.name, destination.uri
        if ":" not in wanted:
            names = ", ".join(each.name for each in self._destinations.values()) or "none is configured"
            raise EcallError(f"{wanted[:60]!r} is no SIP URI, and no destination ({names})")
        uri, _ = route_for_relay(self._sip_agent(), wanted)
        return uri, uri

    def dial(self, target: str, call: "LiveCall", replaces: str = "") -> RelayPhone:
        link = f"{self.desk_url}?call={quote(call.id)}" if self.desk_url else ""
        title = _TITLES[call.kind]
        introduction = Introduction(call.caller, title, link, call.latest_readable_msd, call.location, call.is_test)
        phone = RelayPhone(self._sip_agent())
        phone.introduce(target, introduction, replaces)
        return phone

    def _sip_agent(self) -> Agent:
        if self._agent is None:
            raise EcallError("this PSAP has no SIP, so it cannot pass a call on")
        return self._agent


def check_targets(config: PsapConfig, agent: Agent | None) -> None:
    targets = {f"the destination {each.name}": each.uri for each in config.destination}
    if config.calls.forward_to:
        targets["calls.forward_to"] = config.calls.forward_to
    for what, target in targets.items():
        if agent is None:
            raise EcallError(f"{what} needs SIP; add a [sip] table, or --sip HOST:PORT")
        try:
            agent.expect_name_in(target)
            route_for_relay(agent, target)
        except EcallError as error:
            raise EcallError(f"{what}: {error}") from None
