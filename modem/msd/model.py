"""The MSD as a value, in the units of the wire."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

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


@dataclass(frozen=True, kw_only=True)
class Msd:
    """Fields hold what is sent, 'unknown' codes included; the properties give None for those."""

    vin: str
    version: int = 3
    message_id: int = 1
    automatic: bool = False
    test_call: bool = True
    position_trusted: bool = False
    vehicle_type: str | None = "M1"
    """None for a class added after version 3."""
    propulsion: tuple[str, ...] = ()
    timestamp: int = UNKNOWN_TIME
    latitude_mas: int = UNKNOWN_POSITION
    longitude_mas: int = UNKNOWN_POSITION
    direction: int = UNKNOWN_DIRECTION
    n1: tuple[int, int] | None = None
    """An earlier position, north and east of this one, in 100 mas. Version 3 sends None as (0, 0)."""
    n2: tuple[int, int] | None = None
    """A still earlier one, from n1."""
    occupants: int | None = None
    oid: str | None = None
    additional_data: bytes | None = None
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """What was wrong with the bytes that this was decoded from."""

    @property
    def position_deg(self) -> tuple[float, float] | None:
        """Latitude and longitude."""
        latitude, longitude = self.latitude_mas / MAS_PER_DEGREE, self.longitude_mas / MAS_PER_DEGREE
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
