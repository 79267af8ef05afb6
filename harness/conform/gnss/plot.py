"""A log's errors, scaled for the report's two drawings: over time, and around the true position."""

from dataclasses import dataclass

from harness.conform.gnss.measure import Measurements


@dataclass(frozen=True)
class Dot:
    """A fix. Its time is a share of the log's length, and the rest are shares of the plot's largest error."""

    time: float
    distance: float
    north: float
    east: float


@dataclass(frozen=True)
class ErrorPlot:
    dots: list[Dot]
    limit_m: float
    largest_m: float
    length_s: float

    @property
    def limit_share(self) -> float:
        return self.limit_m / self.largest_m


def error_plot(found: Measurements, limit_m: float) -> ErrorPlot:
    largest_m = 1.1 * max(1.0, limit_m, *(error.distance_m for error in found.plotted))
    dots = []
    for error in found.plotted:
        shares = (metres / largest_m for metres in (error.distance_m, error.north_m, error.east_m))
        dots.append(Dot(error.elapsed_s / found.length_s, *shares))
    return ErrorPlot(dots, limit_m, largest_m, found.length_s)
