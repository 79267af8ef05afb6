"""What incoming and outgoing calls share: the requests inside a dialog, changes to the session, and the end.

    CALLING --2xx--> CONFIRMED --BYE, a timer--> ENDED          RINGING --accept--> CONFIRMED
       '--refusal, CANCEL-------------------------^                '--reject, CANCEL--> ENDED

A call passes parts other than SDP on to its user without reading them.
"""

import enum
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modem.host.reports import Report
from modem.telephone.interface import INTERNAL_ERROR, Ending
from modem.telephone.sip.media.negotiation import Negotiation
from modem.telephone.sip.media.rtp_session import RtpSession
from modem.telephone.sip.media.sdp import is_sdp, sdp_in
from modem.telephone.sip.media.stream import AudioStream
from modem.telephone.sip.message.message import Entity, Header, Headers, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.reason import failure_in, reason_for
from modem.telephone.sip.message.syntax import SipError
from modem.telephone.sip.scheduler import Owner
from modem.telephone.sip.session.body import Part, body_of
from modem.telephone.sip.session.capabilities import ALLOW, METHODS, SUPPORTED, check_required
from modem.telephone.sip.session.dialog import Dialog
from modem.telephone.sip.session.endpoint import Endpoint
from modem.telephone.sip.session.offer_answer import OfferAnswer, OfferState
from modem.telephone.sip.session.request import OutgoingRequest
from modem.telephone.sip.session.supervision import Supervision
from modem.telephone.sip.transaction.client import ClientEvent, EventHandler, Response, ignore
from modem.telephone.sip.transaction.server import (
    Acknowledged,
    AckTimedOut,
    Cancelled,
    InviteEvent,
    ServerTransaction,
    State,
)
from modem.telephone.sip.transport.interface import Address, Peer

# For each call, and in each direction. So one caller cannot use up what the others need.
MAX_OPEN_TRANSACTIONS = 16
MAX_KEPT_TRANSACTIONS = 128
RETRY_SOON = (("Retry-After", "1"),)


class Stage(enum.Enum):
    CALLING = enum.auto()
    RINGING = enum.auto()
    CONFIRMED = enum.auto()
    ENDED = enum.auto()


@dataclass
class Leg:
    """A dialog and its session. Before the answer, an outgoing call has one for each fork."""

    dialog: Dialog
    offer_answer: OfferAnswer | None = None
    """None until the call has its ports."""

    @property
    def has_open_offer(self) -> bool:
        return self.offer_answer is not None and self.offer_answer.state is OfferState.HAVE_LOCAL_OFFER


class Call(Owner):
    """Its user takes `requests` and `reports` out, and calls `release` once it has ended."""

    def __init__(self, endpoint: Endpoint, dialog: Dialog, stage: Stage) -> None:
        self.endpoint = endpoint
        self.stage = stage
        self.ending = Ending("", normal=True)
        self.leg = Leg(dialog)
        self.audio: AudioStream | None = None
        self.reports: list[Report] = []
        self.requests: deque[ServerTransaction] = deque()
        """The far end's, where they may hold data. The user answers an INFO, and calls `accept_change` for a change."""
        self.own_headers: Headers = []
        """For each INVITE, UPDATE and 2xx of ours."""
        self.other_methods: dict[str, Callable[[ServerTransaction], None]] = {}
        """Who answers requests that most calls do not take, such as REFER. It may raise SipError."""
        self._supervision = Supervision(self, we_called=stage is Stage.CALLING)
        self._own_audio_address: Address = ("", 0)
        self._server_transactions: list[ServerTransaction] = []
        self._own_requests: list[OutgoingRequest] = []
        self._own_invite: OutgoingRequest | None = None
        self._held_change: ServerTransaction | None = None
        endpoint.calls[dialog.key] = self

    @property
    def is_changing(self) -> bool:
        """An INVITE or an offer is under way, so no other may begin."""
        their_change_waits = self._held_change is not None and not self._held_change.answered
        return their_change_waits or self._is_inviting or self.leg.has_open_offer

    def hang_up(self, ending: Ending) -> None:
        if self.stage is Stage.CONFIRMED:
            self._end(ending)
            self._send_bye()

    def abort(self) -> None:
        try:
            self.hang_up(INTERNAL_ERROR)
        finally:
            self._end(INTERNAL_ERROR)
            self.release()
            self._forget()

    def release(self) -> None:
        """Frees the ports. That is not done at the end, since the last of the sound may still be waiting there."""
        audio = self.audio
        self.audio = None
        if audio:
            audio.session.close()
        if self.stage is Stage.ENDED:
            for transaction in self._server_transactions:
                transaction.outlive_its_call()

    def take(self, transaction: ServerTransaction) -> None:
        """A request within this call."""
        request = transaction.request
        leg = self._leg_of(request)
        if leg is None or (self.stage is Stage.ENDED and request.method != "BYE"):
            transaction.respond(481)
            return
        if request.method != "BYE" and not self._has_room():
            transaction.refuse(SipError("this call has too many open transactions", 503, RETRY_SOON))
            return
        self._keep(transaction)
        try:
            _ = transaction.parts  # raises past the limits
            other_handler = self.other_methods.get(request.method)
            if request.method != "OPTIONS" and not other_handler:
                self.requests.append(transaction)  # an MSD in it is kept, even if it is refused
            self._check(leg.dialog, request)
            if other_handler:
                other_handler(transaction)
            else:
                self._handlers()[request.method](leg, transaction)
        except SipError as error:
            if request.method == "BYE":
                self._take_bye(leg, transaction)
            else:
                self.refuse_request(transaction, error)

    def accept_change(self, transaction: ServerTransaction, parts: Sequence[Part] = ()) -> None:
        """Answers a re-INVITE or UPDATE that was held for the user. If its offer is no use, the parts still go."""
        leg = self._leg_of(transaction.request)
        if transaction.answered or leg is None:
            return
        try:
            self._send_success(leg, transaction, self._answer_or_offer(leg, transaction), parts)
        except SipError as error:
            self.refuse_request(transaction, error, parts)
            return
        self._session_changed(leg)

    def refuse_request(self, transaction: ServerTransaction, error: SipError, parts: Sequence[Part] = ()) -> None:
        """The call goes on as it was."""
        transaction.refuse(error, content=body_of(b"", parts))
        if transaction.request.method in ("INVITE", "UPDATE"):
            self.reports.append(Report("change_refused", f"a change to the call was refused: {error}"))

    def send(
        self,
        method: str,
        headers: Sequence[Header] = (),
        content: Entity | None = None,
        on_event: EventHandler = ignore,
        leg: Leg | None = None,
    ) -> OutgoingRequest | None:
        """None if too many of our requests are unanswered already. A BYE always goes."""
        self._own_requests = [each for each in self._own_requests if each.is_open]
        if len(self._own_requests) >= MAX_OPEN_TRANSACTIONS and method != "BYE":
            return None
        dialog = (leg or self.leg).dialog

        def make(peer: Peer, credentials: Headers) -> Message:
            return dialog.request(method, peer, [*headers, *credentials], content)

        request = OutgoingRequest(self.endpoint, self, dialog.destination(), make, on_event)
        self._own_requests.append(request)
        return request

    def send_change(
        self, method: str, on_outcome: EventHandler, with_offer: bool, leg: Leg | None = None
    ) -> OutgoingRequest | None:
        """A re-INVITE or UPDATE of ours. `on_outcome` hears once how it ended, unless the call has ended first."""
        leg = leg or self.leg
        offer_answer = leg.offer_answer
        assert offer_answer
        finished = False

        def take(event: ClientEvent) -> None:
            nonlocal finished
            if isinstance(event, Response) and event.message.status < 200:
                return
            success = event if isinstance(event, Response) and event.message.status < 300 else None
            if success:
                leg.dialog.take_target(success)
                if method == "INVITE" and request:
                    leg.dialog.acknowledge(success, request.credentials)
            if finished or self.stage is Stage.ENDED:
                return
            finished = True
            if with_offer:
                self._take_later_answer(leg, success.message if success else None)
            on_outcome(event)

        content = body_of(offer_answer.offer() if with_offer else b"")
        request = self.send(method, self._session_headers(self._supervision.timer.ask()), content, take, leg)
        if request is None:
            offer_answer.withdraw()
        elif method == "INVITE":
            self._own_invite = request
        return request

    def _handlers(self) -> dict[str, Callable[[Leg, ServerTransaction], None]]:
        """ACK and CANCEL are the transaction layer's business."""
        return {
            "INVITE": self._take_change,
            "UPDATE": self._take_change,
            "BYE": self._take_bye,
            "OPTIONS": self._take_options,
            "INFO": self._take_info,
            "PRACK": self._take_prack,
        }

    def _take_change(self, leg: Leg, transaction: ServerTransaction) -> None:
        is_invite = transaction.request.method == "INVITE"
        if is_invite or sdp_in(transaction.parts):
            self._check_that_change_is_possible(leg, is_invite)
        if is_invite:
            transaction.on_event = lambda event: self._take_reinvite_event(transaction, event)
        if all(map(is_sdp, transaction.parts)):
            self.accept_change(transaction)
            return
        # The answer may have to say that an MSD is on disk.
        if is_invite or sdp_in(transaction.parts):
            self._held_change = transaction
        if is_invite:
            transaction.respond(100)

    def _take_bye(self, leg: Leg, transaction: ServerTransaction) -> None:
        transaction.respond(200)
        for each in self._server_transactions:
            if each.state is State.ACCEPTED:
                each.stop_repeating()
        self._end(failure_in(transaction.request) or Ending("normal call clearing", normal=True))
        self._forget()

    def _take_options(self, leg: Leg, transaction: ServerTransaction) -> None:
        transaction.respond(200, [ALLOW, SUPPORTED])

    def _take_info(self, leg: Leg, transaction: ServerTransaction) -> None:
        """It is in `requests`, and our user answers it."""

    def _take_prack(self, leg: Leg, transaction: ServerTransaction) -> None:
        transaction.respond(481)

    def _check(self, dialog: Dialog, request: Message) -> None:
        if request.method == "BYE":  # whoever wants to hang up is let go
            return
        check_required(request)
        if request.cseq.number < dialog.remote_sequence and request.method not in ("INFO", "PRACK"):
            raise SipError("its CSeq is out of order", 500)  # an MSD is welcome in any order
        dialog.remote_sequence = max(dialog.remote_sequence, request.cseq.number)

    def _check_that_change_is_possible(self, leg: Leg, is_invite: bool) -> None:
        """RFC 3261 clause 14.2, and RFC 3311 clause 5.2."""
        if leg.has_open_offer or (is_invite and self._is_inviting):
            raise SipError("it crossed an offer of ours", 491)
        has_session = leg.offer_answer is not None and leg.offer_answer.state is OfferState.STABLE
        earlier_waits = self._held_change is not None and not self._held_change.answered
        if earlier_waits or not has_session or (is_invite and self.stage is not Stage.CONFIRMED):
            raise SipError("an earlier offer or INVITE is not answered yet", 500, RETRY_SOON)

    def _take_reinvite_event(self, transaction: ServerTransaction, event: InviteEvent) -> None:
        we_offered = not sdp_in(transaction.parts)
        match event:
            case Cancelled():
                transaction.respond(487)
            case Acknowledged(ack=ack) if we_offered:
                self._take_later_answer(self.leg, ack)
            case AckTimedOut():
                if we_offered:
                    self._take_later_answer(self.leg, None)
                self._hang_up_unless_heard()

    def _take_later_answer(self, leg: Leg, message: Message | None) -> None:
        """To an offer that changes a session. Without a good one the session stays as it was, since it works."""
        if not leg.offer_answer or not leg.has_open_offer or self.stage is Stage.ENDED:
            return
        try:
            if message:
                leg.offer_answer.take_answer(sdp_in(parts_of(message)))
                self._session_changed(leg)
        except SipError as error:
            self.reports.append(Report("change_refused", f"a change to the call came to nothing: {error}"))
        leg.offer_answer.withdraw()

    def _hang_up_unless_heard(self) -> None:
        """An ACK is missing. Sound from the far end shows that our answer got there all the same."""
        if not (self.audio and self.audio.session.reception.packets):
            self.hang_up(Ending("our answer was never acknowledged", normal=False))

    def _answer_or_offer(self, leg: Leg, transaction: ServerTransaction) -> bytes:
        """The SDP for our response. An INVITE that has no offer gets ours."""
        offer = sdp_in(transaction.parts)
        if not (offer or transaction.request.method == "INVITE"):
            return b""
        assert leg.offer_answer
        return leg.offer_answer.answer(offer) if offer else leg.offer_answer.offer()

    def _send_success(self, leg: Leg, transaction: ServerTransaction, sdp: bytes, parts: Sequence[Part]) -> None:
        request = transaction.request
        leg.dialog.refresh_target(transaction)
        if request.lists("allow", "UPDATE"):
            self._supervision.may_update = True
        timer = self._supervision.timer.answer(request) if self.stage is Stage.CONFIRMED else []
        transaction.respond(200, [leg.dialog.contact, *self._session_headers(timer)], body_of(sdp, parts))

    def _session_headers(self, timer: Headers) -> Headers:
        allow = ("Allow", ", ".join([*METHODS, *self.other_methods]))
        return [allow, SUPPORTED, *timer, *self.own_headers]

    def _session_changed(self, leg: Leg) -> None:
        agreement = leg.offer_answer.agreement if leg.offer_answer else None
        if agreement and self.audio and leg.dialog.flow:
            self.audio.apply(agreement, leg.dialog.flow.host, self.endpoint.scheduler.now)

    def _open_audio(self, towards: Peer) -> None:
        endpoint = self.endpoint
        ports = endpoint.transport.open_media(towards)
        if ports is None:
            raise SipError("no RTP port is free; widen sip.rtp_ports", 503)
        self.release()
        session = RtpSession(ports, endpoint.access, endpoint.layer.rng)
        self.audio = AudioStream(endpoint.config, session, endpoint.layer.rng, self.reports.append)
        self._own_audio_address = endpoint.layer.own_address(towards)[0], ports.rtp.port

    def _new_offer_answer(self, offer_srtp: bool, with_preconditions: bool) -> OfferAnswer:
        negotiation = Negotiation(self.endpoint.config, self._own_audio_address, self.endpoint.layer.rng, offer_srtp)
        return OfferAnswer(negotiation, with_preconditions)

    def _confirm(self) -> None:
        self.stage = Stage.CONFIRMED
        self._supervision.start()
        if self.audio:
            self.audio.begin_conversation(self.endpoint.scheduler.now)

    def _leg_of(self, request: Message) -> Leg | None:
        return self.leg if request.from_tag == self.leg.dialog.remote_tag else None

    @property
    def _is_inviting(self) -> bool:
        return self._own_invite is not None and self._own_invite.is_open

    def _has_room(self) -> bool:
        open_count = sum(not each.answered or each.awaits_ack for each in self._server_transactions)
        return open_count < MAX_OPEN_TRANSACTIONS

    def _keep(self, transaction: ServerTransaction) -> None:
        self.endpoint.layer.keep(transaction, self)
        kept = [each for each in self._server_transactions if each.state is not State.TERMINATED]
        if len(kept) >= MAX_KEPT_TRANSACTIONS:
            # The first is spared: it may be the call's INVITE, whose repeat would make a new call.
            next(each for each in kept[1:] if each.answered and not each.awaits_ack).terminate()
        self._server_transactions = [*kept, transaction]

    def _send_bye(self) -> None:
        self.send("BYE", [] if self.ending.normal else [reason_for(self.ending)])
        self._forget()

    def _end(self, ending: Ending) -> None:
        if self.stage is Stage.ENDED:
            return
        self.stage = Stage.ENDED
        self.ending = ending
        self._supervision.stop()
        for transaction in self._server_transactions:
            transaction.respond(487)

    def _forget(self) -> None:
        """Further requests get 481. The transactions live on for as long as their timers say."""
        self.endpoint.calls.pop(self.leg.dialog.key, None)
        if self._own_invite and self._is_inviting:
            self._own_invite.cancel()  # after a provisional response it has no timer
