"""PIDF-LO. Distances are checked with pyproj."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from modem.telephone.location import Location
from modem.telephone.sip.ecall.pidf import parse_pidf, write_pidf

GEOD = Geod(ellps="WGS84")
CIVIC = "<civicAddress><country>GB</country><A3>Leeds</A3><RD>Mill Lane</RD><HNO>7</HNO></civicAddress>"
LATITUDES = st.floats(-80, 80)
LONGITUDES = st.floats(-180, 180)


def document(*contents):
    objects = (
        f"<device><gp:geopriv><gp:location-info>{each}</gp:location-info></gp:geopriv></device>" for each in contents
    )
    return f"<presence>{''.join(objects)}</presence>".encode()


def shape(name, position="53.8 -1.5", system=4326, **measures):
    inner = "".join(f"<gs:{key}>{value}</gs:{key}>" for key, value in measures.items())
    return f'<gs:{name} srsName="urn:ogc:def:crs:EPSG::{system}"><gml:pos>{position}</gml:pos>{inner}</gs:{name}>'


def distance_m(location, latitude, longitude):
    return GEOD.inv(location.longitude_deg, location.latitude_deg, longitude, latitude)[2]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (shape("Point"), Location(53.8, -1.5)),
        (shape("Point", "\n 53.8\t-1.5 120 ", 4979), Location(53.8, -1.5)),
        (shape("Circle", radius=" 850.24 "), Location(53.8, -1.5, 850.2, "circle")),
        (shape("Ellipse", semiMajorAxis=300, semiMinorAxis=20), Location(53.8, -1.5, 300, "ellipse")),
        (CIVIC, Location(shape="address", address="Mill Lane 7, Leeds, GB")),
        (shape("Point") + CIVIC, Location(53.8, -1.5, address="Mill Lane 7, Leeds, GB")),
    ],
)
def test_each_kind_of_location(content, expected):
    presence = parse_pidf(document(content))
    assert (presence.locations, presence.problems) == ([expected], [])


@given(LATITUDES, LONGITUDES, st.lists(st.floats(10, 30000), min_size=3, max_size=15), st.booleans())
def test_a_polygon_lies_in_its_circle(latitude, longitude, reaches_m, as_list):
    corners = [
        GEOD.fwd(longitude, latitude, 360 * n / len(reaches_m), reach)[1::-1] for n, reach in enumerate(reaches_m)
    ]
    texts = [f"{north} {east}" for north, east in [*corners, corners[0]]]
    ring = f"<posList>{' '.join(texts)}</posList>" if as_list else "".join(f"<pos>{each}</pos>" for each in texts)
    (location,) = parse_pidf(
        document(f"<Polygon><exterior><LinearRing>{ring}</LinearRing></exterior></Polygon>")
    ).locations
    assert max(distance_m(location, *corner) for corner in corners) == pytest.approx(
        location.radius_m, rel=0.006, abs=0.1
    )
    assert location.radius_m < 1.5 * max(reaches_m)


@given(LATITUDES, LONGITUDES, st.integers(0, 20000), st.integers(1, 9000), st.integers(0, 359), st.integers(1, 360))
def test_an_arc_band_lies_in_its_circle(latitude, longitude, inner_m, depth_m, start, opening):
    sizes = {"innerRadius": inner_m, "outerRadius": inner_m + depth_m, "startAngle": start, "openingAngle": opening}
    (location,) = parse_pidf(document(shape("ArcBand", f"{latitude} {longitude}", **sizes))).locations
    edge = itertools.product(np.linspace(start, start + opening, 9), [inner_m, inner_m + depth_m])
    farthest_m = max(distance_m(location, *GEOD.fwd(longitude, latitude, *each)[1::-1]) for each in edge)
    slack_m = 0.006 * (inner_m + depth_m) + 0.1  # we take the earth for a sphere
    assert farthest_m == pytest.approx(location.radius_m, abs=slack_m)


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (shape("Point", "91 0"), "not on the earth"),
        (shape("Point", "nan 0"), "where a number should be"),
        (shape("Point", "53,8 -1,5"), "where a number should be"),
        (shape("Point", "53.8"), "not a latitude and a longitude"),
        (shape("Point", system=27700), "not in WGS 84"),
        (shape("Circle"), "no radius"),
        (shape("Circle", radius=-1), "cannot be"),
        (shape("Circle", radius=1).replace("<gs:radius>", '<gs:radius uom="urn:ogc:def:uom:EPSG::9036">'), "unit"),
        (shape("Polygon"), "fewer than three"),
    ],
)
def test_a_shape_that_cannot_be_believed_is_told_and_the_others_are_kept(content, problem):
    presence = parse_pidf(document(content, shape("Point")))
    assert presence.locations == [Location(53.8, -1.5)]
    assert problem in presence.problems[0]


@pytest.mark.parametrize("text", [b"", b"<a>" * 99, b"<a>" + b"<b/>" * 2000 + b"</a>", b"<!DOCTYPE a><a/>", b"<a/>"])
def test_a_document_that_is_no_use_says_why(text):
    presence = parse_pidf(text)
    assert presence.locations == []
    assert len(presence.problems) == 1


@given(LATITUDES, LONGITUDES, st.none() | st.integers(0, 10**5), st.sampled_from([None, "GPS", "<&>"]))
def test_what_we_write_is_read_back(latitude, longitude, radius_m, method):
    kind_of_shape = "point" if radius_m is None else "circle"
    location = Location(round(latitude, 7), round(longitude, 7), radius_m, kind_of_shape, method=method)
    assert parse_pidf(write_pidf(location, 'pres:"@x')).locations == [location]
