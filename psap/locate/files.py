"""Measurements from CSV and buildings from GeoJSON, in a flat frame of metres whatever their coordinates."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from modem.arrays import Floats
from modem.errors import EcallError, note, require
from modem.host.files import read_text
from modem.host.sheets import Row, read_sheet
from psap.locate.single import Path as RadioPath
from psap.locate.solver import METRES_PER_NS, Kind, Measurement

MAX_ROWS = 200
MAX_GEOJSON_BYTES = 32 << 20
MAX_METRES = 1e8
COLUMNS = {
    "station": ["name", "id", "station_id"],
    "x_m": ["x", "east_m", "easting"],
    "y_m": ["y", "north_m", "northing"],
    "lat": ["latitude", "lat_deg", "latitude_deg"],
    "lon": ["longitude", "long", "lng", "lon_deg", "longitude_deg"],
    "height_m": [],
    "toa_ns": [],
    "range_m": [],
    "delay_ns": [],
    "aoa_deg": ["bearing_deg"],
    "sigma_ns": [],
    "sigma_deg": [],
    # `ecall toa` writes these for people.
    "level_dbfs": [],
    "snr_db": [],
    "carrier_hz": [],
}
_STATION_COLUMNS = ("station", "x_m", "y_m", "lat", "lon", "height_m")


class Frame:
    """Metres east and north. For WGS84, an azimuthal equidistant projection about the stations."""

    def __init__(self, centre_deg: tuple[float, float] | None = None) -> None:
        self.geographic = centre_deg is not None
        if centre_deg:
            latitude, longitude = centre_deg
            self._projection = require("pyproj", "lab").Proj(
                proj="aeqd", lat_0=latitude, lon_0=longitude, ellps="WGS84"
            )

    def to_metres(self, points: Floats) -> Floats:
        """Rows of longitude and latitude, as GeoJSON has them."""
        return np.column_stack(self._projection(*points.T)) if self.geographic else points

    def from_metres(self, points: Floats) -> Floats:
        return np.column_stack(self._projection(*points.T, inverse=True)) if self.geographic else points

    def place(self, x_m: float, y_m: float) -> dict[str, float]:
        x, y = self.from_metres(np.array([[x_m, y_m]]))[0].tolist()
        return {"lat": round(y, 7), "lon": round(x, 7)} if self.geographic else {"x_m": round(x, 2), "y_m": round(y, 2)}

    def grid_bearing(self, point: Floats, true_bearing: float) -> float:
        """North in the projection is true north only at its centre."""
        if not self.geographic:
            return true_bearing
        here, above = self.to_metres(np.array([point, point + np.array([0, 1e-5])]))
        return true_bearing + math.atan2(*(above - here))


@dataclass(frozen=True)
class Survey:
    frame: Frame
    measurements: list[Measurement]
    paths: list[RadioPath]
    """The rows that have both a length and a bearing."""


def _within(row: Row, column: str, low: float, high: float) -> float | None:
    value = row.number(column)
    if value is not None and not low <= value <= high:
        raise row.error(f"{column} is {row.text(column)}; it must be from {low:g} to {high:g}")
    return value


def _station_place(row: Row, geographic: bool) -> tuple[float, float]:
    """Longitude and latitude, or east and north."""
    limits = {"lon": 360, "lat": 89.9} if geographic else {"x_m": MAX_METRES, "y_m": MAX_METRES}
    x, y = (_within(row, column, -limit, limit) for column, limit in limits.items())
    if x is None or y is None:
        raise row.error("each station needs x_m and y_m, or else each needs lat and lon")
    return x, y


def _is_geographic(rows: Sequence[Row]) -> bool:
    return any(row.text("lat") for row in rows)


def _height_m(row: Row) -> float:
    return _within(row, "height_m", -1e4, 1e4) or 0.0


def read_stations(path: Path) -> dict[str, dict[str, float]]:
    """By name, each one's place under the columns that a survey has for it."""
    rows = read_sheet(path, {name: COLUMNS[name] for name in _STATION_COLUMNS}, ["station"])
    geographic = _is_geographic(rows)
    has_heights = any(row.text("height_m") for row in rows)
    places: dict[str, dict[str, float]] = {}
    for row in rows:
        place = dict(
            zip(("lon", "lat") if geographic else ("x_m", "y_m"), _station_place(row, geographic), strict=True)
        )
        place |= {"height_m": _height_m(row)} if has_heights else {}
        if not row.text("station"):
            note(f"{path}, line {row.line}: it is not used, since it names no station")
        elif places.setdefault(row.text("station"), place) != place:
            raise row.error(f"station {row.text('station')} was somewhere else on an earlier line")
    if not places:
        raise EcallError(f"{path} lists no station")
    return places


def read_survey(path: Path, sigma_ns: float, sigma_deg: float) -> Survey:
    """The sigmas are for rows that state none."""
    rows = read_sheet(path, COLUMNS, ["station"])
    if not 1 <= len(rows) <= MAX_ROWS:
        raise EcallError(f"{path} has {len(rows)} rows of measurements; it may have 1 to {MAX_ROWS}")
    geographic = _is_geographic(rows)
    places = np.array([_station_place(row, geographic) for row in rows])
    longitudes = np.unwrap(places[:, 0], period=360)
    frame = Frame((float(places[:, 1].mean()), float(longitudes.mean()))) if geographic else Frame()
    # Exact, since nanoseconds since 1970 do not fit a float.
    earliest = min((time for row in rows if (time := row.exact("toa_ns")) is not None), default=0)
    survey = Survey(frame, [], [])
    seen = dict[str, tuple[float, float]]()
    for row, place, (x_m, y_m) in zip(rows, places, frame.to_metres(places).tolist(), strict=True):
        name = row.text("station") or f"line {row.line}"
        if seen.setdefault(name, (x_m, y_m)) != (x_m, y_m):
            raise row.error(f"station {name} was somewhere else on an earlier line")
        time = row.exact("toa_ns")
        delay_ns = _within(row, "delay_ns", 0, 1e7)
        bearing = _within(row, "aoa_deg", -360, 360)
        if time is not None and time - earliest > 10**7:
            raise row.error("toa_ns is over 10 ms after the earliest; the times must be of one burst, in nanoseconds")
        if delay_ns is not None and row.number("range_m") is not None:
            note(f"{path}, line {row.line}: range_m is not used, since delay_ns is given")
        sigma_m = (_within(row, "sigma_ns", 1e-3, 1e6) or sigma_ns) * METRES_PER_NS
        values = {
            Kind.ARRIVAL: None if time is None else float(time - earliest) * METRES_PER_NS,
            Kind.RANGE: _within(row, "range_m", 0, 3e6) if delay_ns is None else delay_ns * METRES_PER_NS,
            Kind.BEARING: None if bearing is None else frame.grid_bearing(place, math.radians(bearing)),
        }
        sigmas = (sigma_m, sigma_m, math.radians(_within(row, "sigma_deg", 1e-3, 90) or sigma_deg))
        height_m = _height_m(row)
        own = {
            kind: Measurement(name, x_m, y_m, kind, v, sigmas[kind], height_m)
            for kind, v in values.items()
            if v is not None
        }
        survey.measurements.extend(each for each in own.values() if each not in survey.measurements)
        if Kind.RANGE in own and Kind.BEARING in own:
            survey.paths.append(RadioPath(own[Kind.RANGE], own[Kind.BEARING]))
    if not survey.measurements:
        raise EcallError(f"{path} has no measurement; it needs a column toa_ns, range_m, delay_ns or aoa_deg")
    return survey


def read_buildings(path: Path, frame: Frame) -> list[Floats]:
    """The outer ring of each polygon. The coordinates are of the same kind as the stations'."""
    try:
        outlines = [np.array(ring, float)[:, :2] for ring in _rings(json.loads(read_text(path, MAX_GEOJSON_BYTES)))]
        limits = (360, 90) if frame.geographic else (MAX_METRES, MAX_METRES)
        if any(outline.shape[1] != 2 or not np.all(np.abs(outline) <= limits) for outline in outlines):
            raise ValueError("a coordinate is out of range; with lat and lon stations, use longitude and latitude")
    except (ValueError, TypeError, LookupError, RecursionError, OverflowError) as error:
        raise EcallError(f"{path} is not valid GeoJSON: {error}") from None
    if not outlines:
        raise EcallError(f"{path} holds no Polygon or MultiPolygon")
    return [frame.to_metres(outline) for outline in outlines]


def _rings(node: Any) -> Iterator[Any]:
    match node:
        case {"type": "Polygon", "coordinates": [outer, *_]}:
            yield outer
        case {"type": "MultiPolygon", "coordinates": polygons}:
            yield from (polygon[0] for polygon in polygons)
        case {"features": children} | {"geometries": children}:
            yield from (ring for child in children for ring in _rings(child))
        case {"geometry": geometry}:
            yield from _rings(geometry)
