"""What a log shows, worked out in one pass and in constant memory."""

import math
from dataclasses import dataclass

from harness.conform.gnss.log import Epoch, Log
from harness.conform.gnss.truth import Point, Route
from harness.geodesy import north_and_east_m

MOST_PLOTTED = 600
# A receiver coasts for a few seconds after its signals have gone.
COASTING_S = 10.0


class Spread:
    """A running mean and variance, by Welford's method."""

    def __init__(self) -> None:
        self.count = 0
        self.mean = 0.0
        self._squares = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        difference = value - self.mean
        self.mean += difference / self.count
        self._squares += difference * (value - self.mean)

    @property
    def variance(self) -> float:
        return self._squares / (self.count - 1) if self.count > 1 else 0.0


@dataclass(frozen=True)
class Error:
    elapsed_s: float
    north_m: float
    east_m: float

    @property
    def distance_m(self) -> float:
        return math.hypot(self.north_m, self.east_m)


class Measurements:
    """An outage of about `blocked_s` or more is taken for a test of re-acquisition. A shorter one is missed fixes."""

    def __init__(self, log: Log, truth: Point | Route, blocked_s: float) -> None:
        self.log = log
        self.length_s = 0.0
        self.first_fix_s: float | None = None
        self.seconds_with_a_fix = 0
        self.seconds_missed = 0
        self.blockages = 0
        self.longest_outage_s = 0.0
        """Of the blockages that ended with a fix."""
        self.last_outage_s = 0.0
        """Of one that lasts to the log's end."""
        self.fixes = 0
        self.seconds_compared = 0
        self.north = Spread()
        self.east = Spread()
        self.plotted: list[Error] = []
        """The worst of each stretch of the log."""
        self._truth = truth
        self._shortest_blockage_s = max(blocked_s - COASTING_S, blocked_s / 2)
        self._last_fix_s = 0.0
        self._counted_second = -1
        self._compared_second = -1
        self._stretch_s = 1.0
        for epoch in log.epochs():
            self._take(epoch)
        if self.first_fix_s is not None:
            self.last_outage_s = self.length_s - 1 - self._last_fix_s

    @property
    def error_m(self) -> float | None:
        """At 0.95, as type approval works it out."""
        if not self.north.count:
            return None
        return math.hypot(self.north.mean, self.east.mean) + 2 * math.sqrt(self.north.variance + self.east.variance)

    def _take(self, epoch: Epoch) -> None:
        self.length_s = epoch.elapsed_s + 1
        if epoch.position is None or epoch.second_of_day is None:
            return
        if self.first_fix_s is None:
            self.first_fix_s = epoch.elapsed_s
        else:
            self._take_gap(max(0, round(epoch.elapsed_s - self._last_fix_s) - 1))
        self._last_fix_s = epoch.elapsed_s
        self.fixes += 1
        second = round(epoch.elapsed_s)
        if second != self._counted_second:
            self._counted_second = second
            self.seconds_with_a_fix += 1
        truth = self._truth.at(epoch.second_of_day)
        if truth:
            self._take_error(Error(epoch.elapsed_s, *north_and_east_m(epoch.position, truth)))
            if second != self._compared_second:
                self._compared_second = second
                self.seconds_compared += 1

    def _take_gap(self, gap_s: int) -> None:
        if gap_s >= self._shortest_blockage_s:
            self.blockages += 1
            self.longest_outage_s = max(self.longest_outage_s, gap_s)
        else:
            self.seconds_missed += gap_s

    def _take_error(self, error: Error) -> None:
        self.north.add(error.north_m)
        self.east.add(error.east_m)
        self._plot(error)
        if len(self.plotted) > MOST_PLOTTED:
            self._stretch_s *= 2
            errors = self.plotted
            self.plotted = []
            for each in errors:
                self._plot(each)

    def _plot(self, error: Error) -> None:
        last = self.plotted[-1] if self.plotted else None
        if last is None or last.elapsed_s // self._stretch_s != error.elapsed_s // self._stretch_s:
            self.plotted.append(error)
        elif error.distance_m > last.distance_m:
            self.plotted[-1] = error
