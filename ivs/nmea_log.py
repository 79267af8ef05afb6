"""The state at the end of a long NMEA log, from only the stretches that decide it."""

import re
from collections.abc import Callable

from ivs.gnss import EARLIEST_LOGGED_YEAR, SENTENCE, Navigator

CONTEXT_SENTENCES = 600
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
    ends = {len(sentences)}
    for may_have, has in _NEEDS:
        for end in range(len(sentences), 0, -CONTEXT_SENTENCES // 2):
            stretch = sentences[max(0, end - 2 * CONTEXT_SENTENCES) : end]
            if (
                may_have.search(b"".join(stretch[-CONTEXT_SENTENCES // 2 :]))
                and _may_have_fix(stretch)
                and has(_after(stretch))
            ):
                ends.add(end)
                break
    kept = {number for end in ends for number in range(max(0, end - 2 * CONTEXT_SENTENCES), end)}
    kept |= {*range(min(ends), len(sentences), TIME_KEEPING_STEP)}
    return _after([sentences[number] for number in sorted(kept)])


def _may_have_fix(sentences: list[bytes]) -> bool:
    return bool(_MAY_HAVE_FIX.search(b"".join(sentences)))
