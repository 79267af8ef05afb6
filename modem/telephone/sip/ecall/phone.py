"""A SIP call as a Telephone. Nothing of SIP shows above this file."""

from modem.arrays import Floats
from modem.errors import EcallError
from modem.telephone.interface import (
    CallState,
    EarlyAudio,
    Ending,
    News,
    Processor,
    Rang,
    Refusal,
    Telephone,
)
from modem.telephone.location import Location
from modem.telephone.numbers import dialable, is_emergency
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.ecall.additional_data import location_part
from modem.telephone.sip.ecall.exchange import MsdExchange
from modem.telephone.sip.ecall.ng import AUTOMATIC_URN
from modem.telephone.sip.message.identity import Identity, identity_of
from modem.telephone.sip.message.message import Headers
from modem.telephone.sip.message.syntax import SipError, parse_uri, readable
from modem.telephone.sip.session.call import Call, Stage
from modem.telephone.sip.session.incoming import IncomingCall
from modem.telephone.sip.session.outgoing import OutgoingCall
from modem.telephone.sip.transport.interface import TLS, Hop

# The record of a long call has its figures before the end, in case the service is killed.
QUALITY_S = 15.0
_STATES = {Stage.CALLING: CallState.DIALLING, Stage.RINGING: CallState.RINGING, Stage.CONFIRMED: CallState.ACTIVE}
_STATUSES = {Refusal.BUSY: 486, Refusal.UNAVAILABLE: 480}
_CALL_BACK = ("Priority", "psap-callback")  # RFC 7090


class SipPhone(Telephone):
    """Its agent is stepped by someone else, since many of these may share one."""

    can_dial = True

    def __init__(self, agent: Agent, *, vehicle: bool, ng_ecall: bool = True, emergency_calls: bool = False) -> None:
        self.sends_msds = vehicle and ng_ecall
        self._agent = agent
        self._vehicle = vehicle
        self._ng_ecall = ng_ecall
        self._emergency_calls = emergency_calls
        self._call: Call | None = None
        self._exchange: MsdExchange | None = None
        self._news: list[News] = []
        self._has_read_the_start = False
        """The caller's identity, or the final response to our INVITE."""
        self._is_draining = False
        self._quality_at: float | None = None

    def ring(self, call: IncomingCall) -> None:
        """Takes one of the agent's arrivals. The next step has its news."""
        self._begin(call)
        self.caller = ""
        self.return_address = ""

    def dial(self, target: str, msd: bytes | None = None, location: Location | None = None) -> None:
        """`target` is a number, a URI, or a return address: a URI and, after a space, the first hop."""
        uri, _, first_hop = target.partition(" ") if ":" in target else (dialable(target), "", "")
        uri, hop = self._route(uri, Hop.of(parse_uri(first_hop)) if first_hop else None)
        self._invite(self._agent.call(uri, hop, self._route), msd, location, [] if self._vehicle else [_CALL_BACK])

    def step(self, now: float) -> list[News]:
        call = self._call
        if call and self._exchange:
            self._read(call, self._exchange)
            self._follow(call, now)
        news = self._news
        self._news = []
        return news

    def carry(self, now: float, process: Processor) -> None:
        call = self._call
        if self.state is not CallState.ACTIVE or not call or not call.audio:
            return
        audio = call.audio
        if call.stage is Stage.CONFIRMED:
            audio.carry(now, process, in_batches=self.in_batches)
            self.frame_due_at = audio.due_at
        elif self._is_draining:
            audio.drain(now, process)
        self.heard = audio.heard

    def answer(self) -> None:
        call = self._call
        exchange = self._exchange
        if not (isinstance(call, IncomingCall) and exchange):
            return
        if exchange.invite_refusal:
            call.reject(exchange.invite_refusal, f"refused: {exchange.invite_refusal}", exchange.invite_acks)
        else:
            call.accept(exchange.invite_acks)

    def refuse(self, refusal: Refusal, cause: str) -> None:
        self.refuse_with_status(_STATUSES[refusal], cause)

    def refuse_with_status(self, status: int, cause: str = "refused") -> None:
        """For a tester, which knows that it has SIP."""
        if isinstance(self._call, IncomingCall) and self._exchange:
            self._call.reject(SipError(cause, status), cause, self._exchange.invite_acks)

    def hang_up(self) -> None:
        self.drop(Ending("hung up", normal=True))

    def drop(self, ending: Ending) -> None:
        if self._call:
            self._call.hang_up(ending)

    def abort(self) -> None:
        if self._call:
            self._call.abort()

    def use_voice(self, voice: bool) -> None:
        if self._call and self._call.audio:
            self._call.audio.voice = voice

    def confirm_msds(self, stored: bool) -> None:
        if self._exchange:
            self._exchange.confirm_msds(stored)

    def request_msd(self) -> None:
        if self._exchange:
            self._exchange.request_msd()

    def send_msd(self, payload: bytes) -> None:
        if self._exchange:
            self._exchange.send_msd(payload)

    def close(self) -> None:
        self.drop(Ending("the service stopped", normal=False))
        if self._call:
            self._finish(self._call)

    def _route(self, target: str, via: Hop | None = None) -> tuple[str, Hop]:
        """Every INVITE's target comes through here: a configured one, a redirect's and a caller's own."""
        if is_emergency(target) and not self._emergency_calls:
            raise EcallError(f"{readable(target)} may reach the emergency services, and is not dialled")
        return self._agent.route(target, via)

    def _invite(self, call: OutgoingCall, msd: bytes | None, location: Location | None, headers: Headers) -> None:
        exchange = self._begin(call)
        parts = []
        if msd is not None:
            parts.append(exchange.first_msd(msd))
        if location is not None:
            entity = f"pres:{self._agent.endpoint.config.user}@ecall.invalid"
            parts.append(location_part(location, entity, exchange.new_ref()))
        call.invite(parts, headers)

    def _begin(self, call: Call) -> MsdExchange:
        self._call = call
        self._exchange = MsdExchange(call, self._vehicle, self._ng_ecall)
        self.state = CallState.RINGING if isinstance(call, IncomingCall) else CallState.DIALLING
        self.carries_msds = False
        self._has_read_the_start = False
        self._is_draining = False
        self._quality_at = None
        self.frame_due_at = None
        return self._exchange

    def _read(self, call: Call, exchange: MsdExchange) -> None:
        """Each thing is marked as read before it is read. If one raises, the next step goes on with the rest."""
        if not self._has_read_the_start:
            if isinstance(call, IncomingCall):
                self._has_read_the_start = True
                self._read_caller(call)
            elif isinstance(call, OutgoingCall) and call.final:
                self._has_read_the_start = True
                exchange.read_final(call.final)
        while call.requests:
            exchange.read_request(call.requests.popleft())
        if exchange.news or call.reports:
            self._news += [*exchange.news, *call.reports]
            exchange.news.clear()
            call.reports.clear()
        self.carries_msds = exchange.carries_msds

    def _read_caller(self, call: IncomingCall) -> None:
        request = call.invite.request
        identity = identity_of(request)
        self.caller = identity.caller
        self.dialled_as_real_crash = AUTOMATIC_URN in f"{request.uri} {request.get('to')}".lower()
        self.return_address = self._return_address(call, identity)
        who = f"{identity.name} {identity.caller or 'an unknown caller'}".strip()
        self._news.append(Rang(f"ringing: {who} calls {readable(request.uri)} from {call.invite.peer.host}"))

    def _return_address(self, call: IncomingCall, identity: Identity) -> str:
        """A proxy, a trunk or a PBX finds the caller by its identity. With none between, only its own contact does."""
        access = self._agent.endpoint.access
        peer = call.invite.peer
        relayed = len(call.invite.request.listed("via")) > 1 or access.is_server(peer.host)
        by_identity = relayed or (access.lists(peer.host) and identity.is_number)
        target = identity.uri if by_identity else call.leg.dialog.remote_target
        if not target:
            return ""
        if peer.transport == TLS and access.is_server(peer.host):  # its certificate has the name that we know it by
            return target
        return f"{target} {call.way_back(relayed)}"

    def _follow(self, call: Call, now: float) -> None:
        if call.stage is Stage.CONFIRMED:
            self.state = CallState.ACTIVE
            self._watch_audio(call, now)
        elif call.stage is not Stage.ENDED:
            self.state = _STATES[call.stage]
            self._carry_early_audio(call, now)
        elif self.state is CallState.ACTIVE and not self._is_draining:
            self._is_draining = True  # for one more step, in which `carry` hands over the last of its sound
            self.frame_due_at = None
        else:
            self._finish(call)

    def _carry_early_audio(self, call: Call, now: float) -> None:
        """A callee sends nothing before its answer, since a handset would then make no ringing tone of its own."""
        if not call.audio:
            return
        session = call.audio.session

        def hear(frame: Floats) -> None:
            if call.stage is Stage.CALLING and session.source:
                self._news.append(EarlyAudio(frame))

        call.audio.carry(now, hear, sending=call.stage is Stage.CALLING)

    def _watch_audio(self, call: Call, now: float) -> None:
        if not call.audio:
            return
        self.audio_problem = call.audio.problem
        if self._quality_at is None:
            self._quality_at = now + QUALITY_S
        elif now >= self._quality_at:
            self._quality_at = now + QUALITY_S
            self._tell_quality(call)

    def _tell_quality(self, call: Call) -> None:
        quality = call.audio.quality() if call.audio else None
        if quality:
            self._news.append(quality)

    def _finish(self, call: Call) -> None:
        self._call = None
        self._exchange = None
        self.state = CallState.IDLE
        self.ending = call.ending
        self.carries_msds = False
        self.audio_problem = None
        self.frame_due_at = None
        try:
            if call.audio:
                call.audio.say_goodbye(self._agent.endpoint.scheduler.now)
            self._tell_quality(call)
        finally:
            call.release()


class SolePhone(SipPhone):
    """The only telephone of its agent, which it steps itself."""

    def __init__(
        self, agent: Agent, ng_ecall: bool = True, emergency_calls: bool = False, vehicle: bool = True
    ) -> None:
        super().__init__(agent, vehicle=vehicle, ng_ecall=ng_ecall, emergency_calls=emergency_calls)
        self.ready = False
        self.registered = agent.registered

    def step(self, now: float) -> list[News]:
        agent = self._agent
        self._news += agent.step(now)
        self.ready = True
        self.registered = agent.registered
        self.problem = next(iter(agent.problems), None)
        # A call that comes while the last one is ending waits, so that call control sees the end of that one.
        while agent.arrivals and not (self._call and self._call.stage is Stage.ENDED):
            call = agent.arrivals.pop(0)
            if self._call:
                call.reject(SipError("we are in a call", 486), "busy")
                call.release()
            else:
                self.ring(call)
        return super().step(now)
