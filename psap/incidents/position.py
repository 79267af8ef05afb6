"""Where a vehicle is, from all that is known. The best position stays until a better one comes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from psap.incidents.call import CallRecord
from psap.locate.agreement import METRES_PER_DEGREE, MSD_ACCURACY_M

# A network's point does not say how good it is. This is our guess, and is used only to compare it with others.
POINT_RADIUS_M = 1000.0


@dataclass(frozen=True, slots=True)
class Position:
    """With the call that brought it, and when."""

    source: str
    """msd, network, or estimate for one from `ecall locate`."""
    latitude_deg: float
    longitude_deg: float
    radius_m: float | None
    trusted: bool | None
    """What the vehicle says of its own. None for any other."""
    call: str
    received: float

    @property
    def reach_m(self) -> float:
        if self.source == "msd":
            return MSD_ACCURACY_M
        return POINT_RADIUS_M if self.radius_m is None else self.radius_m

    def distance_m(self, other: "Position") -> float:
        north = self.latitude_deg - other.latitude_deg
        east = (self.longitude_deg - other.longitude_deg + 180) % 360 - 180
        middle_latitude = math.radians((self.latitude_deg + other.latitude_deg) / 2)
        return METRES_PER_DEGREE * math.hypot(north, east * math.cos(middle_latitude))

    def disagrees_with(self, other: "Position") -> bool:
        return self.distance_m(other) > self.reach_m + other.reach_m


def position_in(msd: dict[str, Any], call_id: str, received: float) -> Position | None:
    latitude = msd["latitude_deg"]
    longitude = msd["longitude_deg"]
    if latitude is None:
        return None
    is_unset = latitude == longitude == 0  # what a receiver with no fix gives, whatever the flag says
    return Position("msd", latitude, longitude, None, msd["position_trusted"] and not is_unset, call_id, received)


def best_of_the_vehicle(positions: Sequence[Position]) -> Position | None:
    """Of positions that are oldest first: the newest that is trusted, or else the newest."""
    trusted = [position for position in positions if position.trusted]
    if trusted:
        return trusted[-1]
    return positions[-1] if positions else None


def best_of_the_network(calls: Iterable[CallRecord]) -> Position | None:
    """A coarser one replaces a finer one only if it is later and shows that the caller is elsewhere."""
    best = None
    for position in sorted(_network_positions(calls), key=lambda each: each.received):
        if (
            best is None
            or position.reach_m <= best.reach_m
            or (position.received > best.received and position.disagrees_with(best))
        ):
            best = position
    return best


def best_known(vehicles: Position | None, networks: Position | None) -> Position | None:
    """The network's is the fallback: for no position, and for a doubtful one that it contradicts."""
    if vehicles is None:
        return networks
    if networks and not vehicles.trusted and vehicles.disagrees_with(networks):
        return networks
    return vehicles


def _network_positions(calls: Iterable[CallRecord]) -> list[Position]:
    positions = []
    for call in calls:
        for received, place in call.locations:
            if place.latitude_deg is not None and place.longitude_deg is not None:
                positions.append(
                    Position(
                        "network", place.latitude_deg, place.longitude_deg, place.radius_m, None, call.id, received
                    )
                )
        if call.estimate:
            latitude = call.estimate["lat"]
            longitude = call.estimate["lon"]
            radius_m = call.estimate["ellipse"]["semi_major_m"]
            positions.append(Position("estimate", latitude, longitude, radius_m, None, call.id, call.estimated_at))
    return positions
