"""When a trial's next call is due: by the clock, by the distance driven, or by whichever comes first."""

from typing import Any

from harness.geodesy import Position, distance_m
from harness.trials.plan import Plan
from ivs.gnss import MOVING_KMH

# A receiver that stands still wanders by less than this.
LEAST_STEP_M = 20.0


class Schedule:
    """Both count from the start of one call to the start of the next. It reads no clock."""

    def __init__(self, plan: Plan, last_call_at: float | None = None) -> None:
        """`last_call_at` is for a trial that resumes. The way driven meanwhile is not known."""
        self._every_s = plan.every_s
        self._every_m = None if plan.every_km is None else 1000 * plan.every_km
        self._slot_at = last_call_at
        self._driven_m = 0.0
        self._position: Position | None = None
        self._has_fix = False

    def follow(self, fix: dict[str, Any] | None) -> None:
        """Across a gap in the fixes, such as a tunnel, the straight line counts."""
        self._has_fix = fix is not None and fix["trusted"]
        if fix is None or not self._has_fix:
            return
        position = (fix["latitude_deg"], fix["longitude_deg"])
        if self._position is None:
            self._position = position
        step_m = distance_m(position, self._position)
        stands_still = fix["speed_kmh"] is not None and fix["speed_kmh"] < MOVING_KMH
        if step_m >= LEAST_STEP_M and not stands_still:
            self._driven_m += step_m
            self._position = position

    def awaited(self, now: float) -> str | None:
        """What the next call waits for, in words. None if it is due."""
        if self._slot_at is None:
            return None
        waits = []
        if self._every_s is not None:
            self._slot_at = min(self._slot_at, now)  # the clock may have been set back
            left_s = self._slot_at + self._every_s - now
            if left_s <= 0:
                return None
            waits.append(f"{left_s:.0f} s")
        if self._every_m is not None:
            left_m = self._every_m - self._driven_m
            if left_m <= 0:
                return None
            waits.append(f"{left_m / 1000:.2f} km" + ("" if self._has_fix else " (there is no fix to measure by)"))
        return f"next call in {' or '.join(waits)}" if waits else None

    def start_call(self, now: float) -> None:
        """Calls by the clock keep their rhythm. A slot that was missed is not made up for."""
        every_s = self._every_s
        if every_s is not None and self._slot_at is not None and now >= self._slot_at + every_s:
            self._slot_at = now - (now - self._slot_at) % every_s
        else:
            self._slot_at = now
        self._driven_m = 0.0
