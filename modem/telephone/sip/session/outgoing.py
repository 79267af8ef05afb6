"""A call of ours, from its INVITE to the final response (RFC 3261 clause 13.2).

A proxy may fork the INVITE. Each far end that responds makes an early dialog, with its own answer and its own sound.
The first to send a 2xx has the call, and any other that does so is hung up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modem.errors import EcallError
from modem.host.reports import Report
from modem.telephone.interface import Ending
from modem.telephone.sip.media.sdp import sdp_in
from modem.telephone.sip.media.srtp import has_srtp
from modem.telephone.sip.message.message import Entity, Headers, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.reason import failure_in
from modem.telephone.sip.message.syntax import SipError, parse_name_address, readable, unquoted
from modem.telephone.sip.session import prack
from modem.telephone.sip.session.body import Part, body_of
from modem.telephone.sip.session.call import Call, Leg, Stage
from modem.telephone.sip.session.dialog import Dialog
from modem.telephone.sip.session.endpoint import Endpoint
from modem.telephone.sip.session.offer_answer import OfferAnswer, OfferState
from modem.telephone.sip.session.request import Destination, OutgoingRequest
from modem.telephone.sip.transaction.client import ClientEvent, Response, ignore
from modem.telephone.sip.transaction.server import ServerTransaction
from modem.telephone.sip.transport.interface import TLS, Hop, Peer

MAX_REDIRECTS = 3
MAX_FORKS = 16
_EARLY_DIALOG_ENDED = 199  # RFC 6228
_REDIRECTS = range(300, 380)
_OFFER_REFUSED = (488, 606)
_UNREACHABLE = "not reachable"
_PLAIN_WORDS = {
    (486, 600): "busy",
    (408, 487): "no answer",
    (403, 603): "the call was refused",
    (404, 410, 484, 604): "the number is not known to the network",
    (480,): _UNREACHABLE,
}

Router = Callable[[str], tuple[str, Hop]]
"""Gives the Request-URI and the first hop for a redirect's target, or raises EcallError."""


@dataclass
class Fork(Leg):
    """One far end that the INVITE reached."""

    rseq: int | None = None
    """Of its latest reliable response."""
    has_answered: bool = False


class OutgoingCall(Call):
    """Nothing is sent until `invite`."""

    def __init__(self, endpoint: Endpoint, target: str, hop: Hop, router: Router) -> None:
        super().__init__(endpoint, Dialog.as_caller(endpoint, target), Stage.CALLING)
        self.final: Message | None = None
        """The response that decided the call."""
        self._first_dialog = self.leg.dialog
        self._hop = hop
        self._router = router
        self._redirects = 0
        self._headers: Headers = []
        self._parts: Sequence[Part] = ()
        self._offer: OfferAnswer | None = None
        self._srtp_was_refused = False
        self._forks: dict[str, Fork] = {}

    def invite(self, parts: Sequence[Part] = (), headers: Headers | None = None) -> None:
        self._parts = parts
        self._headers = headers or []
        self._send_invite()

    def hang_up(self, ending: Ending) -> None:
        if self.stage is Stage.CALLING:
            if self._own_invite:
                self._own_invite.cancel()
            self._fail(ending)
        super().hang_up(ending)

    def _send_invite(self) -> None:
        self._offer = None
        request = OutgoingRequest(
            self.endpoint, self, Destination(self._hop), self._make_invite, lambda event: self._take(request, event)
        )
        self._own_invite = request

    def _make_invite(self, peer: Peer, credentials: Headers) -> Message:
        """Only now is it known which of our addresses the far end can reach."""
        self._forks.clear()
        if not self.audio or self.endpoint.layer.own_address(peer)[0] != self._own_audio_address[0]:
            self._open_audio(peer)
            self._offer = None
        if self._offer is None:
            self._offer = self._new_offer_answer(self._offers_srtp(peer), with_preconditions=True)
        headers = [*self._session_headers(self._supervision.timer.ask()), *credentials]
        content = body_of(self._offer.offer(), self._parts)
        # The parts' own headers come first, for a peer that reads only one Call-Info.
        content = Entity([*content.headers, *self._headers], content.body)
        return self._first_dialog.request("INVITE", peer, headers, content)

    def _offers_srtp(self, peer: Peer) -> bool:
        """The key travels in the SDP, so it is worth something only under TLS."""
        if self.endpoint.config.srtp == "required":
            return True
        return peer.transport == TLS and has_srtp() and not self._srtp_was_refused

    def _take(self, request: OutgoingRequest, event: ClientEvent) -> None:
        if isinstance(event, Response) and 200 <= event.message.status < 300:
            self._take_success(request, event)
        elif self.stage is not Stage.CALLING:
            return
        elif not isinstance(event, Response):
            self._fail(Ending(event.why, normal=False, plain_words=_UNREACHABLE))
        elif event.message.status < 200:
            self._take_provisional(event)
        else:
            self._take_refusal(event.message)

    def _take_provisional(self, response: Response) -> None:
        message = response.message
        if message.status == _EARLY_DIALOG_ENDED:
            self._forks.pop(message.to_tag, None)
            return
        fork = self._fork_of(response) if message.status > 100 and message.to_tag else None
        if fork is None:
            return
        rseq = prack.rseq_of(message)
        if rseq is not None:
            if fork.rseq is not None and rseq != fork.rseq + 1:  # a repeat, or one that overtook another
                return
            fork.rseq = rseq
            self.send(
                "PRACK", [prack.rack_for(message)], None, lambda event: self._take_prack_outcome(fork, event), fork
            )
        try:
            self._take_first_answer(fork, message)
        except SipError as error:  # the 2xx may have a better one, or come from another fork
            self.reports.append(Report("early_media_refused", f"an early answer is no use: {error}"))

    def _take_prack_outcome(self, fork: Fork, event: ClientEvent) -> None:
        """A far end that waits for our side of the preconditions is told that it is ready (RFC 3312 clause 6)."""
        offer_answer = fork.offer_answer
        if self.stage is not Stage.CALLING or not (isinstance(event, Response) and 200 <= event.message.status < 300):
            return
        if not (offer_answer and offer_answer.preconditions and offer_answer.preconditions.waits_for_us):
            return
        if offer_answer.state is OfferState.STABLE and offer_answer.offers == 1:
            self.send_change("UPDATE", ignore, with_offer=True, leg=fork)

    def _take_success(self, request: OutgoingRequest, response: Response) -> None:
        is_wanted = self.stage is Stage.CALLING
        fork = self._fork_of(response, always=is_wanted)
        if fork is None:
            return
        is_a_repeat = fork.has_answered
        if not is_a_repeat:
            fork.has_answered = True
            fork.dialog.take_route(response)
        fork.dialog.acknowledge(response, request.credentials)
        if is_a_repeat:
            return
        if not is_wanted:  # after our CANCEL, or from a second fork
            self.send("BYE", leg=fork)
            return
        if self._own_invite:  # a later try, if this answers an earlier one
            self._own_invite.cancel()
        self._connect(fork, response.message)

    def _connect(self, fork: Fork, response: Message) -> None:
        self.leg = fork
        self.final = response
        self.stage = Stage.CONFIRMED
        self._supervision.may_update = response.lists("allow", "UPDATE")
        self._supervision.timer.take_success(response)
        try:
            self._take_first_answer(fork, response)
            if not (fork.offer_answer and fork.offer_answer.agreement):
                raise SipError("our offer got no answer in SDP")
        except SipError as error:
            self.hang_up(Ending(str(error), normal=False))
            return
        self._session_changed(fork)
        self._confirm()

    def _take_first_answer(self, fork: Fork, response: Message) -> None:
        """Any response may hold it, or repeat it. After a later offer it is out of date."""
        sdp = sdp_in(parts_of(response))
        if sdp and fork.offer_answer and fork.offer_answer.offers == 1:
            fork.offer_answer.take_answer(sdp)
            self._session_changed(fork)

    def _take_refusal(self, response: Message) -> None:
        contacts = response.listed("contact")
        may_do_without_srtp = self._offer and self._offer.uses_srtp and self.endpoint.config.srtp == "optional"
        if response.status in _REDIRECTS and contacts and self._redirects < MAX_REDIRECTS:
            self._follow_redirect(parse_name_address(contacts[0]).uri)
        elif self._supervision.timer.take_too_short(response):
            self._send_invite()
        elif response.status in _OFFER_REFUSED and may_do_without_srtp:
            self._srtp_was_refused = True
            self.reports.append(Report("srtp_refused", "our offer of SRTP was refused; calling again without"))
            self._send_invite()
        else:
            self.final = response
            self._fail(Ending(_cause_of(response), normal=False, plain_words=_plain_words(response.status)))

    def _follow_redirect(self, contact: str) -> None:
        try:
            target, hop = self._router(contact)
            if self._hop.transport == TLS and hop.transport != TLS:
                raise SipError("it would leave TLS")
        except EcallError as error:
            self._fail(Ending(f"a redirect was not followed: {error}", normal=False))
            return
        self._first_dialog.remote_target = target
        self._hop = hop
        self._redirects += 1
        self.reports.append(Report("redirected", f"redirected to {target}"))
        self._send_invite()

    def _fork_of(self, response: Response, always: bool = False) -> Fork | None:
        tag = response.message.to_tag
        if tag not in self._forks and (always or len(self._forks) < MAX_FORKS):
            self._forks[tag] = Fork(self._first_dialog.fork(response), self._offer.fork() if self._offer else None)
        return self._forks.get(tag)

    def _leg_of(self, request: Message) -> Leg | None:
        if self.stage is Stage.CALLING:
            return self._forks.get(request.from_tag)
        return super()._leg_of(request) if self.leg.dialog.flow else None

    def _take_bye(self, leg: Leg, transaction: ServerTransaction) -> None:
        if self.stage is Stage.CALLING:  # only that early dialog ends, and the INVITE will get its final response
            transaction.respond(200)
            del self._forks[leg.dialog.remote_tag]
        else:
            super()._take_bye(leg, transaction)

    def _session_changed(self, leg: Leg) -> None:
        agreement = leg.offer_answer.agreement if leg.offer_answer else None
        if self.stage is Stage.CALLING and agreement and self.audio and leg.dialog.flow:
            self.audio.add_fork(agreement, leg.dialog.flow.host, self.endpoint.scheduler.now)
        elif leg is self.leg:
            super()._session_changed(leg)

    def _fail(self, ending: Ending) -> None:
        self._end(ending)
        self._forget()


def _plain_words(status: int) -> str:
    words = (words for statuses, words in _PLAIN_WORDS.items() if status in statuses)
    return next(words, f"the network could not connect the call (error {status})")


def _cause_of(refusal: Message) -> str:
    """Its status, with whatever it says of why."""
    failure = failure_in(refusal)
    warning = readable(unquoted(refusal.get("warning").split(" ", 2)[-1]), 200)
    why = failure.cause if failure else warning
    return f"{refusal.summary} ({why})" if why else refusal.summary
