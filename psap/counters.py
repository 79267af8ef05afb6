"""What the PSAP has done since it started, for /metrics. Nothing here says who called, or who answered."""

import bisect
from collections import Counter

from psap.incidents import events
from psap.incidents.events import Entry
from psap.incidents.urgency import kind_of_msd

# 4 s is the aim of TS 26.267, and 20 s is T8.
MSD_LIMITS_S = (1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 20.0)


class Counters:
    """The lines' thread counts. Another may copy a counter at any time."""

    def __init__(self) -> None:
        self.calls: Counter[str] = Counter()
        """By source."""
        self.msds: Counter[tuple[str, str]] = Counter()
        """By mode and kind."""
        self.passed_on: Counter[tuple[str, str]] = Counter()
        """By purpose and result."""
        self.unattended = 0
        self.cleared_automatically = 0
        self.first_msds = [0] * (len(MSD_LIMITS_S) + 1)
        """By the first limit that each met. The last count is of those that met none."""
        self.first_msds_s = 0.0

    def count(self, entry: Entry) -> None:
        match entry.event:
            case events.CallBegan(source=source):
                self.calls[source] += 1
            case events.MsdAdded(msd=msd):
                self.msds[msd.mode, kind_of_msd(msd).label] += 1
            case events.Unattended():
                self.unattended += 1
            case events.ClearedAutomatically():
                self.cleared_automatically += 1

    def count_first_msd(self, after_s: float) -> None:
        self.first_msds[bisect.bisect_left(MSD_LIMITS_S, after_s)] += 1
        self.first_msds_s += after_s

    def count_passed_on(self, purpose: str, answered: bool) -> None:
        self.passed_on[purpose, "answered" if answered else "failed"] += 1
