"""Carries out the operators' orders on the lines."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace

from modem.errors import EcallError
from psap.incidents.events import Entry
from psap.incidents.incident import CallView
from psap.lines import orders
from psap.lines.bridge.bridge import Bridge
from psap.lines.bridge.leg import Purpose
from psap.lines.bridge.parties import Party
from psap.lines.context import LineContext
from psap.lines.hearing import Hearing
from psap.lines.line import CallBack, Line
from psap.lines.orders import Order
from psap.lines.trunk import Trunk
from psap.store.schema import StoreError

TRIAL_OPERATOR = "the trial"


@dataclass(frozen=True)
class _Request:
    """An order on its way from another thread."""

    order: Order
    view: CallView
    party: Party | None
    outcome: Future[list[Entry]]


class Dispatch:
    """Only `submit` may be called from other threads."""

    def __init__(
        self,
        context: LineContext,
        card_lines: Sequence[Line],
        trunk: Trunk | None,
        hearing: Hearing,
        on_error: Callable[[Exception], None],
    ) -> None:
        self._context = context
        self._card_lines = card_lines
        self._trunk = trunk
        self._hearing = hearing
        self._on_error = on_error
        self._requests: queue.SimpleQueue[_Request] = queue.SimpleQueue()

    def submit(self, order: Order, view: CallView, party: Party | None) -> Future[list[Entry]]:
        request = _Request(order, view, party, Future())
        self._requests.put(request)
        return request.outcome

    def step(self, now: float) -> None:
        due = self._context.trial_call_backs
        while due and now >= due[0][0]:
            self._call_back_for_a_trial(due.popleft()[1])
        while not self._requests.empty():
            self._take(self._requests.get(), now)

    @property
    def _lines(self) -> list[Line]:
        return [*self._card_lines, *(self._trunk.lines if self._trunk else ())]

    def _call_back_for_a_trial(self, call_id: str) -> None:
        """As an operator's order, so that its result is in the call's record."""
        try:
            view = self._context.journal.store.view(call_id)
        except StoreError:  # the journal raises the alarm
            return
        if view:
            self.submit(Order(orders.CALL_BACK, call_id, TRIAL_OPERATOR, is_for_a_trial=True), view, None)

    def _take(self, request: _Request, now: float) -> None:
        order = request.order
        if not request.outcome.set_running_or_notify_cancel():
            return
        line = next((line for line in self._lines if line.call and line.call.id == order.call_id), None)
        if line and order.name in (orders.REQUEST_MSD, orders.CLEAR_DOWN) and line.orders.has(order.name):
            request.outcome.set_result([])  # it is under way already
            return
        written = [order.begin(self._context)]
        try:
            self._obey(request, line, now)
        except EcallError as error:
            order.finish(self._context, done=False, result=str(error))
            request.outcome.set_exception(error)
        except Exception as error:
            self._on_error(error)
            order.finish(self._context, done=False, result="an internal error")
            request.outcome.set_exception(EcallError("an internal error stopped the order"))
        else:
            request.outcome.set_result(written)

    def _obey(self, request: _Request, line: Line | None, now: float) -> None:
        order = request.order
        if order.name == orders.CALL_BACK:
            self._call_back(order, request.view, now).orders.follow(order, now)
        elif order.name == orders.CANCEL_CALL_BACK:
            self._cancel_call_back(request.view)
            order.finish(self._context, done=True, result="it no longer rings")
        elif line and line.bridge:
            line.wake()
            self._obey_in_a_call(request, line, line.bridge, now)
        else:
            raise EcallError("the call has ended")

    def _obey_in_a_call(self, request: _Request, line: Line, bridge: Bridge, now: float) -> None:
        order = request.order
        match order.name:
            case orders.REQUEST_MSD:
                bridge.answer.request()
                line.orders.follow(order, now)
            case orders.CLEAR_DOWN:
                bridge.clear_down()
                line.orders.follow(order, now)
            case orders.TALK if request.party:
                bridge.join(request.party)
                self._hearing.free_headset(line)
                order.finish(self._context, done=True, result="in the browser")
            case orders.TALK:
                self._hearing.move_headset(line)
                order.finish(self._context, done=True, result=f"the headset is on {line.name}")
            case orders.NO_MICROPHONE:
                why = "the operator's browser gave no microphone"
                bridge.alert(why)
                order.finish(self._context, done=False, result=why)
            case orders.HOLD:
                bridge.hold(order.held)
                order.finish(self._context, done=True, result="on hold" if order.held else "no longer on hold")
            case orders.TRANSFER:
                bridge.dial(order.to, Purpose.TRANSFER, order)
            case orders.BRING_IN:
                bridge.dial(order.to, Purpose.THIRD_PARTY, order)
            case orders.HANG_UP_PHONES:
                bridge.hang_up_phones(order.operator)
                order.finish(self._context, done=True, result="no telephone is in the call")

    def _call_back(self, order: Order, view: CallView, now: float) -> Line:
        """By the way that the call came, if that is there."""
        call = view.call
        if not (call.caller or call.return_address):
            raise EcallError("the caller's number is not known")
        ids = {each.id for each in view.incident.vehicle_of(call).calls}
        for line in self._lines:
            if (line.call and line.call.id in ids) or (line.calling_back and line.calling_back.call_id in ids):
                raise EcallError(f"this vehicle is on {line.name}, or is being called there already")
        call_back = CallBack(call.id, call.caller, call.return_address, order.operator, order.is_for_a_trial)
        free = next((line for line in self._card_lines if line.can_call_back), None)
        if self._trunk and self._trunk.reaches(call.return_address) and (call.return_address or not free):
            return self._trunk.call_back(call_back, now)
        if not free:
            raise EcallError("no line that can call this number is free")
        free.call_back(replace(call_back, return_address=""), now)
        return free

    def _cancel_call_back(self, view: CallView) -> None:
        ids = {call.id for call in view.incident.calls}
        for line in self._lines:
            if line.is_dialling and line.calling_back and line.calling_back.call_id in ids:
                line.hang_up("cancelled")
                return
        raise EcallError("no call-back is ringing")
