"""One station, the delay and bearing of each path, and the buildings' outlines (Al-bawri and Al-Dhanny).

The sentinel function is the distance to the first wall in each direction. If the first path ends before that wall,
the caller is in sight. Otherwise each wall that a path came off acts as a station of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
from psap.locate._descent import descend
from psap.locate.solver import Ellipse, Estimate, GeometryError, Kind, Measurement, as_rows, precision

SEARCH_STEPS = 41


@dataclass(frozen=True)
class Path:
    length: Measurement
    bearing: Measurement


def wall_distances(origins: Floats, bearings: Floats, walls: Floats) -> Floats:
    """Along each ray to each wall, or infinity. A wall is its two ends."""
    east = np.sin(bearings)[:, None]
    north = np.cos(bearings)[:, None]
    start = walls[:, 0] - np.reshape(origins, (-1, 1, 2))
    along = walls[:, 1] - walls[:, 0]
    with np.errstate(all="ignore"):
        slant = east * along[:, 1] - north * along[:, 0]
        distance = (start[..., 0] * along[:, 1] - start[..., 1] * along[:, 0]) / slant
        share = (start[..., 0] * north - start[..., 1] * east) / slant
    return np.where((distance > 1e-6) & (share >= 0) & (share <= 1), distance, np.inf)


def walls_around(station: Floats, outlines: Sequence[Floats]) -> Floats:
    """Without those of a building that the station stands on."""
    rings = (np.stack([outline, np.roll(outline, -1, axis=0)], axis=1) for outline in outlines)
    outside = [ring for ring in rings if np.isfinite(wall_distances(station, np.array([0.1234]), ring)).sum() % 2 == 0]
    return np.concatenate([np.empty((0, 2, 2)), *outside])


def locate_single(paths: Sequence[Path], walls: Floats) -> Estimate:
    paths = sorted(paths, key=lambda path: path.length.value)
    first = paths[0]
    station = np.array([paths[0].length.x_m, paths[0].length.y_m])
    lengths = np.sqrt([max(path.length.value**2 - path.length.height_m**2, 0) for path in paths])
    bearings = np.array([path.bearing.value for path in paths])
    directions = np.column_stack([np.sin(bearings), np.cos(bearings)])
    sentinel = wall_distances(station, bearings, walls).min(axis=1, initial=np.inf)
    if sentinel[0] >= lengths[0]:
        position = station + lengths[0] * directions[0]
        hdop, covariance = precision(as_rows([first.length, first.bearing]), position)
        return Estimate(position[0], position[1], hdop, Ellipse.of(covariance), "line of sight")
    # The paper's equation 12 has the first path's wall in every term; each path has its own.
    hit = sentinel < lengths
    scatterers = station + sentinel[hit, None] * directions[hit]
    ranges = (lengths - sentinel)[hit]
    if len(ranges) < 2:
        raise GeometryError(
            f"the caller is out of sight, within {ranges[0]:.0f} m of the wall given; one path says no more", scatterers
        )
    position = _least_cost(scatterers, ranges, station, lengths[0])
    # A path may have turned more corners than one, so the fit's own spread means little. Its length is a hard limit.
    radius = float(np.min(np.hypot(*(scatterers - position).T) + ranges)) + 2 * first.length.sigma
    warning = "the caller is out of sight; the circle is the furthest that the paths' lengths allow"
    return Estimate(position[0], position[1], None, Ellipse(radius, radius, 0), "scatterers", warnings=(warning,))


def _least_cost(scatterers: Floats, ranges: Floats, station: Floats, reach_m: float) -> Floats:
    """Equations 15 to 18. The shortest path after its wall is the likeliest to have met no other."""
    shortest = ranges.min()
    weights = np.minimum(1, shortest / 100 / np.maximum(ranges - shortest, 1e-9)) ** 2
    angles = np.linspace(0, 2 * math.pi, SEARCH_STEPS)
    starts = scatterers[ranges.argmin()] + shortest * np.column_stack([np.sin(angles), np.cos(angles)])
    zeros = np.zeros(len(ranges))
    rows = np.column_stack([scatterers, zeros, zeros + Kind.RANGE, ranges, weights])
    offsets = np.concatenate([descend(rows, starts)[:, :2], starts]) - station
    places = station + offsets * np.minimum(1, reach_m / (np.hypot(*offsets.T) + 1e-9))[:, None]
    costs = (np.linalg.norm(places[:, None] - scatterers, axis=2) - ranges) ** 2 @ weights
    return np.asarray(places[costs.argmin()])
