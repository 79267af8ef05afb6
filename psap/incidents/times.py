"""Times as the PSAP writes and reads them. Inside, a time is seconds since 1970."""

import re
from datetime import UTC, datetime, timedelta

from modem.errors import EcallError

DAY_S = 86400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# A call outside these years has a broken clock or file behind it.
EARLIEST = (datetime(1969, 1, 1, tzinfo=UTC) - _EPOCH).total_seconds()
LATEST = (datetime(2200, 1, 1, tzinfo=UTC) - _EPOCH).total_seconds()


def is_possible(seconds: float) -> bool:
    return EARLIEST <= seconds <= LATEST


def moment(seconds: float) -> datetime:
    """An impossible time becomes the nearest possible one, so that it can always be written."""
    if not is_possible(seconds):
        seconds = LATEST if seconds > 0 else EARLIEST
    return _EPOCH + timedelta(seconds=seconds)


def iso_time(seconds: float) -> str:
    return moment(seconds).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text: str, end_of_day: bool = False) -> float:
    """ISO 8601; UTC unless it says otherwise. With `end_of_day`, a bare date includes that whole day."""
    try:
        parsed = datetime.fromisoformat(text.strip().upper())
        seconds = parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise EcallError(f"{text!r} is no time; write it like 2026-03-31 or 2026-03-31T14:30Z") from None
    if end_of_day and re.fullmatch(r"\d{4}-?\d\d-?\d\d", text.strip()):
        return seconds + DAY_S
    return seconds
