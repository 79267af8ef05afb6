"""Holds a case's figures against the plan's criteria, and says each outcome in words."""

from typing import Any

from harness.trials.figures import LIMITS_S
from harness.trials.plan import Criteria

# A criterion's figure, which of its percentiles, and how to name that.
_TIMES = {
    "max_median_s": ("connect_to_msd_s", "p50", "the median time to the MSD"),
    "max_p95_s": ("connect_to_msd_s", "p95", "the 95th percentile of the time to the MSD"),
    "max_voice_blocking_p95_s": ("voice_blocked_s", "p95", "the 95th percentile of voice blocking in the vehicle"),
}
_SHARES = {
    "min_success_rate": ("success_rate", "succeeded"),
    **{f"min_within_{limit_s}_s": (f"within_{limit_s}_s", f"had their MSD within {limit_s} s") for limit_s in LIMITS_S},
}


def verdicts(figures: dict[str, Any], criteria: Criteria, finished: int) -> list[dict[str, Any]]:
    """One for each criterion. A figure that could not be measured fails."""
    found = []
    for name, (figure, did) in _SHARES.items():
        if (limit := getattr(criteria, name)) is not None:
            found.append(_verdict(name, figures[figure], limit, _share_in_words(figures, figure, did, limit)))
    for name, (figure, percentile, what) in _TIMES.items():
        if (limit := getattr(criteria, name)) is not None:
            value = figures[figure][percentile]
            found.append(_verdict(name, value, limit, _time_in_words(value, figures["bases"][figure], what, limit)))
    calls = figures["calls"]
    wrong = figures["wrong"]
    delivered = figures["delivered"]
    planned = figures["planned"]
    found.append(_verdict("max_wrong", wrong, 0, f"{wrong} of {calls} calls brought a wrong MSD, and none may"))
    found.append(_verdict("min_delivered", delivered, 1, f"{delivered} of {calls} calls succeeded, and one must"))
    if finished < planned:
        found.append(_verdict("min_calls", finished, planned, f"only {finished} of its {planned} calls were made"))
    return found


def _verdict(name: str, value: float | None, limit: float, text: str) -> dict[str, Any]:
    passed = value is not None and (value >= limit if name.startswith("min") else value <= limit)
    return {"criterion": name, "limit": limit, "value": value, "passed": passed, "text": text}


def _share_in_words(figures: dict[str, Any], figure: str, did: str, limit: float) -> str:
    base = figures["bases"][figure]
    share = "" if figures[figure] is None else f" ({100 * figures[figure]:.4g} %)"
    calls = "calls" if base["out_of"] == figures["calls"] else "timed calls"
    return f"{base['calls']} of {base['out_of']} {calls}{share} {did}, and {100 * limit:g} % must"


def _time_in_words(value: float | None, base: dict[str, int], what: str, limit: float) -> str:
    if value is None:
        return f"no call gave {what}, which may be {limit:g} s"
    return f"{what} was {value:g} s (from {base['calls']} of {base['out_of']} timed calls), and may be {limit:g} s"
