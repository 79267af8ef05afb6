"""The summaries that every report shares."""

import math
from collections.abc import Sequence

import numpy as np


def spread(values: Sequence[float]) -> dict[str, float | None]:
    """Mean, median, 95th percentile and maximum; None for each if there are no values."""
    names = ("mean", "p50", "p95", "max")
    if not len(values):
        return dict.fromkeys(names)
    figures = (np.mean(values), *np.percentile(values, [50, 95, 100]))
    return {name: round(float(figure), 3) for name, figure in zip(names, figures, strict=True)}


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """The 95 % interval for a rate. Unlike the normal approximation, it still holds at 0 and 100 %."""
    if not trials:
        return 0.0, 1.0
    z = 1.959964
    centre = (successes + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(successes * (trials - successes) / trials + z * z / 4) / (trials + z * z)
    return max(0.0, centre - half), min(1.0, centre + half)
