"""What the location studies share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from modem.arrays import Floats
from psap.locate.solver import GeometryError, Kind, Measurement, locate

FCC_M = 125
FCC_PERCENT = 67
ERROR_HEADINGS = ("Median m", "67 % m", f"% within {FCC_M} m", "% with no fix")


def measurements(
    stations: Floats, values_m: Sequence[float] | Floats, sigma_m: Any, kind: Kind = Kind.ARRIVAL
) -> list[Measurement]:
    sigmas = np.broadcast_to(sigma_m, len(stations))
    rows = enumerate(zip(stations, values_m, sigmas, strict=True))
    return [Measurement(str(number), x, y, kind, value, sigma) for number, ((x, y), value, sigma) in rows]


def error_m(truth: Floats, measured: list[Measurement]) -> float:
    """Infinite if there is no fix."""
    try:
        estimate = locate(measured)
    except GeometryError:
        return np.inf
    return float(np.hypot(estimate.x_m - truth[0], estimate.y_m - truth[1]))


def error_row(axis: Any, label: str, errors_m: Sequence[float] | Floats) -> list[float]:
    """Draws the distribution, and returns the figures under ERROR_HEADINGS."""
    errors = np.sort(errors_m) if len(errors_m) else np.array([np.inf])
    axis.semilogx(np.maximum(errors, 0.1), 100 * np.arange(1, len(errors) + 1) / len(errors), label=label)
    axis.set(xlabel="position error, m", ylabel="% of fixes", ylim=(0, 100))
    axis.legend(fontsize=8)
    quantiles = np.percentile(errors, [50, FCC_PERCENT], method="higher").tolist()
    return [*quantiles, 100 * float(np.mean(errors <= FCC_M)), 100 * float(np.mean(np.isinf(errors)))]
