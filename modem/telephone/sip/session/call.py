"""One SIP call, from INVITE to BYE, with its audio. It passes NG-eCall's parts on without reading them.

CALLING --2xx--> UP --BYE, a timer--> ENDED          OFFERED --accept--> UP
   '--3xx: again; refusal, CANCEL-----^                 '--reject, CANCEL--> ENDED
"""

import contextlib
import copy
import enum
import math
from collections.abc import Callable, Sequence

from modem.errors import EcallError
from modem.host.reports import Report
from modem.telephone.interface import NORMAL_CLEARING, Ending
from modem.telephone.sip.ecall.ng import wrapped
from modem.telephone.sip.media.sdp import SDP_TYPE, sdp_in
from modem.telephone.sip.media.stream import AudioStream
from modem.telephone.sip.message.message import Entity, Headers, Message, readable
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.syntax import SipError, number, parse_name_address, quoted, with_parameters
from modem.telephone.sip.session.dialog import Dialog, Station
from modem.telephone.sip.session.session_timer import SessionTimer
from modem.telephone.sip.transaction.layer import ServerTransaction
from modem.telephone.sip.transport.interface import Peer

METHODS = ("INVITE", "ACK", "BYE", "CANCEL", "OPTIONS", "INFO", "UPDATE")
ALLOW = ("Allow", ", ".join(METHODS))
MAX_REDIRECTS = 3
# A call is never ended for its silence alone. After this much of it, we ask whether the far end is still there.
QUIET_UNTIL_PROBED_S = 30.0
CLOSED_UNTIL_PROBED_S = 1.0
# A service answers sooner than this, unless its disk is failing.
RINGING_AFTER_S = 1.5
RETRY_REFRESH_S = 2.0
_GONE = (408, 481)

Router = Callable[[str], tuple[str, Peer]]
"""Gives the Request-URI and the first hop for a redirect's target, or raises EcallError."""


class Stage(enum.Enum):
    CALLING = enum.auto()
    OFFERED = enum.auto()
    UP = enum.auto()
    ENDED = enum.auto()


class Call:
    def __init__(self, station: Station, dialog: Dialog, stage: Stage) -> None:
        self.stage, self.ending, self.dialog = stage, Ending("", True), dialog
        self.reports: list[Report] = []
        self.requests: list[ServerTransaction] = []
        """Those of the far end that may hold data. An INFO is still to be answered."""
        self.own_headers: Headers = []
        """For each INVITE, UPDATE and 2xx of ours."""
        self.audio: AudioStream | None = None
        self._station, self._timer = station, SessionTimer()
        self._unacknowledged: list[tuple[ServerTransaction, bool]] = []
        """Our 2xx to each, and whether it held the offer."""
        self._parting: Headers | None = None
        self._their_sequence = 0
        self._may_update = self._inviting = False
        self._probed_at = -math.inf

    @property
    def finished(self) -> bool:
        return self.stage is Stage.ENDED and self._parting is None

    def step(self, now: float) -> None:
        if self._unacknowledged:
            self._await_acks()
        if self._parting is not None and not self._unacknowledged:  # BYE may not overtake the ACK
            self.dialog.send("BYE", self._parting)
            self._parting = None
        if self.stage is Stage.UP and self.audio:
            if now >= self._timer.expires_at:
                self.hang_up(Ending("the session timer expired", False))
            elif now >= self._timer.refresh_at:
                self._refresh()
            elif now > self.audio.heard_at + CLOSED_UNTIL_PROBED_S:
                self._probe(self.audio, now)

    def hang_up(self, ending: Ending) -> None:
        if self.stage is Stage.UP:
            # Q.850's 41 is a temporary failure, after which a vehicle may call again.
            self._parting = [] if ending.normal else [("Reason", f"Q.850;cause=41;text={quoted(ending.cause)}")]
            self._end(ending)
            self.step(self._station.layer.now)

    def take(self, incoming: ServerTransaction) -> None:
        """A request within this call."""
        request = incoming.request
        if request.method == "BYE":
            incoming.respond(200)
            self._parting, self._unacknowledged = None, []
            self.requests.append(incoming)
            self._end(_ending_of(request))
        elif self.stage is Stage.ENDED:
            incoming.respond(481)
        elif request.cseq[0] < self._their_sequence and request.method != "INFO":  # an MSD is welcome in any order
            incoming.respond(500)
        elif request.method == "OPTIONS":
            incoming.respond(200, [ALLOW])
        else:
            self._their_sequence = max(self._their_sequence, request.cseq[0])
            self.requests.append(incoming)
            if request.method != "INFO":
                self._renegotiate(incoming)

    def _end(self, ending: Ending) -> None:
        if self.stage is not Stage.ENDED:
            self.stage, self.ending = Stage.ENDED, ending

    def _open_audio(self) -> AudioStream:
        layer, host = self._station.layer, self.dialog.flow.host
        port = None if self.audio else layer.wire.open_audio(host)
        if port:
            self.audio = AudioStream(self._station, port, layer.own_place(host)[0], self.reports.append)
        if not self.audio:
            raise SipError("no RTP port is free; widen sip.rtp_ports", 503)
        return self.audio

    def _agree(self, incoming: ServerTransaction, parts: Sequence[Entity] = ()) -> None:
        """Sends the 2xx to an INVITE or UPDATE, or raises SipError."""
        request, offer, audio = incoming.request, sdp_in(incoming.parts), self._open_audio()
        invites = request.method == "INVITE"
        sdp = audio.answer(offer, incoming.peer.host) if offer else audio.offer() if invites else b""
        self.dialog.refresh(incoming)
        self._may_update |= request.lists("allow", "UPDATE")
        timer = self._timer.answer(request, self._station.layer.now)
        incoming.respond(200, [self.dialog.contact, ALLOW, *timer, *self.own_headers], _content(sdp, parts))
        self._unacknowledged += [(incoming, not offer)] * invites

    def _renegotiate(self, incoming: ServerTransaction) -> None:
        if self.stage is not Stage.UP:
            incoming.respond(500, [("Retry-After", "1")])
        elif self._inviting and (incoming.request.method == "INVITE" or incoming.parts):
            incoming.respond(491)
        else:
            try:
                self._agree(incoming)
            except SipError as error:  # the call goes on as it was
                incoming.respond(error.status)
                self.reports.append(Report("change_refused", f"a change to the call was refused: {error}"))

    def _await_acks(self) -> None:
        for waiting in list(self._unacknowledged):
            invite, offered = waiting
            if invite.ack or invite.expired:
                self._unacknowledged.remove(waiting)
            if invite.ack and offered:
                self._take_answer(invite.ack)
            elif invite.expired and not (self.audio and self.audio.playout.counts.packets):
                self.hang_up(Ending("our answer was never acknowledged", False))

    def _take_answer(self, message: Message, earlier: bytes = b"") -> None:
        try:
            self._open_audio().take_answer(sdp_in(parts_of(message)) or earlier, self.dialog.flow.host)
        except SipError as error:
            self.hang_up(Ending(str(error), False))

    def _refresh(self) -> None:
        def take(response: Message) -> None:
            if response.status < 200:
                return
            self._inviting, now = False, self._station.layer.now
            if response.status < 300:
                self._timer.take(response, now)
                if method == "INVITE":
                    self.dialog.confirm(response)
                    self.dialog.acknowledge(response)
                    if response.body and self.stage is Stage.UP:
                        self._take_answer(response)
            elif response.status in _GONE:
                self._lose(response)
            else:
                self._timer.raise_to(response)
                self._may_update &= response.status not in (405, 501)
                self._timer.refresh_at = now + RETRY_REFRESH_S

        method, self._timer.refresh_at = "UPDATE" if self._may_update else "INVITE", math.inf
        self._inviting = method == "INVITE"
        content = _content(self._open_audio().offer() if self._inviting else b"", ())
        self.dialog.send(method, [self.dialog.contact, *self._timer.ask(), *self.own_headers], content, take)

    def _probe(self, audio: AudioStream, now: float) -> None:
        def take(response: Message) -> None:
            # One that we made up has no headers, and a 503 of that kind is a connection that cannot be made.
            if response.status in _GONE or not response.headers:
                self._lose(response)

        at_once = audio.abandoned and self._probed_at < audio.heard_at
        if at_once or now > max(audio.heard_at, self._probed_at) + QUIET_UNTIL_PROBED_S:
            self._probed_at = now
            self.dialog.send("OPTIONS", on_response=take)

    def _lose(self, response: Message) -> None:
        self.hang_up(Ending(f"the far end is gone ({response.summary})", False))


class IncomingCall(Call):
    def __init__(self, station: Station, invite: ServerTransaction) -> None:
        super().__init__(station, Dialog.called(station, invite), Stage.OFFERED)
        self.invite, self._their_sequence = invite, invite.request.cseq[0]
        self.requests.append(invite)
        self._ring_at = station.layer.now + RINGING_AFTER_S

    def step(self, now: float) -> None:
        if self.stage is Stage.OFFERED and self.invite.cancelled:
            self.reject(487, "the caller hung up before the answer")
        elif self.stage is Stage.OFFERED and now >= self._ring_at:
            self._ring_at = math.inf
            self.invite.respond(180, [self.dialog.contact])
        super().step(now)

    def take(self, incoming: ServerTransaction) -> None:
        if incoming.request.method == "BYE":
            self.invite.respond(487)
        super().take(incoming)

    def way_back(self, relayed: bool) -> Peer:
        """Where a later call to this caller goes first."""
        peer, port = self.invite.peer, self.invite.sent_by[1]
        if not relayed:
            return self.dialog.next_hop(lasting=True)
        return peer._replace(port=port) if peer.transport == "tcp" and port else peer

    def accept(self, parts: Sequence[Entity] = ()) -> None:
        """Or reject, with the same parts, if the call cannot be taken."""
        try:
            if unknown := [name for name in self.invite.request.listed("require") if name.lower() != "timer"]:
                self.own_headers = [*self.own_headers, ("Unsupported", ", ".join(unknown))]
                raise SipError(f"it requires {readable(', '.join(unknown))}", 420)
            if self.stage is Stage.OFFERED and not self.invite.cancelled:
                self._agree(self.invite, parts)
                self.stage = Stage.UP
        except SipError as error:
            self.reject(error.status, f"refused: {error}", parts)

    def reject(self, status: int, cause: str, parts: Sequence[Entity] = ()) -> None:
        self.invite.respond(status, self.own_headers, _content(b"", parts))
        self._end(Ending(cause, False))

    def hang_up(self, ending: Ending) -> None:
        if self.stage is Stage.OFFERED:
            self.reject(480, ending.cause)
        super().hang_up(ending)


class OutgoingCall(Call):
    def __init__(self, station: Station, target: str, hop: Peer, router: Router) -> None:
        super().__init__(station, Dialog.calling(station, target, hop), Stage.CALLING)
        self.final: Message | None = None
        self._router, self._redirects = router, 0
        self._parts: Sequence[Entity] = ()
        self._early_sdp = b""

    def invite(self, parts: Sequence[Entity] = ()) -> None:
        self._parts = parts
        try:
            content = _content(self._open_audio().offer(), parts)
        except SipError as error:
            self._end(Ending(str(error), False))
            return
        headers = [self.dialog.contact, ALLOW, *self._timer.ask(), *self.own_headers]
        self.dialog.send("INVITE", headers, content, self._take_response)

    def hang_up(self, ending: Ending) -> None:
        if self.stage is Stage.CALLING and self.dialog.latest:
            self.dialog.latest.cancel()
            self._end(ending)
        super().hang_up(ending)

    def _take_response(self, response: Message) -> None:
        if 200 <= response.status < 300:
            self._answered(response)
        elif self.stage is not Stage.CALLING:
            return
        elif response.status < 200:
            with contextlib.suppress(SipError):
                self._early_sdp = sdp_in(parts_of(response)) or self._early_sdp
        elif response.status < 380 and response.listed("contact") and self._redirects < MAX_REDIRECTS:
            self._follow_redirect(parse_name_address(response.listed("contact")[0]).uri)
        elif self._timer.raise_to(response):
            self.invite(self._parts)
        else:
            self.final = response
            self._end(Ending(response.summary if response.headers else readable(response.reason, 300), False))

    def _answered(self, response: Message) -> None:
        unwanted = self.stage is not Stage.CALLING  # after our CANCEL, or from a second fork
        dialog = copy.copy(self.dialog) if unwanted else self.dialog
        dialog.remote = dialog.remote.partition(">")[0] + ">"
        dialog.confirm(response)
        dialog.acknowledge(response)
        if unwanted:
            dialog.send("BYE")
            return
        self.stage, self.final, self._may_update = Stage.UP, response, response.lists("allow", "UPDATE")
        self._timer.take(response, self._station.layer.now)
        self._take_answer(response, self._early_sdp)

    def _follow_redirect(self, contact: str) -> None:
        try:
            self.dialog.target, self.dialog.flow = self._router(contact)
        except EcallError as error:
            self._end(Ending(f"a redirect was not followed: {error}", False))
            return
        self._redirects += 1
        self.reports.append(Report("redirected", f"redirected to {self.dialog.target}"))
        self.invite(self._parts)


def _content(sdp: bytes, parts: Sequence[Entity]) -> Entity:
    described = [Entity([("Content-Type", SDP_TYPE)], sdp)] * bool(sdp)
    return wrapped([*described, *parts]) if parts else next(iter(described), Entity())


def _ending_of(bye: Message) -> Ending:
    for protocol, parameters in map(with_parameters, bye.listed("reason")):
        cause = number(parameters.get("cause", ""))
        if cause and cause not in {"q.850": NORMAL_CLEARING, "sip": (200,)}.get(protocol, (cause,)):
            return Ending(readable(parameters.get("text", "")) or f"{protocol.upper()} cause {cause}", False)
    return Ending("normal call clearing", True)
