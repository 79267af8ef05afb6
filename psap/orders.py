"""Follows each of the operator's orders to its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from modem.telephone.interface import CallState
from psap.line import Line
from psap.store.records import DONE, FAILED, CallRecord, Order

# Longer than any of a line's own timers, less T8.
PATIENCE_S = 70.0
_REQUEST_ENDINGS = ("timer_expired", "msd_unavailable", "request_abandoned")


@dataclass(frozen=True)
class _Followed:
    order: Order
    call: CallRecord
    """As it was at the time."""
    line: Line
    give_up_at: float

    def outcome(self) -> tuple[str, str] | None:
        line, name = self.line, self.order.name
        if name == "talk":
            return DONE, f"the headset is on {line.name}"
        if name == "call-back":
            if line.call:
                return DONE, f"answered, as call {line.call.id}"
            return (FAILED, line.telephone.ending.cause) if line.telephone.state is CallState.IDLE else None
        latest = line.call if line.call and line.call.id == self.call.id else line.last_call
        assert latest
        if name == "clear-down":
            return None if latest.ended is None else (DONE, f"the call ended: {latest.end_reason}")
        if len(latest.msds) > len(self.call.msds):
            return DONE, f"MSD {len(latest.msds)} arrived"
        why = next(
            (text for _, event, text in latest.events[len(self.call.events) :] if event in _REQUEST_ENDINGS), None
        )
        return (FAILED, why or "the call ended first") if why or latest.ended is not None else None


class Orders:
    def __init__(self, keep: Callable[[Order], None], t8_s: float) -> None:
        self._keep, self._patience_s = keep, PATIENCE_S + t8_s
        self._followed: list[_Followed] = []

    def follow(self, order: Order, call: CallRecord, line: Line, now: float) -> None:
        self._keep(order)
        self._followed.append(_Followed(order, call, line, now + self._patience_s))

    def step(self, now: float) -> None:
        for each in list(self._followed):
            if outcome := each.outcome() or (now > each.give_up_at and (FAILED, "nothing came of it")):
                self._followed.remove(each)
                self._keep(replace(each.order, state=outcome[0], result=outcome[1]))
