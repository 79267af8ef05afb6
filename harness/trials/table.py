"""The report's main table: a row for each figure, and a column for all the calls and for each case."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from harness.trials.figures import LIMITS_S

# So many fit across A4.
MOST_COLUMNS = 7
_SPREADS = {
    "connect_to_msd_s": "Time to the MSD, s",
    "connect_to_voice_s": "Until both can talk, s",
    "voice_blocked_s": "Voice blocked in the vehicle, s",
    "psap_voice_blocked_s": "Voice blocked at the PSAP, s",
    "setup_s": "Set-up time, s",
    "resend_s": "From a request to the new MSD, s",
    "call_back_s": "From hanging up to the call-back, s",
    "redial_s": "From a drop to the redial's answer, s",
    "position_error_m": "Position error, m",
    "heading_error_deg": "Heading error, degrees",
    "hdop": "HDOP",
}
_PERCENTILES = {"p50": "median", "p95": "95th percentile", "max": "maximum"}

Figures = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    value: object
    base: str = ""
    """What it is out of."""


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[Cell]
    is_part: bool = False
    """Of the figure above it."""


@dataclass(frozen=True)
class Table:
    headings: list[str]
    passed: list[bool]
    rows: list[Row]


def tables(figures: Figures) -> list[Table]:
    cases = figures["cases"]
    columns = [{**case, "passed": all(check["passed"] for check in case["criteria"])} for case in cases]
    if len(cases) > 1:
        columns.insert(0, {**figures, "name": "All"})
    groups = [columns[first : first + MOST_COLUMNS] for first in range(0, len(columns), MOST_COLUMNS)]
    return [
        Table([each["name"] for each in group], [each["passed"] for each in group], list(_rows(figures, group)))
        for group in groups
    ]


def percent(share: float | None) -> str | None:
    """Only all and none are shown as 100 and 0."""
    if share is None:
        return None
    digits = 1
    while 0 < share < 1 and round(100 * share, digits) in (0, 100):
        digits += 1
    return f"{100 * share:.{digits}f} %"


def interval(edges: list[float]) -> str:
    return f"{100 * edges[0]:.1f} to {100 * edges[1]:.1f} %"


def _rows(whole: Figures, columns: list[Figures]) -> Iterator[Row]:
    yield Row("Calls", [Cell(each["calls"]) for each in columns])
    yield Row("Success rate", _shares(columns, "success_rate"))
    intervals = [Cell(interval(each["success_interval_95"])) for each in columns]
    yield Row("95 % interval (Wilson)", intervals, is_part=True)
    yield Row("Wrong MSDs", [Cell(each["wrong"]) for each in columns])
    if whole["timed_calls"] != whole["calls"]:
        label = "Timed calls: without tone calls and those that only the PSAP saw"
        yield Row(label, [Cell(each["timed_calls"]) for each in columns])
    for limit_s in LIMITS_S:
        yield Row(f"MSD within {limit_s} s", _shares(columns, f"within_{limit_s}_s"))
    for name, label in _SPREADS.items():
        if not whole["bases"][name]["calls"]:
            continue
        yield Row(label, [Cell("", f"from {_base(each, name)}") for each in columns])
        for key, words in _PERCENTILES.items():
            yield Row(words, [Cell(each[name][key]) for each in columns], is_part=True)
    for name in whole["heero"]:
        yield Row(f"HeERO {name}", [Cell(each["heero"][name], _base(each, name)) for each in columns])
    name = "raw_bit_error_rate"
    yield Row("Raw bit error rate", [Cell(each[name], f"from {_base(each, name)}") for each in columns])


def _shares(columns: list[Figures], name: str) -> list[Cell]:
    return [Cell(percent(each[name]), _base(each, name)) for each in columns]


def _base(figures: Figures, name: str) -> str:
    base = figures["bases"][name]
    return f"{base['calls']} of {base['out_of']}"
