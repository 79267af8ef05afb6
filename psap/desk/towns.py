"""The nearest town to a position, with no internet. tools/towns.py makes the list from GeoNames."""

import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psap.locate.agreement import METRES_PER_DEGREE

FILE = Path(__file__).with_name("towns.npz")
STEPS_PER_DEGREE = 1000
CREDIT = "GeoNames (geonames.org), CC BY 4.0"
# Further than this, a town's name helps nobody.
FURTHEST_M = 200_000
_DIRECTIONS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


class _Towns(NamedTuple):
    """From south to north."""

    latitudes_deg: np.ndarray
    longitudes_deg: np.ndarray
    text: bytes
    """A line for each: its country's two letters, and its name."""
    line_starts: np.ndarray


class Neighbour(NamedTuple):
    """A town, and where it lies as seen from some position."""

    name: str
    country: str
    east_m: float
    north_m: float


def nearest_town(latitude_deg: float, longitude_deg: float) -> dict[str, Any] | None:
    """The direction is that in which the position lies, seen from the town's centre."""
    nearest = towns_around(latitude_deg, longitude_deg, 1)
    if not nearest:
        return None
    town = nearest[0]
    bearing_deg = math.degrees(math.atan2(-town.east_m, -town.north_m)) % 360
    return {
        "name": town.name,
        "country": town.country,
        "distance_m": int(round(math.hypot(town.east_m, town.north_m), -2)),
        "direction": _DIRECTIONS[round(bearing_deg / 45) % len(_DIRECTIONS)],
        "credit": CREDIT,
    }


def towns_around(latitude_deg: float, longitude_deg: float, count: int) -> list[Neighbour]:
    """The nearest first."""
    towns = load_towns()
    reach_deg = FURTHEST_M / METRES_PER_DEGREE
    first, last = np.searchsorted(towns.latitudes_deg, [latitude_deg - reach_deg, latitude_deg + reach_deg])
    latitudes_deg = towns.latitudes_deg[first:last]
    north_m = METRES_PER_DEGREE * (latitudes_deg - latitude_deg)
    east_m = METRES_PER_DEGREE * ((towns.longitudes_deg[first:last] - longitude_deg + 180) % 360 - 180)
    east_m *= np.cos(np.radians((latitude_deg + latitudes_deg) / 2))
    distances_m = np.hypot(north_m, east_m)
    found = []
    for _ in range(min(count, len(distances_m))):
        best = int(distances_m.argmin())
        if distances_m[best] > FURTHEST_M:
            break
        distances_m[best] = np.inf
        line = towns.text[towns.line_starts[first + best] : towns.line_starts[first + best + 1] - 1].decode()
        found.append(Neighbour(line[2:], line[:2], float(east_m[best]), float(north_m[best])))
    return found


@functools.cache
def load_towns() -> _Towns:
    with np.load(FILE) as arrays:
        text = arrays["text"]
        return _Towns(
            np.cumsum(arrays["latitude_steps"]) / STEPS_PER_DEGREE,
            arrays["longitudes"] / STEPS_PER_DEGREE,
            text.tobytes(),
            np.concatenate([[0], np.flatnonzero(text == ord("\n")) + 1]),
        )
