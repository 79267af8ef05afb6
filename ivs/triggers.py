"""Decides from raw readings that a call is due. No I/O; sensors.py supplies the readings."""

import math
from collections import deque
from dataclasses import dataclass

from ivs.config import AccelerometerConfig, CanConfig, OccupantSignal

STANDARD_GRAVITY = 9.80665
GRAVITY_SETTLING_S = 2.0
# A reading that comes late does not stand for all of the time before it.
LONGEST_STEP_S = 0.02
# Airbag frames repeat for as long as the car has power, and a wreck goes on rolling.
REARM_S = 10.0


@dataclass(frozen=True)
class Trigger:
    source: str
    automatic: bool
    occupants: int | None = None


class Debouncer:
    """A button that is already down at start-up is taken to be stuck."""

    def __init__(self, debounce_s: float) -> None:
        self._debounce_s = debounce_s
        self._stable = True
        self._reading = True
        self._since = 0.0

    def pressed(self, down: bool, now: float) -> bool:
        if down != self._reading:
            self._reading = down
            self._since = now
        if down == self._stable or now - self._since < self._debounce_s:
            return False
        self._stable = down
        return down


class AirbagWatch:
    """Reads the airbag unit's frame, and the one with the occupants."""

    def __init__(self, config: CanConfig) -> None:
        self.occupants: int | None = None
        self.frames = 0
        """Of the airbag unit's, deployed or not."""
        self._config = config
        self._deployed_at: float | None = None

    def deployed(self, can_id: int, extended: bool, data: bytes, now: float) -> bool:
        """True for the first frame of a deployment."""
        config = self._config
        if extended != config.extended:
            return False
        if config.occupants and can_id == config.occupants.id:
            self._count_occupants(config.occupants, data)
        if (can_id ^ config.id) & config.id_mask:
            return False
        self.frames += 1
        if config.mask and not (len(data) > config.byte and data[config.byte] & config.mask):
            return False
        is_the_first = _is_rearmed(self._deployed_at, now)
        self._deployed_at = now
        return is_the_first

    def _count_occupants(self, signal: OccupantSignal, data: bytes) -> None:
        if 8 * len(data) >= signal.start_bit + signal.bits:
            value = (int.from_bytes(data, "little") >> signal.start_bit) % (1 << signal.bits)
            self.occupants = value.bit_count() if signal.one_bit_per_seat else value


@dataclass(frozen=True)
class _Sample:
    """One reading, less gravity."""

    at: float
    size_ms2: float
    speed_change_ms: list[float]


class CrashPulse:
    """A crash is both a high acceleration and a change of speed; a pothole or a slammed door is only the first."""

    def __init__(self, config: AccelerometerConfig) -> None:
        self._config = config
        self._gravity: list[float] | None = None
        self._window: deque[_Sample] = deque()
        self._sampled_at = 0.0
        self._crashed_at: float | None = None

    def crashed(self, acceleration_ms2: list[float], now: float) -> bool:
        config = self._config
        self._window.append(self._sample(acceleration_ms2, now))
        while self._window[0].at < now - config.window_ms / 1000:
            self._window.popleft()
        if max(sample.size_ms2 for sample in self._window) < config.threshold_g * STANDARD_GRAVITY:
            return False
        changes_by_axis = zip(*(sample.speed_change_ms for sample in self._window), strict=True)
        delta_v_kmh = 3.6 * math.hypot(*(sum(changes) for changes in changes_by_axis))
        if delta_v_kmh < config.delta_v_kmh or not _is_rearmed(self._crashed_at, now):
            return False
        self._crashed_at = now
        return True

    def _sample(self, acceleration_ms2: list[float], now: float) -> _Sample:
        step_s = min(now - self._sampled_at, LONGEST_STEP_S)
        self._sampled_at = now
        gravity = self._gravity or acceleration_ms2
        moving = [total - steady for total, steady in zip(acceleration_ms2, gravity, strict=True)]
        share = step_s / GRAVITY_SETTLING_S
        self._gravity = [steady + share * rest for steady, rest in zip(gravity, moving, strict=True)]
        return _Sample(now, math.hypot(*moving), [value * step_s for value in moving])


def _is_rearmed(last_at: float | None, now: float) -> bool:
    return last_at is None or now - last_at > REARM_S
