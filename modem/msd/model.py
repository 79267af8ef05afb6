"""The MSD as a value, in the units of the wire."""

from dataclasses import dataclass, field, fields
from datetime import UTC, datetime, timedelta

from modem.errors import MsdError

VERSIONS = (1, 2, 3)
VEHICLE_TYPES = {
    "M1": "passenger car",
    "M2": "bus or coach",
    "M3": "heavy bus or coach",
    "N1": "light commercial vehicle",
    "N2": "heavy goods vehicle",
    "N3": "heavy goods vehicle",
    **{f"L{number}e": "motorcycle class" for number in range(1, 8)},
    "O": "trailer",
    "R": "agricultural trailer",
    "S": "agricultural machinery",
    "T": "agricultural tractor",
    "G": "off-road vehicle",
    "SA": "motor caravan",
    "SB": "armoured vehicle",
    "SC": "ambulance",
    "SD": "hearse",
    "other": "other vehicle",
}
VEHICLE_TYPES_BEFORE_VERSION_3 = 13
PROPULSIONS = ("gasoline", "diesel", "cng", "lpg", "electric", "hydrogen", "other")
VIN_ALPHABET = "0123456789ABCDEFGHJKLMNPRSTUVWXYZ"
VIN_LENGTH = 17

MAS_PER_DEGREE = 3_600_000
MAS_PER_DELTA = 100
DEGREES_PER_DIRECTION = 2
UNKNOWN_TIME = 0
UNKNOWN_POSITION = 2**31 - 1
UNKNOWN_DIRECTION = 255
UNKNOWN_OCCUPANTS = 255
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # fromtimestamp ends in 2038 on a 32-bit board


@dataclass(frozen=True, init=False)
class Msd:
    """Fields hold what is sent, 'unknown' codes included; the properties give None for those.

    A position and a heading may be given in degrees. They then take the place of the fields that hold them.
    """

    vin: str
    version: int
    message_id: int
    automatic: bool
    test_call: bool
    position_trusted: bool
    vehicle_type: str | None
    """None for a class added after version 3."""
    propulsion: tuple[str, ...]
    timestamp: int
    latitude_mas: int
    longitude_mas: int
    direction: int
    n1: tuple[int, int] | None
    """An earlier position, north and east of this one, in 100 mas. Version 3 sends None as (0, 0)."""
    n2: tuple[int, int] | None
    """A still earlier one, from n1."""
    occupants: int | None
    oid: str | None
    additional_data: bytes | None
    warnings: tuple[str, ...] = field(compare=False)
    """What was wrong with the bytes that this was decoded from."""

    def __init__(
        self,
        *,
        vin: str,
        version: int = 3,
        message_id: int = 1,
        automatic: bool = False,
        test_call: bool = True,
        position_trusted: bool = False,
        vehicle_type: str | None = "M1",
        propulsion: tuple[str, ...] = (),
        timestamp: int = UNKNOWN_TIME,
        latitude_mas: int = UNKNOWN_POSITION,
        longitude_mas: int = UNKNOWN_POSITION,
        direction: int = UNKNOWN_DIRECTION,
        n1: tuple[int, int] | None = None,
        n2: tuple[int, int] | None = None,
        occupants: int | None = None,
        oid: str | None = None,
        additional_data: bytes | None = None,
        warnings: tuple[str, ...] = (),
        latitude_deg: float | None = None,
        longitude_deg: float | None = None,
        heading_deg: float | None = None,
    ) -> None:
        if latitude_deg is not None:
            latitude_mas = round(_within("latitude_deg", latitude_deg, -90, 90) * MAS_PER_DEGREE)
        if longitude_deg is not None:
            longitude_mas = round(_within("longitude_deg", longitude_deg, -180, 180) * MAS_PER_DEGREE)
        if heading_deg is not None:
            steps = round(_within("heading_deg", heading_deg, 0, 360) / DEGREES_PER_DIRECTION)
            direction = steps % (360 // DEGREES_PER_DIRECTION)
        given = locals()
        for each in fields(self):
            object.__setattr__(self, each.name, given[each.name])  # as a frozen dataclass sets its own

    @property
    def latitude_deg(self) -> float | None:
        return self.position_deg[0] if self.position_deg else None

    @property
    def longitude_deg(self) -> float | None:
        return self.position_deg[1] if self.position_deg else None

    @property
    def position_deg(self) -> tuple[float, float] | None:
        """Latitude and longitude."""
        latitude = self.latitude_mas / MAS_PER_DEGREE
        longitude = self.longitude_mas / MAS_PER_DEGREE
        return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None

    @property
    def earlier_positions_deg(self) -> list[tuple[float, float]]:
        """Newest first."""
        positions = []
        position = self.position_deg
        for delta in (self.n1, self.n2):
            if position is None or delta is None:
                break
            north, east = (steps * MAS_PER_DELTA / MAS_PER_DEGREE for steps in delta)
            position = (position[0] + north, position[1] + east)
            positions.append(position)
        return positions

    @property
    def heading_deg(self) -> int | None:
        degrees = self.direction * DEGREES_PER_DIRECTION
        return degrees if 0 <= degrees < 360 else None

    @property
    def time(self) -> datetime | None:
        return None if self.timestamp == UNKNOWN_TIME else _EPOCH + timedelta(seconds=self.timestamp)


def _within(name: str, degrees: float, lowest: int, highest: int) -> float:
    if not lowest <= degrees <= highest:
        raise MsdError(f"{name} is {degrees}; it must be from {lowest} to {highest}")
    return degrees
