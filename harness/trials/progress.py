"""What the engineer sees while a trial runs. It all goes to standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from harness.trials import journal
from harness.trials.failures import failure_seen_by_the_vehicle
from modem.host.reports import printable

# In a log, a simulation's calls and a wait's seconds are too many for a line each.
CALLS_LINE_S = 1.0
WAITING_LINE_S = 30.0


class Tally:
    """The calls so far, those of earlier runs included."""

    def __init__(self, planned: int, sees_both_ends: bool) -> None:
        self.numbers: set[int] = set()
        self.planned = planned
        self._sees_both_ends = sees_both_ends
        self._successes = 0
        self._last_failure = ""

    def add(self, entry: journal.Entry) -> None:
        self.numbers.add(entry["number"])
        if "failure_seen" in entry:
            cause = entry["failure_seen"]
        else:  # version 1 did not note it
            failure = failure_seen_by_the_vehicle(entry)
            cause = failure.cause if failure else None
        if cause:
            self._last_failure = f"; last failure: {cause}, in call {entry['number']} ({entry['case']})"
        else:
            self._successes += 1

    def __str__(self) -> str:
        done = len(self.numbers)
        if not done:
            return f"0 of {self.planned} calls"
        view = "" if self._sees_both_ends else " as the vehicle sees it"
        successes = f"{self._successes} succeeded ({100 * self._successes / done:.1f} %){view}"
        return printable(f"{done} of {self.planned} calls; {successes}{self._last_failure}")


Show = Callable[[str], None]
"""Shows the tally, and what the trial is doing now. That is empty after a call."""


@contextlib.contextmanager
def display(tally: Tally) -> Iterator[Show]:
    """A bar on a terminal, and otherwise a line now and then. The last tally stays in either."""
    try:
        if sys.stderr.isatty():
            with _bar(tally) as show:
                yield show
        else:
            yield _Lines(tally).show
    finally:
        print(tally, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _bar(tally: Tally) -> Iterator[Show]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    with Live(console=Console(stderr=True), transient=True) as live:

        def show(doing: str) -> None:
            bar = ProgressBar(tally.planned, len(tally.numbers), width=40)
            live.update(Group(bar, Text(f"\n{tally}\n{printable(doing)}")))

        show("")
        yield show


class _Lines:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._said_at = time.monotonic()

    def show(self, doing: str) -> None:
        now = time.monotonic()
        is_finished = len(self._tally.numbers) == self._tally.planned
        if now >= self._said_at + (WAITING_LINE_S if doing else CALLS_LINE_S) and not is_finished:
            self._said_at = now
            print(printable(doing) if doing else self._tally, file=sys.stderr, flush=True)
