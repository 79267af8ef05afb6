"""The nearest town to a position, with no internet. tools/towns.py makes the list from GeoNames."""

import functools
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


def nearest_town(latitude_deg: float, longitude_deg: float) -> dict[str, Any] | None:
    """The direction is that in which the position lies, seen from the town's centre."""
    towns = load_towns()
    reach_deg = FURTHEST_M / METRES_PER_DEGREE
    first, last = np.searchsorted(towns.latitudes_deg, [latitude_deg - reach_deg, latitude_deg + reach_deg])
    if first == last:
        return None
    latitudes_deg = towns.latitudes_deg[first:last]
    north_deg = latitude_deg - latitudes_deg
    east_deg = (longitude_deg - towns.longitudes_deg[first:last] + 180) % 360 - 180
    east_deg *= np.cos(np.radians((latitude_deg + latitudes_deg) / 2))
    distances_m = METRES_PER_DEGREE * np.hypot(north_deg, east_deg)
    best = int(distances_m.argmin())
    if distances_m[best] > FURTHEST_M:
        return None
    bearing_deg = float(np.degrees(np.arctan2(east_deg[best], north_deg[best]))) % 360
    line = towns.text[towns.line_starts[first + best] : towns.line_starts[first + best + 1] - 1].decode()
    return {
        "name": line[2:],
        "country": line[:2],
        "distance_m": int(round(distances_m[best], -2)),
        "direction": _DIRECTIONS[round(bearing_deg / 45) % len(_DIRECTIONS)],
        "credit": CREDIT,
    }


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
