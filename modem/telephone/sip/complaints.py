"""Counts what was refused, so that a flood makes a few lines of the log and no more."""

from collections import Counter

from modem.host.reports import Report

REPORT_S = 5.0
MAX_KINDS = 3


class Complaints:
    """The first is reported at once, and later ones every few seconds."""

    def __init__(self, name: str, singular: str, plural: str) -> None:
        self._name = name
        self._singular = singular
        self._plural = plural
        self._counts: Counter[str] = Counter()
        self._report_at = 0.0

    def add(self, text: str) -> None:
        if text not in self._counts and len(self._counts) >= MAX_KINDS:
            text = "for other reasons"
        self._counts[text] += 1

    def reports(self, now: float) -> list[Report]:
        if not self._counts or now < self._report_at:
            return []
        self._report_at = now + REPORT_S
        reports = []
        for text, count in self._counts.items():
            reports.append(Report(self._name, f"{count} {self._singular if count == 1 else self._plural}: {text}"))
        self._counts.clear()
        return reports
