"""A SIP call as a telephone, with NG-eCall's MSDs beside its sound (RFC 8147 clause 6)."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import unquote

from modem.errors import EcallError
from modem.host.reports import Report
from modem.msd import schema
from modem.msd.codec import is_whole_msd
from modem.telephone.interface import (
    CallState,
    Ending,
    MsdArrived,
    MsdConfirmed,
    MsdUnavailable,
    MsdWanted,
    News,
    Processor,
    Rang,
    Telephone,
)
from modem.telephone.numbers import dialable, is_emergency
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.message.message import Entity, Message, readable
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.syntax import SipError, parse_name_address, parse_uri
from modem.telephone.sip.session.call import Call, IncomingCall, OutgoingCall, Stage
from modem.telephone.sip.transaction.layer import ServerTransaction
from modem.telephone.sip.transport.interface import Peer

MAX_MSDS = 100
_STATES = {Stage.CALLING: CallState.DIALLING, Stage.OFFERED: CallState.RINGING, Stage.UP: CallState.ACTIVE}


class SipPhone(Telephone):
    """Its agent is stepped by someone else, since many of these may share one."""

    can_dial = True

    def __init__(self, agent: Agent, *, vehicle: bool, ng_ecall: bool = True, emergency_calls: bool = False) -> None:
        self.refusal: tuple[int, str] | None = None
        """With a status and a cause, `answer` refuses the call instead, but still acknowledges its MSD."""
        self._agent, self._vehicle, self._ng_ecall, self._emergency_calls = agent, vehicle, ng_ecall, emergency_calls
        self._call: Call | None = None
        self._news: list[News] = []
        self._unconfirmed: list[tuple[ServerTransaction, list[ng.MsdPart], bool]] = []
        """MSDs that wait for the disk, with their request and whether we asked for them."""
        self._invite_acks: list[Entity] = []
        self._sent_ref: str | None = None
        self._asked = self._final_read = self._draining = False
        self._msds_taken = 0
        if ng_ecall and not vehicle:
            schema.compiled("msd")  # now, rather than while the first caller waits for its ack

    def ring(self, call: IncomingCall) -> None:
        request = call.invite.request
        self._begin(call)
        self.caller, name = caller_of(request)
        # A proxy, a trunk or a PBX finds the caller by its identity. With none between, only its own contact does.
        access, host = self._agent.station.access, call.invite.peer.host
        relayed = len(request.listed("via")) > 1 or access.is_server(host)
        by_identity = relayed or (access.lists(host) and self.caller.lstrip("+").isdigit())
        target = _identity_of(request) if by_identity else call.dialog.target
        self.return_address = f"{target} {call.way_back(relayed)}" if target else ""
        self.carries_msds = self._ng_ecall and request.lists("recv-info", ng.PACKAGE)
        who = " ".join(filter(None, [name, self.caller or "an unknown caller"]))
        self._news.append(Rang(f"ringing: {who} calls {readable(request.uri)} from {call.invite.peer.host}"))

    def dial(self, target: str, msd: bytes | None = None) -> None:
        """`target` is a number, a URI, or a return address: a URI and, after a space, the first hop."""
        uri, _, via = target.partition(" ") if ":" in target else (dialable(target), "", "")
        call = self._agent.call(*self._route(uri, Peer.of(parse_uri(via)) if via else None), self._route)
        self._begin(call)
        parts = []
        if msd is not None:
            self._sent_ref = self._new_ref()
            parts = [ng.msd_part(msd, self._sent_ref, optional=True)]
        call.invite(parts)

    def step(self, now: float) -> list[News]:
        if call := self._call:
            if isinstance(call, OutgoingCall) and call.final and not self._final_read:
                self._read_final(call.final)
            while call.requests:
                self._read_request(call.requests.pop(0))
            if call.reports:
                self._news += call.reports
                call.reports.clear()
            if call.stage is not Stage.ENDED:
                self.state = _STATES[call.stage]
            elif self.state is CallState.ACTIVE and not self._draining:
                self._draining = True  # for one more step, in which `carry` hands over the last of its sound
            else:
                self._finish(call)
        news, self._news = self._news, []
        return news

    def carry(self, now: float, process: Processor) -> None:
        if self.state is CallState.ACTIVE and self._call and (audio := self._call.audio):
            if self._call.stage is Stage.UP:
                audio.carry(now, process)
            elif self._draining:
                audio.drain(now, process)
            self.heard = audio.heard

    def answer(self) -> None:
        if isinstance(call := self._call, IncomingCall) and call.stage is Stage.OFFERED:
            call.reject(*self.refusal, self._invite_acks) if self.refusal else call.accept(self._invite_acks)

    def refuse(self, status: int) -> None:
        if isinstance(call := self._call, IncomingCall) and call.stage is Stage.OFFERED:
            call.reject(status, "refused", self._invite_acks)

    def drop(self) -> None:
        self.hang_up(Ending("network out of order", False))

    def hang_up(self, ending: Ending | None = None) -> None:
        if self._call:
            self._call.hang_up(ending or Ending("hung up", True))

    def use_voice(self, voice: bool) -> None:
        if self._call and self._call.audio:
            self._call.audio.voice = voice

    def confirm_msds(self, stored: bool) -> None:
        waiting, self._unconfirmed = self._unconfirmed, []
        for incoming, msds, asked in waiting:
            ack = ng.ack_part([(msd.ref, stored and is_whole_msd(msd.payload)) for msd in msds], self._new_ref())
            if isinstance(self._call, IncomingCall) and incoming is self._call.invite:
                self._invite_acks = [ack]
                continue
            incoming.respond(200 if stored or not asked else 500)
            if not asked:
                self._send_info(ack)

    def request_msd(self) -> None:
        def take(response: Message) -> None:
            if response.status >= 300 and self._asked:
                self._asked = False
                self._news.append(MsdUnavailable(f"the request got {response.summary}", try_in_band=True))

        self._asked = True
        self._send_info(ng.request_part(self._new_ref()), take)

    def send_msd(self, payload: bytes) -> None:
        def take(response: Message) -> None:
            if 200 <= response.status < 300:
                self._news.append(MsdConfirmed())
            elif response.status >= 300:
                self._news.append(Report("msd_refused", f"the new MSD got {response.summary}"))

        self._send_info(ng.msd_part(payload, self._new_ref(), optional=False), take)

    def close(self) -> None:
        self.hang_up(Ending("the service stopped", False))
        if self._call:
            self._finish(self._call)

    def _route(self, target: str, via: Peer | None = None) -> tuple[str, Peer]:
        """Every INVITE's target comes through here: a configured one, a redirect's and a caller's own."""
        if is_emergency(target) and not self._emergency_calls:
            raise EcallError(f"{readable(target)} may reach the emergency services, and is not dialled")
        return self._agent.route(target, via)

    def _begin(self, call: Call) -> None:
        self._call, self.state = call, CallState.RINGING if isinstance(call, IncomingCall) else CallState.DIALLING
        self._unconfirmed, self._invite_acks, self._sent_ref, self._msds_taken = [], [], None, 0
        self._asked = self._final_read = self._draining = self.carries_msds = False
        accept = ng.ACCEPT if self._vehicle else ("Accept", f"{ng.ACCEPT[1]}, {ng.MSD_TYPE}")
        call.own_headers = [ng.RECV_INFO, accept] * self._ng_ecall

    def _finish(self, call: Call) -> None:
        for incoming, _, _ in self._unconfirmed:
            incoming.respond(487)
        if call.audio:
            call.audio.close()
        self._call, self.state, self.ending, self.carries_msds = None, CallState.IDLE, call.ending, False

    def _new_ref(self) -> str:
        return f"{self._agent.station.layer.token()[:12]}@ecall.invalid"

    def _send_info(self, part: Entity, on_response: Callable[[Message], None] = lambda response: None) -> None:
        if (call := self._call) and call.stage is Stage.UP:
            # The response may come after this telephone has gone on to its next call.
            take = lambda response: on_response(response) if self._call is call else None  # noqa: E731
            call.dialog.send("INFO", ng.INFO_HEADERS, ng.wrapped([part]), take)

    def _read_final(self, response: Message) -> None:
        self._final_read, contents = True, ng.Contents()
        self.carries_msds = self._ng_ecall and response.lists("recv-info", ng.PACKAGE)
        with contextlib.suppress(SipError):
            contents = ng.contents_of(response, parts_of(response))
        if response.status < 300 or response.status in ng.FINAL_REFUSALS:
            self._read_verdict(contents)
        if self._sent_ref and response.status < 300:
            why = "refuses the MSD" if contents.verdict_on(self._sent_ref) is False else "does not acknowledge the MSD"
            self._news.append(Report("ng_fallback", "; ".join([f"the answer {why}", *contents.problems])))

    def _read_verdict(self, contents: ng.Contents) -> None:
        if self._sent_ref and contents.verdict_on(self._sent_ref):
            self._sent_ref, self.carries_msds = None, True
            self._news.append(MsdConfirmed())

    def _read_request(self, incoming: ServerTransaction) -> None:
        request = incoming.request
        contents = ng.contents_of(request, incoming.parts) if self._ng_ecall else ng.Contents()
        self._news += [Report("ng_problem", problem) for problem in contents.problems]
        if contents.msds and not self._vehicle:
            self._take_msds(incoming, contents.msds)
        elif request.method == "INFO":
            package = request.get("info-package")
            known = not package or (self._ng_ecall and request.lists("info-package", ng.PACKAGE))
            incoming.respond(200 if known else 469, [] if known else [("Recv-Info", ng.PACKAGE * self._ng_ecall)])
            if known:
                self._read_control(contents)

    def _take_msds(self, incoming: ServerTransaction, msds: list[ng.MsdPart]) -> None:
        self._msds_taken += len(msds)
        if self._msds_taken > MAX_MSDS:
            incoming.respond(503)
            self._news.append(Report("ng_problem", f"an MSD is refused, since the call has had {MAX_MSDS}"))
            return
        self._unconfirmed.append((incoming, msds, self._asked))
        self._asked, self.carries_msds = False, True
        self._news += [MsdArrived(msd.payload) for msd in msds]

    def _read_control(self, contents: ng.Contents) -> None:
        self._read_verdict(contents)
        requests = [element for element in contents.elements if element.name == "request"]
        if self._vehicle and any(request.asks_for_msd for request in requests):
            self._news.append(MsdWanted())
        if others := [request for request in requests if not (self._vehicle and request.asks_for_msd)]:
            self._send_info(ng.unsupported_part(others, self._new_ref()))
        for result in contents.elements:
            if result.name == "actionresult" and not result.says("success") and self._asked:
                why = readable(result.attributes.get("reason", "no reason"))
                self._asked = False
                self._news.append(MsdUnavailable(f"the vehicle says: {why}", try_in_band=False))


class SolePhone(SipPhone):
    """The only telephone of its agent, which it steps itself."""

    def __init__(
        self, agent: Agent, ng_ecall: bool = True, emergency_calls: bool = False, vehicle: bool = True
    ) -> None:
        super().__init__(agent, vehicle=vehicle, ng_ecall=ng_ecall, emergency_calls=emergency_calls)
        self.ready, self.registered, self.sends_msds = False, agent.registered, ng_ecall

    def step(self, now: float) -> list[News]:
        agent = self._agent
        self._news += agent.step(now)
        self.ready, self.registered, self.problem = True, agent.registered, agent.problem
        # A call that comes while the last one is ending waits, so that call control sees the end of that one.
        while agent.arrivals and not (self._call and self._call.stage is Stage.ENDED):
            call = agent.arrivals.pop(0)
            call.reject(486, "busy") if self._call else self.ring(call)
        return super().step(now)


def _identity_of(request: Message) -> str:
    """The network's word on who is calling, or else the caller's own."""
    for value in (*request.listed("p-asserted-identity"), request.get("from")):
        with contextlib.suppress(SipError):
            return str(parse_uri(parse_name_address(value).uri))
    return ""


def caller_of(request: Message) -> tuple[str, str]:
    """A number where the identity is one, or else its URI; and the name that the caller gives."""
    identity, name = _identity_of(request), readable(parse_name_address(request.get("from")).name, 60)
    if not identity:
        return "", name
    uri = parse_uri(identity)
    digits = re.sub(r"[().-]", "", unquote(uri.user.partition(";")[0]))
    return digits if re.fullmatch(r"\+?[0-9]{1,20}", digits) else str(replace(uri, tail=""))[:200], name
