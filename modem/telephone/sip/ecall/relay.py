"""A call of ours that passes a caller on. To the far end it is an NG-eCall, whatever the caller's own call was."""

import re
from dataclasses import dataclass, replace

from modem.arrays import Floats
from modem.errors import EcallError
from modem.host.reports import Report
from modem.link.stream import QUIET
from modem.telephone.interface import CallState, News, Referred
from modem.telephone.location import Location
from modem.telephone.numbers import is_emergency
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.ecall.phone import SipPhone
from modem.telephone.sip.message.message import Headers
from modem.telephone.sip.message.syntax import SipError, joined, parse_uri, quoted, readable, uri_in
from modem.telephone.sip.session.call import Stage
from modem.telephone.sip.session.outgoing import OutgoingCall
from modem.telephone.sip.session.refer import Referral
from modem.telephone.sip.transaction.server import ServerTransaction
from modem.telephone.sip.transport.interface import Hop

ANONYMOUS = "sip:anonymous@anonymous.invalid"
# What a telephone may say of a multipart that it cannot read. baresip 1.0 says 500.
_BODY_REFUSED = (400, 406, 413, 415, 488, 500, 501, 513, 606)


@dataclass(frozen=True)
class Introduction:
    """What the far end is told of the caller."""

    caller: str
    title: str
    """For a telephone's display."""
    link: str
    msd: bytes | None
    location: Location | None
    is_test: bool


def route_for_relay(agent: Agent, target: str) -> tuple[str, Hop]:
    """A PBX is reached directly, and not through the trunk's registrar. Raises EcallError if it may not be called."""
    if is_emergency(target):
        advice = "an extension needs a name, or 4 digits or more"
        raise EcallError(f"{readable(target)} may reach the emergency services, and is not dialled; {advice}")
    uri = parse_uri(target)
    is_direct = bool(uri.host) and agent.endpoint.config.proxy is None
    return agent.route(target, Hop.of(uri) if is_direct else None)


class RelayPhone(SipPhone):
    """Its sound goes by the caller's clock, frame for frame, so that no queue lies between the two."""

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent, vehicle=True)
        self.has_failed_referral = False
        """Its latest came to nothing, so its hanging up may not be meant to end the call."""
        self._second_try: tuple[str, Introduction, str] | None = None
        self._referral: Referral | None = None

    def introduce(self, target: str, introduction: Introduction, replaces: str = "") -> None:
        uri, hop = self._route(target)
        call = self._agent.call(uri, hop, self._route)
        identity = self._identity_of(introduction.caller)
        call.leg.dialog.local = f"{quoted(introduction.title)} <{identity}>;tag={call.leg.dialog.local_tag}"
        headers: Headers = [("Priority", "non-urgent" if introduction.is_test else "emergency")]
        if identity != ANONYMOUS:
            headers.append(("P-Asserted-Identity", f"<{identity}>"))
        if introduction.link:
            headers.append(("Call-Info", f"<{introduction.link}>;purpose=info"))
        if replaces:
            headers += [("Replaces", replaces), ("Require", "replaces")]
        self._second_try = None
        if introduction.msd or introduction.location:
            self._second_try = target, replace(introduction, msd=None, location=None), replaces
        call.other_methods["REFER"] = self._take_refer
        self._invite(call, introduction.msd, introduction.location, headers)

    def step(self, now: float) -> list[News]:
        call = self._call
        news = super().step(now)
        final = call.final if isinstance(call, OutgoingCall) else None
        if self.state is CallState.IDLE and self._second_try and final and final.status in _BODY_REFUSED:
            news.append(Report("data_refused", f"it said {final.summary}; calling again without the MSD and position"))
            self.introduce(*self._second_try)  # a voice without the data is better than neither
        return news

    def hang_up(self) -> None:
        self._second_try = None
        super().hang_up()

    def next_frame(self, now: float) -> Floats:
        call = self._call
        if call and call.audio and call.stage is Stage.CONFIRMED:
            return call.audio.next_frame(now)
        return QUIET

    def send_frame(self, frame: Floats) -> None:
        call = self._call
        if call and call.audio and call.stage is Stage.CONFIRMED:
            call.audio.send_frame(frame)

    def refuse_msd_request(self) -> None:
        if self._exchange:
            self._exchange.refuse_msd_request()

    def end_referral(self, succeeded: bool) -> None:
        self.has_failed_referral = not succeeded
        if self._referral and self._call and self._call.stage is Stage.CONFIRMED:
            self._referral.tell_outcome(succeeded)
        self._referral = None

    def _route(self, target: str, via: Hop | None = None) -> tuple[str, Hop]:
        return route_for_relay(self._agent, target)

    def _identity_of(self, caller: str) -> str:
        if re.fullmatch(r"\+?[0-9]+", caller):
            config = self._agent.endpoint.config
            host = config.public_address or self._agent.endpoint.transport.addresses[0][0]
            domain = "ecall.invalid" if host in ("0.0.0.0", "::") else joined(host)
            return f"sip:{caller}@{domain};user=phone"
        uri = uri_in(f"<{caller}>")
        return str(uri) if uri else ANONYMOUS

    def _take_refer(self, transaction: ServerTransaction) -> None:
        call = self._call
        if not call or call.stage is not Stage.CONFIRMED:
            raise SipError("the call is not connected", 403)
        if self._referral:
            raise SipError("an earlier transfer is under way", 491)
        referral = Referral(call, transaction.request)
        try:
            self._route(referral.target)
        except EcallError as error:
            self.has_failed_referral = True
            raise SipError(str(error), 403) from None
        transaction.respond(202, [call.leg.dialog.contact])
        referral.tell_trying()
        self._referral = referral
        self._news.append(Referred(referral.target, referral.replaces))
