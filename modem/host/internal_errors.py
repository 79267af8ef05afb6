"""Our own mistakes. One that strikes a call must end that call alone, and must never pass unnoticed."""

import traceback
import warnings

from modem.host.reports import Report

# The alarm has to outlast the call, so that whoever watches the health sees it.
ALARM_S = 600.0


class InternalErrorWarning(RuntimeWarning):
    """The tests make this an error, so that containing a mistake cannot hide it from them."""


class InternalErrors:
    """Turns exceptions that nobody expected into a report and an alarm."""

    def __init__(self, consequence: str = "ended a call") -> None:
        self._consequence = consequence
        self._alarm = ""
        self._alarm_until = 0.0

    def record(self, error: Exception, now: float) -> Report:
        text = f"an internal error {self._consequence} ({type(error).__name__}); the log has the traceback"
        self._alarm = text
        self._alarm_until = now + ALARM_S
        warnings.warn(text, InternalErrorWarning, stacklevel=2)
        return Report("internal_error", text, {"traceback": "".join(traceback.format_exception(error))})

    def alarm(self, now: float) -> str | None:
        return self._alarm if now < self._alarm_until else None
