"""The time for one position from six stations, beside scipy's least_squares on the same measurements."""

import numpy as np
from scipy import optimize

from benchmarks.common import fastest_s, table
from harness.studies.positions import measurements
from harness.studies.radio.channels import ring_of_stations
from psap.locate.solver import locate

FIXES = 200


def row(name: str, late_m: float) -> list[object]:
    rng = np.random.default_rng(1)
    stations = ring_of_stations(6, 2000)
    ranges = np.linalg.norm(stations - rng.uniform(-700, 700, (FIXES, 1, 2)), axis=2)
    arrivals = ranges + rng.normal(0, 15, ranges.shape) + late_m * (np.arange(6) == 0)
    sets = [measurements(stations, values, 15) for values in arrivals]

    def with_scipy(values: np.ndarray) -> object:
        return optimize.least_squares(lambda p: np.hypot(*(stations - p[:2]).T) + p[2] - values, np.zeros(3))

    ours_ms = 1000 * fastest_s(lambda: list(map(locate, sets))) / FIXES
    scipy_ms = 1000 * fastest_s(lambda: list(map(with_scipy, arrivals))) / FIXES
    return [name, ours_ms, scipy_ms, ours_ms / scipy_ms]


def main() -> None:
    table(
        ["", "ms a fix", "scipy, one start and no rejection", "ratio"], [row("all good", 0), row("one 2 us late", 600)]
    )
