"""An emulated GNSS receiver, in a car that drives round a ring road."""

import functools
import math
import operator
import time
from collections.abc import Callable

CENTRE_DEG = (52.22, 5.24)
RADIUS_M = 3000.0
SPEED_M_S = 20.0
METRES_PER_DEGREE = 111_195


def place_at(seconds: float) -> tuple[float, float, float]:
    """Latitude, longitude and heading."""
    angle = seconds * SPEED_M_S / RADIUS_M % math.tau
    north_deg, east_deg = (RADIUS_M / METRES_PER_DEGREE * part(angle) for part in (math.cos, math.sin))
    longitude = CENTRE_DEG[1] + east_deg / math.cos(math.radians(CENTRE_DEG[0]))
    return CENTRE_DEG[0] + north_deg, longitude, (math.degrees(angle) + 90) % 360


def sentence(body: str) -> bytes:
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n".encode()


class EmulatedGnss:
    plugged_in = True

    def __init__(self, wall_clock: Callable[[], float]) -> None:
        self._wall_clock = wall_clock
        self._second = 0

    def exchange(self, now: float, received: bytes = b"") -> bytes:
        previous = self._second
        self._second = int(self._wall_clock())
        if self._second == previous:
            return b""
        latitude, longitude, heading = place_at(self._second)
        place = f"{int(latitude):02}{latitude % 1 * 60:08.5f},N,{int(longitude):03}{longitude % 1 * 60:08.5f},E"
        clock, date = (time.strftime(layout, time.gmtime(self._second)) for layout in ("%H%M%S.00", "%d%m%y"))
        motion = sentence(f"GPRMC,{clock},A,{place},{SPEED_M_S * 3.6 / 1.852:.2f},{heading:.1f},{date},,,A")
        return motion + sentence(f"GPGGA,{clock},{place},1,09,0.9,12.0,M,46.0,M,,")
