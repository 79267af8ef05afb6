"""Follows each of the operators' orders to its result, and says that in an operator's words."""

import secrets
from dataclasses import dataclass, field

from modem.host.reports import Report
from modem.telephone.interface import Ending
from psap.incidents import events
from psap.incidents.call import DONE, FAILED, UNDER_WAY
from psap.incidents.events import Entry
from psap.lines.context import LineContext
from psap.lines.outcomes import (
    CallBackAnswered,
    CallBackFailed,
    CallOver,
    MsdCame,
    Outcome,
    RequestRefused,
    TransferTimedOut,
)

REQUEST_MSD = "request-msd"
CLEAR_DOWN = "clear-down"
CALL_BACK = "call-back"
CANCEL_CALL_BACK = "cancel-call-back"
TALK = "talk"
NO_MICROPHONE = "no-microphone"
HOLD = "hold"
TRANSFER = "transfer"
BRING_IN = "bring-in"
HANG_UP_PHONES = "hang-up-phones"
ORDERS = (
    REQUEST_MSD,
    CLEAR_DOWN,
    CALL_BACK,
    CANCEL_CALL_BACK,
    TALK,
    NO_MICROPHONE,
    HOLD,
    TRANSFER,
    BRING_IN,
    HANG_UP_PHONES,
)
# Longer than any of a line's own timers, less two of T8.
PATIENCE_S = 70.0
# What modules say, by TS 24.008's causes and V.250's result codes.
_MODULES_WORDS = {
    "user busy": "busy",
    "no user responding": "not reachable",
    "user alerting, no answer": "no answer",
    "call rejected": "the vehicle refused the call",
    "no carrier": "not reachable",
    "normal call clearing": "no answer",
}


@dataclass(frozen=True)
class Order:
    """What an operator asks of a call."""

    name: str
    call_id: str
    operator: str
    to: str = ""
    """For a transfer or a third party."""
    held: bool = True
    is_for_a_trial: bool = False
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def begin(self, context: LineContext) -> Entry:
        return self._write(context, events.OrderGiven(self.id, self.name), self.operator, UNDER_WAY)

    def finish(self, context: LineContext, done: bool, result: str) -> Entry:
        text = f"{DONE if done else FAILED} ({result})"
        return self._write(context, events.OrderEnded(self.id, done, result), "", text)

    def _write(self, context: LineContext, event: events.Event, operator: str, text: str) -> Entry:
        entry = Entry(self.call_id, context.wall_clock(), context.journal.node, event, operator)
        context.journal.add(entry)
        context.log(Report("order", f"{self.name}: {text}", {"call": self.call_id, "operator": self.operator}))
        return entry


class OpenOrders:
    """Those that one line is carrying out."""

    def __init__(self, context: LineContext) -> None:
        self._context = context
        self._give_up_at: dict[Order, float] = {}

    def has(self, name: str) -> bool:
        return any(order.name == name for order in self._give_up_at)

    def follow(self, order: Order, now: float) -> None:
        self._give_up_at[order] = now + PATIENCE_S + 2 * self._context.config.calls.t8_s

    def take(self, outcome: Outcome) -> None:
        for order in list(self._give_up_at):
            result = _result_of(order, outcome)
            if result:
                self._finish(order, *result)

    def step(self, now: float) -> None:
        for order, give_up_at in list(self._give_up_at.items()):
            if now > give_up_at:
                self._finish(order, done=False, result="nothing came of it")

    def abandon(self, why: str) -> None:
        for order in list(self._give_up_at):
            self._finish(order, done=False, result=why)

    def _finish(self, order: Order, done: bool, result: str) -> None:
        del self._give_up_at[order]
        order.finish(self._context, done, result)


def _result_of(order: Order, outcome: Outcome) -> tuple[bool, str] | None:
    """Whether it is done, and the words. None if this outcome does not end this order."""
    match outcome:
        case MsdCame(number=number, readable=True) if order.name == REQUEST_MSD:
            return True, f"MSD {number} arrived"
        case MsdCame() if order.name == REQUEST_MSD:
            return False, "what the vehicle sent cannot be read; any earlier data still stands"
        case TransferTimedOut(after_s=after_s) if order.name == REQUEST_MSD:
            return False, f"no answer from the vehicle within {after_s:g} s"
        case RequestRefused(why=why) if order.name == REQUEST_MSD:
            return False, why
        case CallOver() if order.name == REQUEST_MSD:
            return False, "the call ended first"
        case CallOver() if order.name == CLEAR_DOWN:
            return True, "the call has ended"
        case CallBackAnswered(call_id=call_id) if order.name == CALL_BACK:
            return True, f"answered, as call {call_id}"
        case CallBackFailed(ending=ending) if order.name == CALL_BACK:
            return False, _in_plain_words(ending)
    return None


def _in_plain_words(ending: Ending) -> str:
    cause = ending.cause.lower()
    return ending.plain_words or _MODULES_WORDS.get(cause, cause if ending.cause.isupper() else ending.cause)
