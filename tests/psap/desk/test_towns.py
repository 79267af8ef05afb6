"""The nearest town, against places that anybody can look up."""

import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psap.desk.towns import load_towns, nearest_town

EARTH = pyproj.Geod(ellps="WGS84")


@pytest.mark.parametrize(
    ("position", "name", "country", "direction", "kilometres"),
    [
        ((78.15, 15.65), "Longyearbyen", "SJ", "south", 8.1),
        ((54.18, 8.0), "Helgoland", "DE", "east", 7.4),
        ((-54.75, -68.4), "Ushuaia", "AR", "north-west", 8.6),
    ],
)
def test_known_places(position, name, country, direction, kilometres):
    town = nearest_town(*position)
    assert (town["name"], town["country"], town["direction"]) == (name, country, direction)
    assert town["distance_m"] / 1000 == pytest.approx(kilometres, abs=0.6)


@pytest.mark.parametrize("position", [(0, -30), (90, 0), (-90, 180)])
def test_far_from_any(position):
    assert nearest_town(*position) is None


@given(st.floats(35, 71), st.floats(-10, 40) | st.floats(178, 180))
def test_no_town_is_nearer_by_geodesy(latitude, longitude):
    towns = load_towns()
    near = abs(towns.latitudes_deg - latitude) < 2
    count = int(near.sum())
    *_, distances_m = EARTH.inv(
        [longitude] * count, [latitude] * count, towns.longitudes_deg[near], towns.latitudes_deg[near]
    )
    town = nearest_town(latitude, longitude)
    if town:
        assert town["distance_m"] == pytest.approx(min(distances_m), rel=0.006, abs=60)
    else:
        assert min(distances_m) > 198_000
