"""Measurements from the source papers, repeated here. Each study is a function from a Setup to Findings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from harness.channel.fading import Fading
from harness.parallel import Workers
from modem.fec.tables import CodeTables

Job = TypeVar("Job")
Result = TypeVar("Result")

# Name: (module, function, what it measures).
STUDIES = {
    "sync": ("sync", "run", "Preamble detection against SNR for each AMR mode (Li, figure 41)."),
    "ber": ("ber", "run", "Raw bit error rate per codec, and against SNR with fading (Li, figure 32)."),
    "proposals": ("proposals", "run", "Whether Li's non-standard proposals help."),
    "toa-bound": ("gsm_toa", "bound", "GSM time of arrival against the Cramer-Rao bound (Gimenez)."),
    "toa-debris": ("gsm_toa", "debris", "Its bias under debris, and the position error that follows (Gimenez)."),
    "music": ("borsodi", "music", "Resolving two paths 50 ns apart (Borsodi)."),
    "hdop": ("borsodi", "geometry", "Dilution of precision and conditioning (Borsodi, table 4.1)."),
    "three-ray": ("borsodi", "three_ray", "Position error on three-ray channels (Borsodi)."),
    "streets": ("streets", "run", "One station or three, in a street grid (Al-bawri and Al-Dhanny)."),
    "location": ("location", "run", "The position estimator against its bound, its ellipse, and a late station."),
}


@dataclass(frozen=True)
class Setup:
    tables: CodeTables
    seed: int = 1
    trials: int | None = None
    """Per point; by default the study's own number."""
    workers: Workers = Workers()  # noqa: RUF009
    fading: Fading | None = None
    progress: Callable[[Iterable[Any], int], Iterator[Any]] = lambda items, total: iter(items)

    def map(self, function: Callable[[Job], Result], jobs: Sequence[Job], batch_size: int = 10) -> list[Result]:
        return list(self.progress(self.workers.map(function, jobs, batch_size), len(jobs)))


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Findings:
    tables: Sequence[Table]
    discussion: str
    """The method, and why our figures and the paper's may differ."""
    figure: Any


def crossing(levels: Sequence[float], values: Sequence[float], target: float) -> float | None:
    """The level from which rising values stay at or above the target; None if that is outside the range."""
    below = [index for index, value in enumerate(values) if value < target]
    if not below or below[-1] == len(values) - 1:
        return None
    at = below[-1]
    share = (target - values[at]) / (values[at + 1] - values[at])
    return round(float(levels[at] + share * (levels[at + 1] - levels[at])), 1)
