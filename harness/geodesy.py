"""Distances and directions between positions, which are latitude and longitude in degrees on WGS 84."""

import math

Position = tuple[float, float]

_WGS84_RADIUS_M = 6_378_137.0
_WGS84_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_MEAN_RADIUS_M = 6_371_000.0


def turn_deg(degrees: float) -> float:
    """The same angle, between -180 and 180."""
    return (degrees + 180) % 360 - 180


def north_and_east_m(position: Position, origin: Position) -> tuple[float, float]:
    """By the ellipsoid's two radii of curvature at the origin, so only for places near each other."""
    latitude = math.radians(origin[0])
    bulge = 1 - _WGS84_ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    meridian_m = _WGS84_RADIUS_M * (1 - _WGS84_ECCENTRICITY_SQUARED) / bulge**1.5
    parallel_m = _WGS84_RADIUS_M / math.sqrt(bulge) * math.cos(latitude)
    north_m = meridian_m * math.radians(position[0] - origin[0])
    east_m = parallel_m * math.radians(turn_deg(position[1] - origin[1]))
    return north_m, east_m


def bearing_deg(position: Position, origin: Position) -> float:
    """Clockwise from north, for places near each other."""
    north_m, east_m = north_and_east_m(position, origin)
    return math.degrees(math.atan2(east_m, north_m)) % 360


def distance_m(one: Position, other: Position) -> float:
    """On a sphere, which is within 0.5 % at any distance."""
    latitude, longitude, other_latitude, other_longitude = map(math.radians, (*one, *other))
    haversine = math.sin((latitude - other_latitude) / 2) ** 2
    haversine += math.cos(latitude) * math.cos(other_latitude) * math.sin((longitude - other_longitude) / 2) ** 2
    return 2 * _MEAN_RADIUS_M * math.asin(math.sqrt(min(haversine, 1)))
