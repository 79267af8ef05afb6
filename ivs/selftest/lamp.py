"""The warning lamp. Every signal blinks, so a lamp that is steadily on or off never passes for a working service."""

import contextlib
import enum
from collections.abc import Callable

RETRY_S = 5.0

Switch = Callable[[bool], None]


class Signal(enum.Enum):
    NOT_READY = "not ready"
    READY = "ready"
    CALLING = "calling"
    FAULT = "fault"


# How long it is on, and the period, in seconds.
_BLINKS = {
    Signal.NOT_READY: (0.0, 1.0),
    Signal.READY: (0.1, 2.0),
    Signal.CALLING: (0.5, 1.0),
    Signal.FAULT: (0.125, 0.25),
}


class Lamp:
    """One that cannot be switched is tried again, and stops nothing."""

    def __init__(self, open_line: Callable[[], contextlib.AbstractContextManager[Switch]]) -> None:
        self.problem: str | None = None
        self._open_line = open_line
        self._stack = contextlib.ExitStack()
        self._switch: Switch | None = None
        self._is_on: bool | None = None
        self._retry_at: float | None = None

    def show(self, signal: Signal, now: float) -> None:
        if self._retry_at is not None and now < self._retry_at:
            return
        on_s, period_s = _BLINKS[signal]
        try:
            self._set(now % period_s < on_s)
            self.problem = None
        except Exception as error:  # each version of gpiod has errors of its own
            self.problem = f"the lamp cannot be switched: {error}"
            self._retry_at = now + RETRY_S
            self.close()

    def close(self) -> None:
        with contextlib.suppress(Exception), self._stack:
            if self._switch:
                self._switch(False)
        self._switch = None
        self._is_on = None

    def _set(self, is_on: bool) -> None:
        if self._switch is None:
            self._switch = self._stack.enter_context(self._open_line())
        if is_on != self._is_on:
            self._switch(is_on)
            self._is_on = is_on
