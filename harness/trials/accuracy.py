"""How far a call's position and heading were from the truth: a case's reference point, or the plan's route."""

import math
from dataclasses import dataclass
from typing import Any

from harness.conform.gnss.truth import Route
from harness.geodesy import Position, bearing_deg, distance_m, north_and_east_m, turn_deg
from harness.trials.journal import Entry
from harness.trials.plan import Case
from modem.errors import MsdError
from modem.msd.codec import decode_msd
from modem.msd.model import DEGREES_PER_DIRECTION, UNKNOWN_DIRECTION

# Further apart, the ellipsoid can no longer be taken as flat.
NEAR_M = 10_000.0
HEADING_OVER_S = 1.0
# Over that time; it is 3 km/h, below which the IVS keeps its last heading.
LEAST_MOVE_M = 0.8


@dataclass(frozen=True)
class Errors:
    position_m: float | None = None
    heading_deg: float | None = None


def errors_of(entry: Entry, sent: str | None, case: Case, route: Route | None) -> Errors:
    """Of the MSD that was `sent`. For a call without a real one, of the fix that it would have had."""
    fix = entry.get("fix")
    position, heading_deg = _claimed(sent if entry["payload"] == "real" else None, fix)
    true_position, true_heading_deg = _truth(case, route, fix)
    if position is None or true_position is None:
        return Errors()
    error_m = distance_m(position, true_position)
    if error_m < NEAR_M:
        error_m = math.hypot(*north_and_east_m(position, true_position))
    if heading_deg is None or true_heading_deg is None:
        return Errors(round(error_m, 1))
    return Errors(round(error_m, 1), round(abs(turn_deg(heading_deg - true_heading_deg)), 1))


def _claimed(sent: str | None, fix: dict[str, Any] | None) -> tuple[Position | None, float | None]:
    if sent is None:
        return ((fix["latitude_deg"], fix["longitude_deg"]), fix["heading_deg"]) if fix else (None, None)
    try:
        msd = decode_msd(bytes.fromhex(sent))
    except MsdError:
        return None, None
    return msd.position_deg, None if msd.direction == UNKNOWN_DIRECTION else msd.direction * DEGREES_PER_DIRECTION


def _truth(case: Case, route: Route | None, fix: dict[str, Any] | None) -> tuple[Position | None, float | None]:
    """A fix that is not trusted is held against where the vehicle was when it was used, since it may be old."""
    if case.latitude_deg is not None and case.longitude_deg is not None:
        return (case.latitude_deg, case.longitude_deg), case.heading_deg
    if route is None or fix is None:
        return None, None
    second = fix["second_of_day"] + (0.0 if fix["trusted"] else fix.get("age_s", 0.0))
    before = route.at(second - HEADING_OVER_S / 2)
    after = route.at(second + HEADING_OVER_S / 2)
    if before is None or after is None or distance_m(before, after) < LEAST_MOVE_M:
        return route.at(second), None
    return route.at(second), bearing_deg(after, before)
