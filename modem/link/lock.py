"""The IVS's lock on the downlink: three preambles with the same timing, then tracking."""

from collections import deque

from modem.phy.waveforms import MESSAGE_SAMPLES

PREAMBLES_TO_LOCK = 3
TRACKING_RANGE_SAMPLES = 480
# Per message of distance: 500 ppm is 1.6 samples, and a codec moves the peak by one.
SAME_TIMING_SAMPLES = 3
# Ours, not the standard's: long enough to ride out a run of fades.
MESSAGES_UNTIL_LOST = 8


def _off_grid(distance: int) -> tuple[int, int]:
    """A distance in samples as whole messages, and how far it is from that."""
    messages = round(distance / MESSAGE_SAMPLES)
    return messages, abs(distance - messages * MESSAGE_SAMPLES)


class DownlinkLock:
    def __init__(self) -> None:
        self._recent: deque[int] = deque(maxlen=2 * MESSAGES_UNTIL_LOST)
        self._tracked: int | None = None

    @property
    def locked(self) -> bool:
        return self._tracked is not None

    def admits(self, preamble_end: int, at_once: bool = False) -> bool:
        """Take in a preamble. True if there is a lock now, and this message belongs to it."""
        alike = 1
        for earlier in self._recent:
            messages, error = _off_grid(preamble_end - earlier)
            if 1 <= messages <= MESSAGES_UNTIL_LOST and error <= SAME_TIMING_SAMPLES * messages:
                alike += 1
        self._recent.append(preamble_end)
        in_range = self._tracked is not None and _off_grid(preamble_end - self._tracked)[1] <= TRACKING_RANGE_SAMPLES
        if at_once or in_range or alike >= PREAMBLES_TO_LOCK:
            self._tracked = preamble_end
            return True
        return False

    def expires(self, now: int) -> bool:
        """True once, when the lock has just been lost."""
        if self._tracked is None or now - self._tracked < (MESSAGES_UNTIL_LOST + 1) * MESSAGE_SAMPLES:
            return False
        self._tracked = None
        self._recent.clear()
        return True
