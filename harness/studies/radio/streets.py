"""Al-bawri and Al-Dhanny's street grid, with reflections traced in two dimensions."""

import itertools

import numpy as np

from modem.arrays import Floats
from psap.locate.single import wall_distances

BUILDING_M = 40
STREET_M = 20
BLOCKS = 4
SIDE_M = BLOCKS * BUILDING_M + (BLOCKS - 1) * STREET_M
RAYS = 7200
MAX_REFLECTIONS = 14


def buildings() -> list[Floats]:
    square = BUILDING_M * np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
    return [square + (BUILDING_M + STREET_M) * np.array(block) for block in itertools.product(range(BLOCKS), repeat=2)]


def street_points() -> Floats:
    """Every 5 m along both lanes of each street."""
    lanes = [BUILDING_M + (BUILDING_M + STREET_M) * street + lane for street in range(BLOCKS - 1) for lane in (5, 15)]
    points = [(lane, along) for lane in lanes for along in np.arange(2.5, SIDE_M, 5)]
    return np.array(points + [point[::-1] for point in points])


def traced_paths(station: Floats, callers: Floats, walls: Floats) -> list[list[tuple[float, float]]]:
    """For each caller, the length and the bearing at the station of each path, shortest first.

    Rays are launched from the station. Each stands for a wedge, so every path is caught by exactly one of them.
    """
    launched = 2 * np.pi * (np.arange(RAYS) + 0.37) / RAYS
    origins = np.tile(station, (RAYS, 1))
    bearings = launched
    travelled = np.zeros(RAYS)
    paths: list[list[tuple[float, float]]] = [[] for _ in callers]
    along_walls = np.arctan2(*(walls[:, 1] - walls[:, 0]).T)
    for _ in range(MAX_REFLECTIONS + 1):
        distances = wall_distances(origins, bearings, walls)
        free = distances.min(axis=1)
        directions = np.column_stack([np.sin(bearings), np.cos(bearings)])
        ahead = directions @ callers.T - np.sum(directions * origins, axis=1, keepdims=True)
        normals = directions[:, ::-1] * [1, -1]
        aside = normals @ callers.T - np.sum(normals * origins, axis=1, keepdims=True)
        lengths = travelled[:, None] + ahead
        caught = (ahead > 0) & (ahead < free[:, None]) & (np.abs(aside) < lengths * np.pi / RAYS)
        for ray, caller in zip(*np.nonzero(caught), strict=True):
            paths[caller].append((float(lengths[ray, caller]), float(launched[ray])))
        hit = np.isfinite(free)
        origins = origins[hit] + free[hit, None] * directions[hit]
        travelled = (travelled + free)[hit]
        bearings = 2 * along_walls[distances[hit].argmin(axis=1)] - bearings[hit]
        launched = launched[hit]
    return [sorted(own) for own in paths]
