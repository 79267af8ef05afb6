"""The state at the end of a long NMEA log, from only the stretches that decide it."""

import re
from collections.abc import Callable

from ivs.gnss import EARLIEST_LOGGED_YEAR, SENTENCE, Navigator

STRETCH_SENTENCES = 1200
# From the end of one stretch that is tried to the end of the one before.
STEP_SENTENCES = 300
# Between the stretches, one sentence in this many keeps the time running. It is prime, so all kinds take turns.
TIME_KEEPING_STEP = 37
# Cheap tests of what a stretch may hold. The parser has the last word.
_MAY_HAVE_FIX = re.compile(rb"RMC,[^,]*,A|GGA,(?:[^,]*,){5}[1-9]|GLL,(?:[^,]*,){5}A")
_MAY_HAVE_DATE = re.compile(rb"RMC,[^,]*,A,(?:[^,]*,){6}\d{4}[1-7]\d|ZDA,[^,]+,\d+,\d+,20[1-9]")
_MOVING = rb"(?:,|0*(?:1\.[6-9]|[2-9]|1\d))"
_MAY_HAVE_HEADING = re.compile(
    rb"RMC,[^,]*,A,(?:[^,]*,){4}(?=%s)[^,]*,\d|VTG,\d[^,]*,(?:[^,]*,){3}%s" % (_MOVING, _MOVING)
)
_NEEDS: tuple[tuple[re.Pattern[bytes], Callable[[Navigator], object]], ...] = (
    (_MAY_HAVE_FIX, lambda navigator: navigator.fix),
    (_MAY_HAVE_DATE, lambda navigator: navigator.utc(0)),
    (_MAY_HAVE_HEADING, lambda navigator: navigator.fix and navigator.fix.heading_deg is not None),
)


def _after(sentences: list[bytes]) -> Navigator:
    navigator = Navigator(earliest_year=EARLIEST_LOGGED_YEAR)
    navigator.feed(b"".join(sentences), 0)
    return navigator


def navigator_at_end(log: bytes) -> Navigator:
    sentences = SENTENCE.findall(log)
    ends = {len(sentences), *(_end_of_last_stretch_with(sentences, *need) for need in _NEEDS)}
    kept = set(range(min(ends), len(sentences), TIME_KEEPING_STEP))
    for end in ends:
        kept.update(range(max(0, end - STRETCH_SENTENCES), end))
    return _after([sentences[number] for number in sorted(kept)])


def _end_of_last_stretch_with(
    sentences: list[bytes], may_have: re.Pattern[bytes], has: Callable[[Navigator], object]
) -> int:
    """The log's own end if there is none."""
    for end in range(len(sentences), 0, -STEP_SENTENCES):
        stretch = sentences[max(0, end - STRETCH_SENTENCES) : end]
        is_worth_parsing = may_have.search(b"".join(stretch[-STEP_SENTENCES:])) and _MAY_HAVE_FIX.search(
            b"".join(stretch)
        )
        if is_worth_parsing and has(_after(stretch)):
            return end
    return len(sentences)
