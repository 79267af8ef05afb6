"""Reliable provisional responses (RFC 3262). Each has an RSeq, and is repeated until a PRACK names it."""

import re
from collections.abc import Callable, Sequence

from modem.telephone.sip.message.message import Entity, Header, Message
from modem.telephone.sip.message.syntax import number
from modem.telephone.sip.scheduler import NO_TIMER, Owner, Scheduler
from modem.telephone.sip.transaction.server import ServerTransaction
from modem.telephone.sip.transaction.timers import T1_S, TIMEOUT_S

OPTION_TAG = "100rel"
_RACK = re.compile(r"([0-9]{1,10}) +([0-9]{1,10}) +INVITE", re.IGNORECASE)


class ReliableResponses:
    """The callee's side, for one INVITE. Only one response may be unacknowledged at a time."""

    def __init__(
        self,
        invite: ServerTransaction,
        scheduler: Scheduler,
        owner: Owner,
        first_rseq: int,
        on_timeout: Callable[[], None],
    ) -> None:
        self.awaits_prack = False
        self.blocks_the_answer = False
        """A 2xx may not overtake a response that held SDP."""
        self._invite = invite
        self._scheduler = scheduler
        self._owner = owner
        self._rseq = first_rseq - 1
        self._on_timeout = on_timeout
        self._repeat_timer = NO_TIMER
        self._timeout = NO_TIMER

    def send(self, status: int, headers: Sequence[Header], content: Entity, also_required: Sequence[str] = ()) -> None:
        self._rseq += 1
        self.awaits_prack = True
        self.blocks_the_answer = bool(content.body)
        reliability = [("Require", ", ".join([OPTION_TAG, *also_required])), ("RSeq", str(self._rseq))]
        self._invite.respond(status, [*reliability, *headers], content)
        self._repeat_after(T1_S)
        self._timeout = self._scheduler.after(TIMEOUT_S, self._on_timeout, self._owner)

    def take_prack(self, prack: Message) -> bool:
        """False if it names no response that waits for one."""
        named = _RACK.fullmatch(prack.get("rack"))
        if not (self.awaits_prack and named):
            return False
        if (int(named[1]), int(named[2])) != (self._rseq, self._invite.request.cseq.number):
            return False
        self.awaits_prack = False
        self.blocks_the_answer = False
        self.stop()
        return True

    def stop(self) -> None:
        """After the final response nothing is repeated, but a PRACK is still taken."""
        self._repeat_timer.cancel()
        self._timeout.cancel()

    def _repeat_after(self, interval_s: float) -> None:
        def repeat() -> None:
            self._invite.repeat_response()
            self._repeat_after(2 * interval_s)

        self._repeat_timer = self._scheduler.after(interval_s, repeat, self._owner)


def rseq_of(response: Message) -> int | None:
    """None for a response that is not reliable."""
    return number(response.get("rseq")) if response.requires(OPTION_TAG) else None


def rack_for(response: Message) -> Header:
    return "RAck", f"{rseq_of(response)} {response.cseq.number} INVITE"
