"""Decides from raw readings that a call is due. No I/O; sensors.py supplies the readings."""

import math
from collections import deque
from dataclasses import dataclass

from ivs.config import AccelerometerConfig, CanConfig

STANDARD_GRAVITY = 9.80665
GRAVITY_SETTLING_S = 2.0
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
        self._stable, self._reading, self._since = True, True, 0.0

    def pressed(self, down: bool, now: float) -> bool:
        if down != self._reading:
            self._reading, self._since = down, now
        if down == self._stable or now - self._since < self._debounce_s:
            return False
        self._stable = down
        return down


class AirbagWatch:
    def __init__(self, config: CanConfig) -> None:
        self._config = config
        self._deployed_at = -math.inf
        self.occupants: int | None = None

    def deployed(self, can_id: int, extended: bool, data: bytes, now: float) -> bool:
        """True for the first frame of a deployment."""
        config, seats = self._config, self._config.occupants
        if extended != config.extended:
            return False
        if seats and can_id == seats.id and 8 * len(data) >= seats.start_bit + seats.bits:
            value = int.from_bytes(data, "little") >> seats.start_bit & (1 << seats.bits) - 1
            self.occupants = value.bit_count() if seats.one_bit_per_seat else value
        flagged = not config.mask or (len(data) > config.byte and data[config.byte] & config.mask)
        if (can_id ^ config.id) & config.id_mask or not flagged:
            return False
        first, self._deployed_at = now - self._deployed_at > REARM_S, now
        return first


class CrashPulse:
    """A crash is both a high acceleration and a change of speed; a pothole or a slammed door is only the first."""

    def __init__(self, config: AccelerometerConfig) -> None:
        self._config = config
        self._gravity: list[float] | None = None
        self._window: deque[tuple[float, float, list[float]]] = deque()
        self._sampled_at = 0.0
        self._crashed_at = -math.inf

    def crashed(self, acceleration_ms2: list[float], now: float) -> bool:
        step_s, self._sampled_at = min(now - self._sampled_at, 0.02), now
        self._gravity = self._gravity or acceleration_ms2
        moving = [total - gravity for total, gravity in zip(acceleration_ms2, self._gravity, strict=True)]
        self._gravity = [g + a * step_s / GRAVITY_SETTLING_S for g, a in zip(self._gravity, moving, strict=True)]
        self._window.append((now, math.hypot(*moving), [value * step_s for value in moving]))
        while self._window[0][0] < now - self._config.window_ms / 1000:
            self._window.popleft()
        if max(size for _, size, _ in self._window) < self._config.threshold_g * STANDARD_GRAVITY:
            return False
        delta_v_kmh = 3.6 * math.hypot(*map(sum, zip(*(change for _, _, change in self._window), strict=True)))
        if delta_v_kmh < self._config.delta_v_kmh or now - self._crashed_at < REARM_S:
            return False
        self._crashed_at = now
        return True
