"""Whose turn it is to offer or answer (RFC 3264, RFC 6337). Only one offer may be open at a time.

NO_SESSION or STABLE --offer()--> HAVE_LOCAL_OFFER --take_answer()--> STABLE
          |                               '--withdraw()--> as before
          '--answer(their offer)--> STABLE
"""

import copy
import enum

from modem.telephone.sip.media.negotiation import Agreement, Negotiation
from modem.telephone.sip.media.sdp import Attribute, parse_sdp
from modem.telephone.sip.message.syntax import SipError
from modem.telephone.sip.session.preconditions import Preconditions


class OfferState(enum.Enum):
    NO_SESSION = enum.auto()
    HAVE_LOCAL_OFFER = enum.auto()
    STABLE = enum.auto()


class OfferAnswer:
    """For one dialog."""

    def __init__(self, negotiation: Negotiation, with_preconditions: bool) -> None:
        self.state = OfferState.NO_SESSION
        self.agreement: Agreement | None = None
        self.preconditions = Preconditions() if with_preconditions else None
        """None once either end has done without them."""
        self.offers = 0
        """By either end."""
        self._negotiation = negotiation

    @property
    def uses_srtp(self) -> bool:
        return self._negotiation.uses_srtp

    @property
    def preconditions_met(self) -> bool:
        return self.preconditions is None or self.preconditions.met

    def fork(self) -> "OfferAnswer":
        """Each far end that our INVITE reaches answers its offer separately."""
        forked = copy.copy(self)
        forked._negotiation = copy.copy(self._negotiation)
        return forked

    def offer(self) -> bytes:
        """An open offer is given again, for a request that has to be sent again."""
        if self.state is not OfferState.HAVE_LOCAL_OFFER:
            self.state = OfferState.HAVE_LOCAL_OFFER
            self.offers += 1
        return self._negotiation.offer(self._extensions(is_answer=False))

    def withdraw(self) -> None:
        """Our offer was refused, or got no answer. The session is as it was."""
        if self.state is OfferState.HAVE_LOCAL_OFFER:
            self.state = OfferState.STABLE if self.agreement else OfferState.NO_SESSION

    def take_answer(self, answer: bytes) -> None:
        """Raises SipError, and leaves the offer open, if it is no use."""
        if not answer:
            raise SipError("our offer got no answer in SDP", 488)
        theirs = self._negotiation.audio_in(parse_sdp(answer))
        self.agreement = self._negotiation.take_answer(theirs)
        self.state = OfferState.STABLE
        if self.preconditions:
            self.preconditions = Preconditions.of(theirs)

    def answer(self, offer: bytes) -> bytes:
        """Raises SipError, and changes nothing, if the offer cannot be taken."""
        if self.state is OfferState.HAVE_LOCAL_OFFER:
            raise SipError("its offer crossed one of ours", 491)
        session = parse_sdp(offer)
        theirs = self._negotiation.audio_in(session)
        if self.preconditions:
            self.preconditions = Preconditions.of(theirs)
        answer, self.agreement = self._negotiation.answer(session, theirs, self._extensions(is_answer=True))
        self.state = OfferState.STABLE
        self.offers += 1
        return answer

    def _extensions(self, is_answer: bool) -> list[Attribute]:
        return self.preconditions.attributes(is_answer) if self.preconditions else []
