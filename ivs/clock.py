"""Whether the system clock can be believed. On a board with none, systemd starts it at systemd's own release date."""

import contextlib
import ctypes
import time
from pathlib import Path

from ivs.gnss import RELEASE_YEAR

CLOCKS = Path("/sys/class/rtc")
AGREEMENT_S = 60.0
_TIME_ERROR = 5  # adjtimex: nothing keeps the clock in step
_TIMEX_BYTES = 512


def was_set(wall: float) -> bool:
    """By a time service, or from a battery's clock that still agrees with it."""
    return time.gmtime(wall).tm_year >= RELEASE_YEAR and any(abs(wall - each) < AGREEMENT_S for each in _witnesses())


def _witnesses() -> list[float]:
    times = [time.time()] if _is_synchronised() else []
    for path in CLOCKS.glob("rtc*/since_epoch"):
        with contextlib.suppress(OSError, ValueError):  # one that lost its power cannot be read
            times.append(int(path.read_text()))
    return times


def _is_synchronised() -> bool:
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR
