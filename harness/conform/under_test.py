"""What an IVS and a PSAP under test share: one call at a time, and dialling."""

from typing import TypeVar

from harness.conform.call import Call
from harness.conform.tester import Tester, never
from modem.errors import EcallError
from modem.telephone.interface import CallState
from modem.telephone.location import Location
from modem.telephone.numbers import is_emergency

BETWEEN_CALLS_S = 1.5
# After one call has come to nothing, a unit that is simply not there should not cost the whole wait each time.
WAIT_AFTER_NO_CALL_S = 10.0

SomeCall = TypeVar("SomeCall", bound=Call)


class UnderTest:
    """A unit, as a test sees it."""

    def __init__(self, tester: Tester) -> None:
        self._tester = tester
        self._call: Call | None = None
        self._is_unreachable = False

    def close(self) -> None:
        """Hangs up any call that is left."""
        if self._call:
            self._call.hang_up()

    def check(self) -> None:
        """Hangs up, and raises AssertionError if the unit has hung, died or written rubbish since the last check."""
        self.close()
        traces = self._tester.traces
        faults = [trace.failure for trace in traces if trace.connected and trace.failure]
        traces.clear()
        if faults:
            raise AssertionError(f"the unit failed: {faults[0]}")

    def _patience_s(self) -> float:
        wait_s = self._tester.config.tester.wait_s
        return min(wait_s, WAIT_AFTER_NO_CALL_S) if self._is_unreachable else wait_s

    def _dial(
        self,
        kind: type[SomeCall],
        target: str,
        title: str,
        wait_s: float,
        msd: bytes | None = None,
        location: Location | None = None,
        inverted: bool = False,
    ) -> SomeCall:
        tester = self._tester
        telephone = tester.telephone
        for name in (target.partition(" ")[0], telephone.caller):
            if name and is_emergency(name):
                raise EcallError(f"{target} may reach the emergency services, and the tester never dials those")
        self.close()
        if tester.can_dial:
            tester.until(never, BETWEEN_CALLS_S)
        began = tester.now
        trace = tester.dial(title, target, msd, location)
        call = kind(tester, trace)
        call._inverted = inverted
        self._call = call
        tester.until(lambda: telephone.state is not CallState.DIALLING, wait_s)
        trace.waited_s = tester.now - began
        call._connect()
        if trace.connected:
            return call
        if trace.waited_s >= wait_s:
            trace.ending = f"not answered within {wait_s:g} s"
        elif trace.final and trace.final.message.status >= 300:
            trace.ending = f"refused with {trace.final.message.summary}"
        else:
            trace.ending = f"not connected: {telephone.ending.cause}"
        return call
