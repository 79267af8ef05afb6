"""How MSDs, acks and requests pass in one call (RFC 8147 clause 6).

| The MSD comes in            | Its ack goes in                   |
|-----------------------------|-----------------------------------|
| an INVITE or UPDATE         | the final response                |
| an INFO that we asked for   | nothing; the INFO's 200 is enough |
| any other request           | an INFO of ours                   |
"""

import contextlib
from dataclasses import dataclass

from modem.host.reports import Report
from modem.msd.codec import is_whole_msd
from modem.telephone.interface import MsdArrived, MsdConfirmed, MsdUnavailable, MsdWanted, News
from modem.telephone.sip.ecall import additional_data, ng
from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.syntax import SipError, one_line
from modem.telephone.sip.session.body import Part, body_of
from modem.telephone.sip.session.call import Call, Stage
from modem.telephone.sip.session.incoming import IncomingCall
from modem.telephone.sip.session.request import describe
from modem.telephone.sip.transaction.client import ClientEvent, EventHandler, Response, TransportError, ignore
from modem.telephone.sip.transaction.server import ServerTransaction

MAX_MSDS = 100


@dataclass(frozen=True)
class _Unconfirmed:
    """A request whose MSDs wait for the disk."""

    transaction: ServerTransaction
    msds: list[ng.MsdPart]
    was_asked_for: bool
    refusal: SipError | None


class MsdExchange:
    """For either end. Without `ng_ecall` it is a plain call, which knows none of these parts."""

    def __init__(self, call: Call, vehicle: bool, ng_ecall: bool) -> None:
        self.news: list[News] = []
        self.carries_msds = False
        self.invite_acks: list[Part] = []
        """For our final response to the call's INVITE."""
        self.invite_refusal: SipError | None = None
        """Why that INVITE cannot be taken, for what its body holds."""
        self._call = call
        self._vehicle = vehicle
        self._ng_ecall = ng_ecall
        self._unconfirmed: list[_Unconfirmed] = []
        self._sent_ref: str | None = None
        self._open_request: ng.Element | None = None
        self._is_asking = False
        self._msds_taken = 0
        if ng_ecall:
            call.own_headers = [ng.RECV_INFO, ng.ACCEPT_IN_VEHICLE if vehicle else ng.ACCEPT_AT_PSAP]

    def new_ref(self) -> str:
        return f"{self._call.endpoint.layer.token()[:12]}@ecall.invalid"

    def first_msd(self, payload: bytes) -> Part:
        self._sent_ref = self.new_ref()
        return ng.msd_part(payload, self._sent_ref, optional=True)

    def read_final(self, response: Message) -> None:
        """The response that decided a call of ours."""
        self.carries_msds = self._ng_ecall and response.lists("recv-info", ng.PACKAGE)
        contents = ng.Contents()
        with contextlib.suppress(SipError):
            contents = ng.contents_of(response, parts_of(response))
        if response.status < 300 or response.status in ng.FINAL_REFUSALS:
            self._read_verdict(contents)
        if self._sent_ref and response.status < 300:
            why = "refuses the MSD" if contents.verdict_on(self._sent_ref) is False else "does not acknowledge the MSD"
            self.news.append(Report("ng_fallback", "; ".join([f"the answer {why}", *contents.problems])))
        if response.status < 300 and contents.msds and not self._vehicle:  # a vehicle that we called back
            self._count(contents.msds)

    def read_request(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        contents = ng.Contents(others=transaction.parts)
        if self._ng_ecall:
            contents = ng.contents_of(request, transaction.parts)
        refusal = _refusal_for(request, contents)
        if self._is_first_invite(transaction):
            self.carries_msds = self._ng_ecall and request.lists("recv-info", ng.PACKAGE)
            self.invite_refusal = refusal
        self.news += [Report("ng_problem", problem) for problem in contents.problems]
        if contents.msds and not self._vehicle:
            self._take_msds(transaction, contents.msds, refusal)
        elif request.method == "INFO" and not (transaction.answered or refusal):
            self._take_info(transaction, contents)
        elif not self._is_first_invite(transaction):
            self._finish_request(transaction, refusal)
        if not self._vehicle:
            self.news += additional_data.news_in(request, contents.others)

    def confirm_msds(self, stored: bool) -> None:
        waiting = self._unconfirmed
        self._unconfirmed = []
        for each in waiting:
            transaction = each.transaction
            ack = ng.ack_part([(msd.ref, stored and is_whole_msd(msd.payload)) for msd in each.msds], self.new_ref())
            if self._is_first_invite(transaction):
                self.invite_acks = [ack]
            elif transaction.request.method in ("INVITE", "UPDATE") and not transaction.answered:
                self._finish_request(transaction, each.refusal, ack)
            elif each.was_asked_for:
                transaction.respond(200 if stored else 500)
            else:
                transaction.respond(200)
                self._send_info(ack)

    def request_msd(self) -> None:
        def take(event: ClientEvent) -> None:
            if self._is_asking and _has_failed(event):
                self._is_asking = False
                self.news.append(MsdUnavailable(f"the request got {describe(event)}", try_in_band=True))

        self._is_asking = True
        self._send_info(ng.request_part(self.new_ref()), take)

    def send_msd(self, payload: bytes) -> None:
        def take(event: ClientEvent) -> None:
            if _has_failed(event):
                self.news.append(Report("msd_refused", f"the new MSD got {describe(event)}"))
            elif isinstance(event, Response) and event.message.status >= 200:
                self.news.append(MsdConfirmed())

        self._send_info(ng.msd_part(payload, self.new_ref(), optional=False), take)

    def refuse_msd_request(self) -> None:
        """The far end's latest."""
        if self._open_request:
            self._send_info(ng.refusal_part([self._open_request], self.new_ref(), is_supported=True))
        self._open_request = None

    def _is_first_invite(self, transaction: ServerTransaction) -> bool:
        return isinstance(self._call, IncomingCall) and transaction is self._call.invite

    def _finish_request(self, transaction: ServerTransaction, refusal: SipError | None, *parts: Part) -> None:
        if transaction.answered:
            return
        if refusal:
            self._call.refuse_request(transaction, refusal, parts)
        else:
            self._call.accept_change(transaction, parts)

    def _take_msds(self, transaction: ServerTransaction, msds: list[ng.MsdPart], refusal: SipError | None) -> None:
        was_asked_for = self._is_asking and transaction.request.method == "INFO"
        if self._count(msds):
            self._unconfirmed.append(_Unconfirmed(transaction, msds, was_asked_for, refusal))
        else:
            transaction.respond(503)

    def _count(self, msds: list[ng.MsdPart]) -> bool:
        """Passes them on, unless the call has had too many."""
        self._msds_taken += len(msds)
        if self._msds_taken > MAX_MSDS:
            self.news.append(Report("ng_problem", f"an MSD is refused, since the call has had {MAX_MSDS}"))
            return False
        self._is_asking = False
        self.carries_msds = True
        self.news += [MsdArrived(msd.payload) for msd in msds]
        return True

    def _take_info(self, transaction: ServerTransaction, contents: ng.Contents) -> None:
        request = transaction.request
        if request.get("info-package") and not (self._ng_ecall and request.lists("info-package", ng.PACKAGE)):
            transaction.respond(469, [("Recv-Info", ng.PACKAGE if self._ng_ecall else "")])
            return
        transaction.respond(200)
        self._read_verdict(contents)
        self._read_requests([element for element in contents.elements if element.name == "request"])
        for element in contents.elements:
            if element.name == "actionresult" and not element.says("success") and self._is_asking:
                self._is_asking = False
                why = one_line(element.attributes.get("reason", "no reason"))
                self.news.append(MsdUnavailable(f"the vehicle says: {why}", try_in_band=False))

    def _read_requests(self, requests: list[ng.Element]) -> None:
        unsupported = [request for request in requests if not (self._vehicle and request.asks_for_msd)]
        if len(unsupported) < len(requests):
            self._open_request = next(request for request in requests if request.asks_for_msd)
            self.news.append(MsdWanted())
        if unsupported:
            self._send_info(ng.refusal_part(unsupported, self.new_ref()))

    def _read_verdict(self, contents: ng.Contents) -> None:
        if self._sent_ref and contents.verdict_on(self._sent_ref):
            self._sent_ref = None
            self.carries_msds = True
            self.news.append(MsdConfirmed())

    def _send_info(self, part: Part, on_event: EventHandler = ignore) -> None:
        if self._call.stage is not Stage.CONFIRMED:
            on_event(TransportError("nowhere, since the call is not connected"))
        elif not self._call.send("INFO", ng.INFO_HEADERS, body_of(b"", [part]), on_event):
            on_event(TransportError("no turn, since the far end has left too many requests unanswered"))


def _has_failed(event: ClientEvent) -> bool:
    return not isinstance(event, Response) or event.message.status >= 300


def _refusal_for(request: Message, contents: ng.Contents) -> SipError | None:
    try:
        additional_data.check_required_parts(request, contents.others)
    except SipError as error:
        return error
    return None
