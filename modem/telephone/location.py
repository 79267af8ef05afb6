"""What a network can say of where a caller is."""

from dataclasses import dataclass

from modem.msd.model import Msd


@dataclass(frozen=True)
class Location:
    """A place, as a circle that holds it. A street address may come with no coordinates."""

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    radius_m: float | None = None
    shape: str = "point"
    """What it was given as: point, circle, ellipse, polygon, arc band or address."""
    address: str | None = None
    method: str | None = None
    """How it was found, in the sender's word, such as Cell or GPS."""
    source: str = "network"


@dataclass(frozen=True)
class Cell:
    """The radio cell that a call came from."""

    access: str
    id: str
    """As it came. The rest is read from this, where its form is known."""
    mcc: str | None = None
    mnc: str | None = None
    area: int | None = None
    cell: int | None = None


def location_of(msd: Msd) -> Location | None:
    """A vehicle's own. PIDF-LO cannot say that a position is doubtful, so one that is not trusted is left out."""
    if msd.position_deg is None or not msd.position_trusted:
        return None
    latitude_deg, longitude_deg = msd.position_deg
    return Location(latitude_deg, longitude_deg, method="GPS", source="vehicle")
