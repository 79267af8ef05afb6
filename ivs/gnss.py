"""Position, time and heading from NMEA bytes. No I/O: the caller says what time it is."""

import contextlib
import datetime
import re
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

from modem.errors import require
from modem.msd.model import DEGREES_PER_DIRECTION, MAS_PER_DEGREE, MAS_PER_DELTA, UNKNOWN_DIRECTION, Msd

DAY_S = 86400
# A receiver whose week counter has rolled over is 1024 weeks early. Older logs than this cannot be told from that.
EARLIEST_LOGGED_YEAR = 2010
RELEASE_YEAR = 2026
_LAST_YEAR = 2106  # of the MSD's timestamp
# The MSD's trust flag means 95 % sure of being within 150 m.
MAX_HDOP = 20.0
EARLIER_POSITION_S = 1.0
_DELTA_RANGE = (-512, 511)
_MAX_SENTENCE_BYTES = 160
SENTENCE = re.compile(rb"\$[A-Z]{2}(?:RMC|GGA|GLL|VTG|ZDA),[^$*\x00-\x1f\x7f-\xff]{0,150}\*[0-9A-Fa-f]{2}")
# u-blox receivers with an antenna supervisor send this, and others the same with ANTENNA.
_ANTENNA = re.compile(rb"\$[A-Z]{2}TXT,[0-9,]{0,12}ANT(?:STATUS=|ENNA )(OK|OPEN|SHORT)\*")
_ANTENNA_FAULTS = {b"OK": None, b"OPEN": "disconnected", b"SHORT": "short-circuited"}
KMH_PER_KNOT = 1.852
# Standing still, many receivers print a course of zero, or of noise.
MOVING_KMH = 3.0
ROLLOVER_S = 1024 * 7 * DAY_S
LONGEST_STEP_WITHOUT_FIX_S = 60


@dataclass(frozen=True)
class Fix:
    latitude_deg: float
    longitude_deg: float
    second_of_day: float
    heard_at: float
    measured: bool = True
    """Not estimated, simulated or entered by hand."""
    hdop: float | None = None
    heading_deg: float | None = None
    speed_kmh: float | None = None
    altitude_m: float | None = None


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e9 else None


class _Calendar:
    """UTC. Without a fix a receiver prints any date, and a date that jumps is believed only when it is repeated."""

    def __init__(self) -> None:
        self._utc: float | None = None
        self._heard_at = 0.0
        self._repeated = False
        self._rival: float | None = None

    def utc(self, now: float) -> float | None:
        return None if self._utc is None else self._utc + now - self._heard_at

    def take(self, second_of_day: float, midnight: int | None, has_fix: bool, now: float) -> None:
        expected = self.utc(now)
        if midnight is not None:
            said = midnight + second_of_day
        elif expected is not None:  # the day that moves time least
            said = second_of_day + DAY_S * round((expected - second_of_day) / DAY_S)
        else:
            return
        longest_step_s = DAY_S / 2 if has_fix else LONGEST_STEP_WITHOUT_FIX_S
        if expected is not None and abs(said - expected) <= longest_step_s:
            self._set(said, now)
            if midnight is not None:
                self._repeated = True
                self._rival = None
            return
        has_rolled_over = expected is not None and self._repeated and abs(expected - said - ROLLOVER_S) < DAY_S
        if not has_fix or has_rolled_over:
            return
        repeats_the_rival = self._rival is not None and 0 < said - self._rival < DAY_S / 2
        if expected is None or repeats_the_rival:
            self._set(said, now)
            self._repeated = False
        self._rival = said

    def _set(self, utc: float, now: float) -> None:
        self._utc = utc
        self._heard_at = now


class Navigator:
    """Follows one receiver."""

    def __init__(self, stale_s: float = 5.0, earliest_year: int = RELEASE_YEAR) -> None:
        self.fix: Fix | None = None
        self.sentences = 0
        self.heard_at: float | None = None
        """Of the latest sentence."""
        self.antenna_fault: str | None = None
        self._parse = require("pynmeagps", "ivs").NMEAReader.parse
        self._stale_s = stale_s
        self._earliest_year = earliest_year
        self._earlier: deque[Fix] = deque(maxlen=3)
        self._partial = b""
        self._lost = False
        self._second_of_day = 0.0
        self._calendar = _Calendar()

    def feed(self, data: bytes, now: float) -> None:
        """Sentences may be split, run together, or mixed with binary frames."""
        data = self._partial + data
        end = 0
        for state in _ANTENNA.findall(data):
            self.antenna_fault = _ANTENNA_FAULTS[state]
        for match in SENTENCE.finditer(data):
            end = match.end()
            try:
                sentence = self._parse(match[0][:-2] + match[0][-2:].upper() + b"\r\n")
            except Exception:  # a bad checksum or field, for which pynmeagps has many errors
                continue
            if sentence:
                self._take(sentence, match[0].split(b","), now)
        self._partial = data[end:][-_MAX_SENTENCE_BYTES:]

    @property
    def has_fix(self) -> bool:
        """By the last sentence that says. `fix` outlasts it."""
        return self.fix is not None and not self._lost

    def utc(self, now: float) -> float | None:
        return self._calendar.utc(now)

    def trusted(self, now: float) -> bool:
        fix = self.fix
        if fix is None or self._lost or not fix.measured or (fix.hdop or 0) > MAX_HDOP:
            return False
        return max(now - fix.heard_at, (self._second_of_day - fix.second_of_day) % DAY_S) <= self._stale_s

    def placed(self, msd: Msd, now: float) -> Msd:
        """The MSD with our position in it; unchanged if there has never been a fix."""
        if self.fix is None:
            return msd
        latitude = round(self.fix.latitude_deg * MAS_PER_DEGREE)
        longitude = round(self.fix.longitude_deg * MAS_PER_DEGREE)
        deltas: list[tuple[int, int] | None] = []
        north = latitude
        east = longitude
        for earlier in reversed(self._earlier):
            if _is_a_second_later(self.fix, earlier):
                turn = (earlier.longitude_deg - east / MAS_PER_DEGREE + 180) % 360 - 180
                delta = _steps(earlier.latitude_deg - north / MAS_PER_DEGREE), _steps(turn)
                north = north + delta[0] * MAS_PER_DELTA
                east = east + delta[1] * MAS_PER_DELTA
                deltas.append(delta)
        heading = self.fix.heading_deg
        n1, n2, *_ = *deltas, None, None
        return replace(
            msd,
            latitude_mas=latitude,
            longitude_mas=longitude,
            position_trusted=self.trusted(now),
            direction=UNKNOWN_DIRECTION if heading is None else round(heading / DEGREES_PER_DIRECTION) % 180,
            n1=n1,
            n2=n2,
        )

    def _take(self, sentence: Any, raw: list[bytes], now: float) -> None:
        self.sentences += 1
        self.heard_at = now
        clock = getattr(sentence, "time", None)
        second = None
        if isinstance(clock, datetime.time):
            second = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
            self._second_of_day = second
        if sentence.msgID not in ("VTG", "ZDA"):
            self._take_position(sentence, now)
        if self.has_fix and getattr(sentence, "posMode", "") != "N":
            self._take_motion(sentence)
        if second is not None:
            self._calendar.take(second, self._midnight(sentence, raw), self.has_fix, now)

    def _midnight(self, sentence: Any, raw: list[bytes]) -> int | None:
        date = getattr(sentence, "date", None) if len(raw) > 9 and raw[9].isdigit() else None
        if sentence.msgID == "ZDA":
            with contextlib.suppress(AttributeError, TypeError, ValueError, OverflowError):
                date = datetime.date(sentence.year, sentence.month, sentence.day)
        if isinstance(date, datetime.date) and self._earliest_year <= date.year < _LAST_YEAR:
            return (date - datetime.date(1970, 1, 1)).days * DAY_S
        return None

    def _take_position(self, sentence: Any, now: float) -> None:
        latitude = _number(getattr(sentence, "lat", None))
        longitude = _number(getattr(sentence, "lon", None))
        quality = getattr(sentence, "quality", None)
        mode = getattr(sentence, "posMode", "")
        if quality is None:  # RMC and GLL have a status instead
            valid = getattr(sentence, "status", "") == "A" and mode != "N"
        else:
            valid = quality not in (0, "")
        if not valid or latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
            self._lost = True
            return
        measured = quality not in (6, 7, 8) and mode not in ("E", "M", "S")
        fix = Fix(latitude, longitude, self._second_of_day, now, measured)
        previous = self.fix
        self._lost = False
        if previous:
            # A car that has stopped has no course, but the way that it was going tells which carriageway it is on.
            fix = replace(fix, heading_deg=previous.heading_deg)
            if (fix.second_of_day - previous.second_of_day) % DAY_S <= self._stale_s:
                fix = replace(fix, hdop=previous.hdop, speed_kmh=previous.speed_kmh, altitude_m=previous.altitude_m)
            if fix.second_of_day == previous.second_of_day:
                fix = replace(fix, measured=fix.measured and previous.measured)
        self.fix = fix
        if not self._earlier or _is_a_second_later(fix, self._earlier[-1]):
            self._earlier.append(fix)

    def _take_motion(self, sentence: Any) -> None:
        def first(*names: str) -> float | None:
            return next(
                (value for name in names if (value := _number(getattr(sentence, name, None))) is not None), None
            )

        assert self.fix
        knots = first("spd", "sogn")
        speed = first("sogk") if knots is None else knots * KMH_PER_KNOT
        course = first("cog", "cogt") if speed is None or speed >= MOVING_KMH else None
        news: dict[str, Any] = {
            "heading_deg": course,
            "speed_kmh": speed,
            "hdop": first("HDOP"),
            "altitude_m": first("alt"),
        }
        self.fix = replace(self.fix, **{name: value for name, value in news.items() if value is not None})


def _is_a_second_later(fix: Fix, earlier: Fix) -> bool:
    return (fix.second_of_day - earlier.second_of_day) % DAY_S > EARLIER_POSITION_S - 0.01


def _steps(degrees: float) -> int:
    return min(max(round(degrees * MAS_PER_DEGREE / MAS_PER_DELTA), _DELTA_RANGE[0]), _DELTA_RANGE[1])
