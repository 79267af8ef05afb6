"""Failures by what surrounded each call, to show where they gather."""

import bisect
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from harness.statistics import wilson_interval
from harness.trials.results import Result

UNKNOWN = "unknown"


@dataclass(frozen=True)
class Aspect:
    """A column of calls.csv. One with `edges` holds numbers, which are counted in bands."""

    title: str
    edges: tuple[float, ...] = ()

    def group_of(self, value: Any) -> tuple[int, str]:
        """Its place in the order of the groups, and its name."""
        edges = self.edges
        if value is None:
            return len(edges) + 1, UNKNOWN
        if not edges:
            return 0, str(value)
        band = bisect.bisect_right(edges, value)
        if band == 0:
            return band, f"below {edges[0]:g}"
        if band == len(edges):
            return band, f"{edges[-1]:g} or more"
        return band, f"{edges[band - 1]:g} to below {edges[band]:g}"


ASPECTS = {
    "step": Aspect("Step"),
    "trigger": Aspect("Trigger"),
    "operator": Aspect("Operator"),
    "technology": Aspect("Technology"),
    "cell": Aspect("Cell"),
    "signal_dbm": Aspect("Signal, dBm", (-100, -90, -80)),
    "setup_s": Aspect("Set-up time, s", (2, 5, 10, 20)),
    "hdop": Aspect("HDOP", (1, 2, 5, 10)),
    "position_error_m": Aspect("Position error, m", (15, 40, 150)),  # annex VI's two limits, and the MSD's trust
    "heading_error_deg": Aspect("Heading error, degrees", (15, 45, 90)),
}


def breakdown(calls: Sequence[Result]) -> dict[str, list[dict[str, Any]]]:
    """Each aspect's groups hold every call once. Those without an order of their own have the most failures first."""
    return {column: _groups(calls, column, aspect) for column, aspect in ASPECTS.items()}


def _groups(calls: Sequence[Result], column: str, aspect: Aspect) -> list[dict[str, Any]]:
    members: dict[tuple[int, str], list[Result]] = defaultdict(list)
    for call in calls:
        members[aspect.group_of(getattr(call, column))].append(call)
    ranked = []
    for (place, name), group in members.items():
        causes = Counter(call.failure for call in group if call.failure)
        failed = causes.total()
        row = {
            "value": name,
            "calls": len(group),
            "failed": failed,
            "failed_interval_95": [round(edge, 4) for edge in wilson_interval(failed, len(group))],
            "failures": dict(causes.most_common()),
        }
        ranked.append(((place, -failed, name), row))
    return [row for _, row in sorted(ranked, key=lambda pair: pair[0])]
