"""Where the receiver truly was: a point, or a timed route from NMEA, GPX or CSV."""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time
from pathlib import Path
from xml.parsers import expat

from harness.conform.gnss.log import Log
from harness.geodesy import Position, turn_deg
from ivs.gnss import DAY_S
from modem.errors import EcallError
from modem.host.files import read_text
from modem.host.sheets import read_sheet

MAX_ROUTE_BYTES = 32 << 20
# Between route points that are further apart, nobody knows where the vehicle was.
LONGEST_INTERPOLATED_S = 10.0
_COLUMNS = {
    "time": ("utc", "timestamp", "time_utc", "datetime", "date_time"),
    "latitude_deg": ("lat", "latitude"),
    "longitude_deg": ("lon", "lng", "long", "longitude"),
}


@dataclass(frozen=True)
class Point:
    position: Position

    def at(self, second_of_day: float) -> Position | None:
        return self.position


class Route:
    """It is matched by the time of day in UTC, since receivers and simulators often have the wrong date."""

    def __init__(self, path: Path) -> None:
        self._times: list[float] = []
        self._positions: list[Position] = []
        for line, second, position in _points_in(path):
            if not (abs(position[0]) <= 90 and abs(position[1]) <= 180):
                raise EcallError(f"{path}, line {line}: the point {position[0]}, {position[1]} is not on the earth")
            if self._times:
                step_s = (second - self._times[-1]) % DAY_S
                second = self._times[-1] + step_s
                if step_s > DAY_S / 2 or second >= self._times[0] + DAY_S:
                    raise EcallError(f"{path}, line {line}: a route's times must rise, and span less than a day")
            self._times.append(second)
            self._positions.append(position)
        if len(self._times) < 2:
            raise EcallError(f"{path} has fewer than two points with a time; a route is NMEA, GPX or CSV")

    def at(self, second_of_day: float) -> Position | None:
        times = self._times
        second = times[0] + (second_of_day - times[0]) % DAY_S
        after = bisect.bisect_left(times, second - 1e-6)
        if after == len(times):
            return None
        if times[after] - second < 1e-6:
            return self._positions[after]
        step_s = times[after] - times[after - 1]
        if step_s > LONGEST_INTERPOLATED_S:
            return None
        share = (second - times[after - 1]) / step_s
        latitude, longitude = self._positions[after - 1]
        next_latitude, next_longitude = self._positions[after]
        return latitude + share * (next_latitude - latitude), longitude + share * turn_deg(next_longitude - longitude)


def point_from(text: str) -> Point:
    number = r"([-+]?[0-9]+(?:\.[0-9]*)?)"
    found = re.fullmatch(rf"{number} *[, ] *{number}", text.strip().replace("\u2212", "-"))
    if not found or abs(float(found[1])) > 90 or abs(float(found[2])) > 180:
        raise EcallError(f"--at {text!r} is no position; give degrees as in 52.22123,5.2387")
    return Point((float(found[1]), float(found[2])))


def _points_in(path: Path) -> Iterator[tuple[int, float, Position]]:
    """Each with its line in the file, and its second of the day."""
    text = read_text(path, MAX_ROUTE_BYTES, ascii_suffices=True) if path.suffix.lower() != ".csv" else ""
    if text.lstrip().startswith("<"):
        yield from _Gpx(text, path).points()
    elif re.search(r"\$[A-Z]{2}(RMC|GGA|GLL),", text):
        for epoch in Log(path).epochs():
            if epoch.position and epoch.second_of_day is not None:
                yield epoch.line, epoch.second_of_day, epoch.position
    else:
        yield from _csv_points(path)


@dataclass
class _GpxPoint:
    line: int
    attributes: dict[str, str]
    time: str = ""


class _Gpx:
    """Read with expat, because ElementTree does not keep the lines."""

    def __init__(self, text: str, path: Path) -> None:
        if "<!DOCTYPE" in text:
            raise EcallError(f"{path} has a DOCTYPE, which GPX does not need")
        self._path = path
        self._skipped_lines = text[: text.index("<")].count("\n")
        self._points: dict[str, list[_GpxPoint]] = {"trkpt": [], "rtept": []}
        self._open_tags: list[str] = []
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._open
        self._parser.EndElementHandler = lambda tag: self._open_tags.pop()
        self._parser.CharacterDataHandler = self._take_text
        try:
            self._parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            line = error.lineno + self._skipped_lines
            raise EcallError(
                f"{path}, line {line}: it cannot be read as GPX: {expat.ErrorString(error.code)}"
            ) from None

    def points(self) -> Iterator[tuple[int, float, Position]]:
        for point in self._points["trkpt"] or self._points["rtept"]:
            if not point.time.strip():
                continue
            try:
                position = (float(point.attributes.get("lat", "")), float(point.attributes.get("lon", "")))
                yield point.line, _second_of_day(point.time), position
            except ValueError as error:
                raise EcallError(f"{self._path}, line {point.line}: it cannot be read as GPX: {error}") from None

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self._open_tags.append(name)
        if name in self._points:
            self._points[name].append(_GpxPoint(self._parser.CurrentLineNumber + self._skipped_lines, attributes))

    def _take_text(self, text: str) -> None:
        match self._open_tags[-2:]:
            case ["trkpt" | "rtept" as kind, "time"]:
                self._points[kind][-1].time += text


def _csv_points(path: Path) -> Iterator[tuple[int, float, Position]]:
    for row in read_sheet(path, _COLUMNS, ("time",)):
        latitude = row.number("latitude_deg")
        longitude = row.number("longitude_deg")
        if latitude is None or longitude is None:
            raise row.error("a point needs latitude_deg and longitude_deg")
        try:
            second = _second_of_day(row.text("time"))
        except ValueError as error:
            raise row.error(str(error)) from None
        yield row.line, second, (latitude, longitude)


def _second_of_day(text: str) -> float:
    """In UTC, unless it says otherwise."""
    text = text.strip().removesuffix("UTC").strip()
    if re.fullmatch(r"[0-9]{9,10}(\.[0-9]*)?", text):
        return float(text) % DAY_S
    found = re.search(r"(?:^|[ T])([0-9]{1,2})(:[0-9]{2}:[0-9]{2}.*)", text)
    try:
        clock = time.fromisoformat(found[1].zfill(2) + found[2] if found else "")
    except ValueError:
        raise ValueError(f"the time {text[:40]!r} is not like 14:09:25 or 2026-03-31T14:09:25Z") from None
    return datetime.combine(datetime(2000, 1, 2), clock, clock.tzinfo or UTC).timestamp() % DAY_S
