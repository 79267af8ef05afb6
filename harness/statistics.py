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


def difference_interval(first: tuple[int, int], second: tuple[int, int]) -> tuple[float, float]:
    """The 95 % interval for the second rate less the first. Each is given as its successes and trials.

    This is method 10 of Newcombe, "Interval estimation for the difference between independent proportions".
    """
    if not first[1] or not second[1]:
        return -1.0, 1.0
    first_rate = first[0] / first[1]
    second_rate = second[0] / second[1]
    first_low, first_high = wilson_interval(*first)
    second_low, second_high = wilson_interval(*second)
    difference = second_rate - first_rate
    below = math.hypot(second_rate - second_low, first_high - first_rate)
    above = math.hypot(second_high - second_rate, first_rate - first_low)
    return difference - below, difference + above


def quantile_interval(values: Sequence[float], share: float) -> tuple[float | None, float | None]:
    """The 95 % interval for a quantile, from the values' ranks alone. An end is None if they are too few to give it."""
    from scipy.stats import binom

    if not len(values):
        return None, None
    ordered = sorted(values)
    lowest_rank, highest_rank = (int(rank) for rank in binom.ppf([0.025, 0.975], len(ordered), share))
    low = ordered[lowest_rank - 1] if lowest_rank > 0 else None
    high = ordered[highest_rank] if highest_rank < len(ordered) else None
    return low, high
