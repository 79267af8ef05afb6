"""Removes incidents once they are handled and old. It does not believe a clock that leaps ahead."""

from collections.abc import Callable

from modem.host.reports import Report
from psap.incidents.times import DAY_S
from psap.store.database import Store
from psap.store.purge import Purged
from psap.store.purge import purge as purge_alone

# A longer gap since the last look may be a wrong clock. It may also be a long stop, so it is caught up with slowly.
LONGEST_BELIEVED_GAP_S = 7 * DAY_S
CATCH_UP_SPEED = 2
_MARK = "retention"


class Retention:
    """With no `days` it only keeps its time, so that it has one to go by once it is turned on."""

    def __init__(
        self,
        store: Store,
        days: float | None,
        log: Callable[[Report], None],
        purge: Callable[[Store, float, bool], Purged] = purge_alone,
    ) -> None:
        self._purge = purge
        self._store = store
        self._days = days
        self._log = log
        self._last_run_at: float | None = None
        self._doubts_the_clock = False
        self._unhandled = 0

    def run(self, wall_time: float, monotonic_time: float) -> None:
        now = self._believed_time(wall_time, monotonic_time)
        self._store.set_mark(_MARK, now)
        if not self._days:
            return
        purged = self._purge(self._store, now - self._days * DAY_S, True)
        if purged.removed or purged.unhandled != self._unhandled:
            self._unhandled = purged.unhandled
            text = (
                f"retention removed {purged.removed} calls, and keeps {purged.unhandled} old ones that are not handled"
            )
            self._log(Report("purged", text, {"removed": purged.removed, "kept": purged.unhandled}))

    def _believed_time(self, wall_time: float, monotonic_time: float) -> float:
        elapsed_s = 0.0 if self._last_run_at is None else monotonic_time - self._last_run_at
        self._last_run_at = monotonic_time
        last_time = self._store.mark(_MARK)
        if last_time is None or wall_time - last_time <= LONGEST_BELIEVED_GAP_S:
            self._doubts_the_clock = False
            return wall_time
        if self._days and not self._doubts_the_clock:
            self._doubts_the_clock = True
            gap = f"the clock is {(wall_time - last_time) / DAY_S:.0f} days past retention's last run"
            self._log(
                Report("clock_doubted", f"{gap}, so retention lags; if the clock is right, run: ecall psap purge")
            )
        return last_time + CATCH_UP_SPEED * elapsed_s
