"""Whether an MSD's position fits a network estimate."""

import math
from typing import Any

METRES_PER_DEGREE = 111_195
# What an MSD promises when it says that its position can be trusted.
MSD_ACCURACY_M = 150
# From the 95 % ellipse to the 99.9 % one, so that a true position is hardly ever flagged.
WIDENING = math.sqrt(math.log(0.001) / math.log(0.05))


def compared(estimate: dict[str, Any] | None, msds: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The estimate with `distance_m` and `disagrees` added, for the latest MSD; both None if that has no position."""
    if estimate is None:
        return None
    if not msds or msds[-1]["latitude_deg"] is None:
        return {**estimate, "distance_m": None, "disagrees": None}
    north = (msds[-1]["latitude_deg"] - estimate["lat"]) * METRES_PER_DEGREE
    east = ((msds[-1]["longitude_deg"] - estimate["lon"] + 180) % 360 - 180) * METRES_PER_DEGREE
    east *= math.cos(math.radians(estimate["lat"]))
    ellipse = estimate["ellipse"]
    sine = math.sin(math.radians(ellipse["bearing_deg"]))
    cosine = math.cos(math.radians(ellipse["bearing_deg"]))
    along = (east * sine + north * cosine) / (WIDENING * ellipse["semi_major_m"] + MSD_ACCURACY_M)
    across = (east * cosine - north * sine) / (WIDENING * ellipse["semi_minor_m"] + MSD_ACCURACY_M)
    return {**estimate, "distance_m": round(math.hypot(east, north)), "disagrees": math.hypot(along, across) > 1}
