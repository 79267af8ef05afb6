"""PIDF-LO (RFC 4119, RFC 5491, RFC 5139): a location as XML. Each shape becomes a circle that holds it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from modem.telephone.location import Location
from modem.telephone.sip.ecall.xml import Node, XmlError, escaped, parse_xml
from modem.telephone.sip.message.syntax import one_line

PIDF_TYPE = "application/pidf+xml"
MAX_ELEMENTS = 1000
EARTH_RADIUS_M = 6_371_000.0
LONGEST_DISTANCE_M = math.pi * EARTH_RADIUS_M
# By EPSG code: WGS 84 without and with a height; metres; degrees and radians.
_DIMENSIONS = {"4326": 2, "4979": 3}
_METRES_PER_UNIT = {"9001": 1.0}
_DEGREES_PER_UNIT = {"9102": 1.0, "9101": math.degrees(1)}
# A street address, from the smallest part to the largest. The fields of one group stand together.
_ADDRESS_GROUPS = (
    *(("nam",), ("lmk",), ("loc",), ("bld",), ("flr",), ("unit",), ("room",)),
    ("prm", "prd", "rd", "sts", "pod", "pom", "hno", "hns"),
    *(("rdsec",), ("rdbr",), ("rdsubbr",), ("a6",), ("a5",), ("a4",), ("pc", "a3"), ("a2",), ("a1",), ("country",)),
)

_Point = tuple[float, float]
"""Latitude and longitude, in degrees."""


class ShapeError(Exception):
    """A shape that cannot be believed."""


@dataclass
class Presence:
    """What a document says, and what of it could not be read."""

    locations: list[Location] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def parse_pidf(body: bytes) -> Presence:
    try:
        document = parse_xml(body, MAX_ELEMENTS)
    except XmlError as error:
        return Presence(problems=[str(error)])
    presence = Presence()
    for geopriv in document.descendants("geopriv"):
        _read_geopriv(geopriv, presence)
    if not (presence.locations or presence.problems):
        presence.problems.append("it holds no shape or address that we know")
    return presence


def write_pidf(location: Location, entity: str) -> bytes:
    """Of a point or a circle."""
    position = f"<gml:pos>{location.latitude_deg:.7f} {location.longitude_deg:.7f}</gml:pos>"
    system = 'srsName="urn:ogc:def:crs:EPSG::4326"'
    if location.radius_m is None:
        shape = f"<gml:Point {system}>{position}</gml:Point>"
    else:
        radius = f'<gs:radius uom="urn:ogc:def:uom:EPSG::9001">{location.radius_m:.1f}</gs:radius>'
        shape = f'<gs:Circle xmlns:gs="http://www.opengis.net/pidflo/1.0" {system}>{position}{radius}</gs:Circle>'
    method = f"<gp:method>{escaped(location.method)}</gp:method>" if location.method else ""
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\r\n'
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"'
        f' xmlns:gml="http://www.opengis.net/gml" entity="{escaped(entity)}"><tuple id="location"><status>'
        f"<gp:geopriv><gp:location-info>{shape}</gp:location-info><gp:usage-rules/>{method}</gp:geopriv>"
        "</status></tuple></presence>"
    ).encode()


def _read_geopriv(geopriv: Node, presence: Presence) -> None:
    method_node = geopriv.find("method")
    method = one_line(method_node.text.strip(), 40) if method_node else ""
    civic = geopriv.find("civicaddress")
    address = _address(civic) if civic else ""
    locations = []
    for shape in _shapes_in(geopriv):
        try:
            locations.append(_SHAPES[shape.name](shape))
        except ShapeError as error:
            presence.problems.append(f"its {shape.name} {error}")
    if address and not locations:
        locations.append(Location(shape="address"))
    presence.locations += [replace(each, address=address or None, method=method or None) for each in locations]


def _shapes_in(node: Node) -> list[Node]:
    """The outermost ones, since a prism holds a polygon. Another party's own place is not the caller's."""
    shapes = []
    for child in node.children:
        if child.name in _SHAPES:
            shapes.append(child)
        elif child.name not in ("provided-by", "relative-location"):
            shapes += _shapes_in(child)
    return shapes


def _address(civic: Node) -> str:
    fields = {child.name: " ".join(child.text.split()) for child in civic.children}
    groups = (" ".join(fields[name] for name in group if fields.get(name)) for group in _ADDRESS_GROUPS)
    return one_line(", ".join(filter(None, groups)), 300)


def _point(shape: Node) -> Location:
    return _circle_at(_points(shape)[0], None, "point")


def _circle(shape: Node) -> Location:
    return _circle_at(_points(shape)[0], _length_m(shape, "radius"), "circle")


def _ellipse(shape: Node) -> Location:
    radius_m = max(_length_m(shape, "semimajoraxis"), _length_m(shape, "semiminoraxis"))
    return _circle_at(_points(shape)[0], radius_m, "ellipse")


def _polygon(shape: Node) -> Location:
    corners = _points(shape)
    if len(set(corners)) < 3:
        raise ShapeError("has fewer than three corners")
    # Longitudes are counted from the first corner's, so that a polygon may lie across the date line.
    first_longitude = corners[0][1]
    latitudes = [latitude for latitude, _ in corners]
    longitudes = [first_longitude + _wrapped(longitude - first_longitude) for _, longitude in corners]
    centre = (min(latitudes) + max(latitudes)) / 2, _wrapped((min(longitudes) + max(longitudes)) / 2)
    return _circle_at(centre, max(_distance_m(centre, corner) for corner in corners), "polygon")


def _arc_band(shape: Node) -> Location:
    """A cell's sector. Its `pos` is the mast, where the caller is not."""
    mast = _points(shape)[0]
    inner_m = _length_m(shape, "innerradius")
    outer_m = _length_m(shape, "outerradius")
    start_deg = _measure(shape, "startangle", _DEGREES_PER_UNIT)
    opening_deg = _measure(shape, "openingangle", _DEGREES_PER_UNIT)
    if inner_m > outer_m or not 0 <= opening_deg <= 360.001:
        raise ShapeError("has radii or angles that make no band")
    if opening_deg >= 180:  # no smaller circle holds half a ring
        return _circle_at(mast, outer_m, "arc band")
    half_opening_deg = opening_deg / 2
    nearest_m = inner_m * math.cos(math.radians(half_opening_deg))
    centre = _moved(mast, start_deg + half_opening_deg, (nearest_m + outer_m) / 2)
    corners = [_moved(mast, start_deg, radius_m) for radius_m in (inner_m, outer_m)]
    return _circle_at(centre, max(_distance_m(centre, corner) for corner in corners), "arc band")


_SHAPES: dict[str, Callable[[Node], Location]] = {
    "point": _point,
    "circle": _circle,
    "sphere": _circle,
    "ellipse": _ellipse,
    "ellipsoid": _ellipse,
    "polygon": _polygon,
    "prism": _polygon,
    "arcband": _arc_band,
}


def _circle_at(centre: _Point, radius_m: float | None, shape: str) -> Location:
    if radius_m is not None:
        radius_m = round(radius_m, 1)
    return Location(round(centre[0], 7), round(centre[1], 7), radius_m, shape)


def _points(shape: Node) -> list[_Point]:
    """At least one."""
    system = _epsg_code(shape.attributes.get("srsname", "4326"))
    if system not in _DIMENSIONS:
        raise ShapeError(f"is not in WGS 84, but in {one_line(system, 40)}")
    points = []
    for node in shape.descendants("pos", "poslist"):
        numbers = [_number(word) for word in node.text.split()]
        step = len(numbers) if node.name == "pos" else _DIMENSIONS[system]
        if step not in (2, 3) or len(numbers) % step:
            raise ShapeError("has a position that is not a latitude and a longitude")
        points += [(numbers[start], numbers[start + 1]) for start in range(0, len(numbers), step)]
    if not points:
        raise ShapeError("has no position")
    if any(abs(latitude) > 90 or abs(longitude) > 180 for latitude, longitude in points):
        raise ShapeError("has a position that is not on the earth")
    return points


def _length_m(shape: Node, name: str) -> float:
    length_m = _measure(shape, name, _METRES_PER_UNIT)
    if not 0 <= length_m <= LONGEST_DISTANCE_M:
        raise ShapeError(f"has a {name} that cannot be")
    return length_m


def _measure(shape: Node, name: str, units: dict[str, float]) -> float:
    """With no unit, it is in the first of `units`."""
    node = shape.find(name)
    if node is None:
        raise ShapeError(f"has no {name}")
    unit = _epsg_code(node.attributes.get("uom", next(iter(units))))
    if unit not in units:
        raise ShapeError(f"has a {name} in a unit that we do not know, {one_line(unit, 40)}")
    return _number(node.text) * units[unit]


def _epsg_code(urn: str) -> str:
    return urn.rpartition(":")[2]


def _number(text: str) -> float:
    try:
        value = float(text) if text.isascii() and "_" not in text else math.nan
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12:
        raise ShapeError(f"has {one_line(text.strip(), 20)!r} where a number should be")
    return value


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _distance_m(one: _Point, other: _Point) -> float:
    latitude, longitude, other_latitude, other_longitude = map(math.radians, (*one, *other))
    north = math.sin((other_latitude - latitude) / 2) ** 2
    east = math.cos(latitude) * math.cos(other_latitude) * math.sin((other_longitude - longitude) / 2) ** 2
    return 2 * EARTH_RADIUS_M * math.asin(min(1.0, math.sqrt(north + east)))


def _moved(start: _Point, bearing_deg: float, distance_m: float) -> _Point:
    latitude = math.radians(start[0])
    bearing = math.radians(bearing_deg)
    angle = distance_m / EARTH_RADIUS_M
    sine = math.sin(latitude) * math.cos(angle) + math.cos(latitude) * math.sin(angle) * math.cos(bearing)
    east = math.sin(bearing) * math.sin(angle) * math.cos(latitude)
    turn = math.atan2(east, math.cos(angle) - math.sin(latitude) * sine)
    return math.degrees(math.asin(max(-1.0, min(1.0, sine)))), _wrapped(start[1] + math.degrees(turn))
