"""A call to us, from its INVITE to our final response and the ACK (RFC 3261 clause 13.3).

Usually 100 is followed by 200, as soon as our user accepts. A caller that requires preconditions gets this:

    INVITE -> 183 with our answer -> PRACK -> UPDATE, once its bearer is there -> 200
"""

from collections.abc import Sequence

from modem.host.reports import Report
from modem.telephone.interface import INTERNAL_ERROR, Ending
from modem.telephone.sip.media.sdp import sdp_in
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.reason import failure_in
from modem.telephone.sip.message.syntax import SipError, ip_address
from modem.telephone.sip.scheduler import NO_TIMER
from modem.telephone.sip.session import prack, preconditions
from modem.telephone.sip.session.body import Part, body_of
from modem.telephone.sip.session.call import RETRY_SOON, Call, Leg, Stage
from modem.telephone.sip.session.capabilities import ALLOW, SEC_AGREE, check_required
from modem.telephone.sip.session.dialog import Dialog
from modem.telephone.sip.session.endpoint import Endpoint
from modem.telephone.sip.session.offer_answer import OfferAnswer
from modem.telephone.sip.transaction.server import (
    Acknowledged,
    AckTimedOut,
    Cancelled,
    InviteEvent,
    ServerTransaction,
)
from modem.telephone.sip.transport.interface import Hop, default_port

# A service accepts sooner than this, unless its disk is failing.
RINGING_AFTER_S = 1.5
# RFC 3312 would wait, or refuse. A poor bearer is better than no emergency call, so we answer.
PRECONDITIONS_WAIT_S = 10.0


class IncomingCall(Call):
    """Its user calls `accept` or `reject`. Either response carries the user's parts."""

    def __init__(self, endpoint: Endpoint, invite: ServerTransaction) -> None:
        super().__init__(endpoint, Dialog.as_callee(endpoint, invite), Stage.RINGING)
        self.invite = invite
        self.uses_preconditions = invite.request.requires(preconditions.OPTION_TAG)
        """Its user may set it before the first response, for a caller that only supports them."""
        self.requests.append(invite)
        self._final_parts: Sequence[Part] | None = None
        """None until the user accepts."""
        self._unsent_sdp = b""
        self._offer_is_in_our_2xx = False
        self._must_ring = False
        self._bye_waits_for_ack = False
        self._reliable: prack.ReliableResponses | None = None
        self._ring_timer = NO_TIMER
        self._ringing_period = NO_TIMER
        self._preconditions_timer = NO_TIMER

    def begin(self) -> None:
        self._keep(self.invite)
        self.invite.on_event = self._take_invite_event
        self.invite.respond(100)
        scheduler = self.endpoint.scheduler
        ring_s = self.endpoint.config.ring_s
        self._ring_timer = scheduler.after(0 if ring_s else RINGING_AFTER_S, self.start_ringing, self)
        if ring_s:
            self._ringing_period = scheduler.after(ring_s, self._advance, self)
        if self.invite.request.requires(SEC_AGREE):
            text = "the INVITE requires sec-agree, which is for the network's first proxy; it is taken all the same"
            self.reports.append(Report("sec_agree", text))

    def accept(self, parts: Sequence[Part] = ()) -> None:
        """The call is then answered as soon as it can be, or is refused if it cannot be taken."""
        if self._final_parts is None:
            self._final_parts = parts
            self._advance()

    def reject(self, error: SipError, cause: str, parts: Sequence[Part] = ()) -> None:
        if self.stage is Stage.RINGING:
            self.invite.refuse(error, self.own_headers, body_of(b"", parts))
            self._end(Ending(cause, normal=False))
            self._forget()

    def hang_up(self, ending: Ending) -> None:
        status = 500 if ending is INTERNAL_ERROR else 480
        self.reject(SipError(ending.cause, status), ending.cause, self._final_parts or ())
        super().hang_up(ending)

    def way_back(self, relayed: bool) -> Hop:
        """Where a later call to this caller goes first. It is always an address, since it is kept for long."""
        peer = self.invite.peer
        via = self.invite.request.via
        hop = None if relayed else self.leg.dialog.next_hop()
        if hop and ip_address(hop.host) and self.endpoint.access.admits(hop.host):
            return Hop(hop.transport or peer.transport, hop.host, hop.port)
        names_itself = via.host == peer.host or not ip_address(via.host)
        if peer.reliable or (relayed and names_itself and "rport" not in via.parameters):
            return Hop(peer.transport, peer.host, via.port or default_port(peer.transport))
        return Hop(peer.transport, peer.host, peer.port)

    def start_ringing(self) -> None:
        self._must_ring = True
        self._advance()

    def _advance(self) -> None:
        """Sends whichever response is due."""
        if self.stage is not Stage.RINGING or not (self._must_ring or self._final_parts is not None):
            return
        try:
            offer_answer = self.leg.offer_answer or self._read_offer()
        except SipError as error:
            if self._final_parts is not None:  # the refusal waits for the user's parts
                self.reject(error, f"refused: {error}", self._final_parts)
            return
        if self._reliable and self._reliable.blocks_the_answer:
            return
        if self._unsent_sdp and not offer_answer.preconditions_met and self._can_be_reliable:
            self._ask_for_preconditions()
        elif self._preconditions_timer.pending and not offer_answer.preconditions_met:
            return
        elif self._final_parts is not None and not self._ringing_period.pending:
            self._answer(self._final_parts)
        elif self._must_ring and not (self._reliable and self._reliable.awaits_prack):
            self._ring()

    def _read_offer(self) -> OfferAnswer:
        request = self.invite.request
        check_required(request)
        if not self.audio:
            self._open_audio(self.invite.peer)
        offer = sdp_in(self.invite.parts)
        # Where we make the offer, there is no second try. So it has SRTP only if it must.
        offer_srtp = not offer and self.endpoint.config.srtp == "required"
        offer_answer = self._new_offer_answer(offer_srtp, self.uses_preconditions)
        self._unsent_sdp = offer_answer.answer(offer) if offer else offer_answer.offer()
        self.leg.offer_answer = offer_answer
        self._session_changed(self.leg)
        return offer_answer

    @property
    def _can_be_reliable(self) -> bool:
        return self.invite.request.supports(prack.OPTION_TAG)

    def _ask_for_preconditions(self) -> None:
        self._send_reliably(183, self._take_unsent_sdp(), [preconditions.OPTION_TAG])
        self._preconditions_timer = self.endpoint.scheduler.after(PRECONDITIONS_WAIT_S, self._stop_waiting, self)
        self.reports.append(Report("preconditions", "waiting for the caller's network to set up its bearer"))

    def _stop_waiting(self) -> None:
        if self.leg.offer_answer and not self.leg.offer_answer.preconditions_met:
            self.reports.append(Report("preconditions", "the caller's bearer was not confirmed; answering without"))
        self._advance()

    def _ring(self) -> None:
        self._must_ring = False
        request = self.invite.request
        we_offer = not sdp_in(self.invite.parts)
        if request.requires(prack.OPTION_TAG) or (self._can_be_reliable and not we_offer):
            # The first reliable response has to hold the offer, if the INVITE did not (RFC 3262 clause 5).
            self._send_reliably(180, self._take_unsent_sdp() if we_offer else b"")
        else:
            self.invite.respond(180, [self.leg.dialog.contact])

    def _answer(self, parts: Sequence[Part]) -> None:
        self._stop_timers()
        self._offer_is_in_our_2xx = self.leg.has_open_offer
        dialog = self.leg.dialog
        if self.invite.request.lists("allow", "UPDATE"):
            self._supervision.may_update = True
        headers = [dialog.contact, *self._session_headers(self._supervision.timer.answer(self.invite.request))]
        self.invite.respond(200, headers, body_of(self._take_unsent_sdp(), parts))
        self._confirm()

    def _send_reliably(self, status: int, sdp: bytes, also_required: Sequence[str] = ()) -> None:
        if self._reliable is None:
            first_rseq = self.endpoint.layer.rng.randrange(1, 2**30)
            self._reliable = prack.ReliableResponses(
                self.invite, self.endpoint.scheduler, self, first_rseq, self._give_up_on_prack
            )
        self._reliable.send(status, [self.leg.dialog.contact, ALLOW, *self.own_headers], body_of(sdp), also_required)

    def _take_unsent_sdp(self) -> bytes:
        sdp = self._unsent_sdp
        self._unsent_sdp = b""
        return sdp

    def _give_up_on_prack(self) -> None:
        cause = "the caller never acknowledged our provisional response"
        self.reject(SipError(cause, 500), cause, self._final_parts or ())

    def _take_prack(self, leg: Leg, transaction: ServerTransaction) -> None:
        answers_our_offer = self._reliable is not None and self._reliable.blocks_the_answer and leg.has_open_offer
        if not (self._reliable and leg.offer_answer and self._reliable.take_prack(transaction.request)):
            transaction.respond(481)
            return
        sdp = sdp_in(transaction.parts)
        try:
            if answers_our_offer:
                transaction.respond(200)
                leg.offer_answer.take_answer(sdp)
            elif sdp:
                self._check_that_change_is_possible(leg, is_invite=False)
                transaction.respond(200, content=body_of(leg.offer_answer.answer(sdp)))
            else:
                transaction.respond(200)
        except SipError as error:
            transaction.refuse(error)
            if answers_our_offer:
                self.reject(error, f"refused: {error}", self._final_parts or ())
        self._session_changed(leg)

    def _check_that_change_is_possible(self, leg: Leg, is_invite: bool) -> None:
        if self._unsent_sdp:
            raise SipError("the INVITE's offer is not answered yet", 500, RETRY_SOON)
        super()._check_that_change_is_possible(leg, is_invite)

    def _session_changed(self, leg: Leg) -> None:
        super()._session_changed(leg)
        if self.stage is Stage.RINGING:
            self.endpoint.scheduler.soon(self._advance, self)

    def _take_invite_event(self, event: InviteEvent) -> None:
        match event:
            case Cancelled(cancel=cancel):
                failure = failure_in(cancel)
                cause = "the caller hung up before the answer"
                if failure:
                    cause = f"the call was cancelled before the answer: {failure.cause}"
                self.reject(SipError("cancelled", 487), cause)
            case Acknowledged() | AckTimedOut() if self._bye_waits_for_ack:
                self._bye_waits_for_ack = False
                super()._send_bye()
            case Acknowledged(ack=ack) if self._offer_is_in_our_2xx and self.stage is Stage.CONFIRMED:
                assert self.leg.offer_answer
                try:
                    self.leg.offer_answer.take_answer(sdp_in(parts_of(ack)))
                except SipError as error:
                    self.hang_up(Ending(str(error), normal=False))
                else:
                    self._session_changed(self.leg)
            case AckTimedOut():
                self._hang_up_unless_heard()

    def _send_bye(self) -> None:
        """It may not overtake the ACK (RFC 3261 clause 15)."""
        if self.invite.awaits_ack:
            self._bye_waits_for_ack = True
        else:
            super()._send_bye()

    def _stop_timers(self) -> None:
        for timer in (self._ring_timer, self._ringing_period, self._preconditions_timer):
            timer.cancel()
        if self._reliable:
            self._reliable.stop()

    def _end(self, ending: Ending) -> None:
        self._stop_timers()
        super()._end(ending)
