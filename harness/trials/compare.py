"""Two trials side by side, from the calls in their reports. Every interval is a 95 % one."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from harness.statistics import difference_interval, quantile_interval, wilson_interval
from harness.trials import journal
from harness.trials.figures import LIMITS_S, known, timed
from harness.trials.results import Result
from modem.errors import EcallError
from modem.host.files import read_text

MAX_REPORT_BYTES = 2 << 30
ALL = "All"
NO_CLEAR_DIFFERENCE = "no clear difference"
HEADINGS = ["Figure", "First", "Second", "Second less first", "Outcome"]
KEY = (
    "Each figure has its 95 % interval in brackets, and then the calls that it is from. "
    "A ? stands where there are too few calls for an interval's end."
)
_QUANTILES = {"median": 0.5, "95th percentile": 0.95}
_SPREADS = {
    "msd_s": ("Time to the MSD", "s"),
    "connect_to_voice_s": ("Until both can talk", "s"),
    "setup_s": ("Set-up time", "s"),
    "position_error_m": ("Position error", "m"),
}


@dataclass(frozen=True)
class Trial:
    """One side of a comparison."""

    folder: str
    name: str
    setting: str
    tables: str
    calls: list[Result]

    def calls_in(self, case: str) -> list[Result]:
        return [call for call in self.calls if call.case == case]


def read_trial(folder: Path) -> Trial:
    journal.read_header(folder)
    path = folder / "report.json"
    advice = f"make it with: ecall trial report {folder}"
    if not path.exists():
        raise EcallError(f"{folder} has no report yet; {advice}")
    columns = {column.name for column in fields(Result)}
    try:
        report = json.loads(read_text(path, MAX_REPORT_BYTES))
        calls = [Result(**{key: row[key] for key in columns & row.keys()}) for row in report["call_results"]]
        trial = Trial(str(folder), report["name"], report["setting"], report["tables"], calls)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise EcallError(f"{path} is damaged; {advice}") from None
    is_current = sum(call.number is not None for call in calls) == sum(1 for _ in journal.finished_entries(folder))
    if not is_current or "bases" not in report:
        raise EcallError(f"{path} is older than the trial's log or than this ecall-modem; {advice}")
    return trial


def comparison(first: Trial, second: Trial) -> dict[str, Any]:
    """All the calls, and then each case that both have."""
    cases = [list(dict.fromkeys(call.case for call in trial.calls)) for trial in (first, second)]
    shared = [case for case in cases[0] if case in cases[1]]
    groups = [{"name": ALL, "figures": _figures(first.calls, second.calls)}]
    if len(cases[0]) > 1 or len(cases[1]) > 1:
        groups += [{"name": case, "figures": _figures(first.calls_in(case), second.calls_in(case))} for case in shared]
    trials = [
        {"folder": trial.folder, "name": trial.name, "setting": trial.setting, "tables": trial.tables}
        | {"calls": len(trial.calls), "cases_of_its_own": [case for case in own if case not in shared]}
        for trial, own in zip((first, second), cases, strict=True)
    ]
    return {"trials": trials, "remarks": _remarks(first, second, cases[0] != cases[1]), "cases": groups}


def _remarks(first: Trial, second: Trial, cases_differ: bool) -> list[str]:
    remarks = []
    if first.setting != second.setting:
        remarks.append(f"The settings differ: {first.setting} and {second.setting}.")
    if cases_differ:
        remarks.append("The cases differ, so All does not compare like with like.")
    if {call.step for call in first.calls} != {call.step for call in second.calls}:
        remarks.append("The steps differ.")
    return remarks


def _figures(first: Sequence[Result], second: Sequence[Result]) -> list[dict[str, Any]]:
    sides = (first, second)
    rows = [_share("Success rate", [(sum(not call.failure for call in calls), len(calls)) for calls in sides])]
    for limit_s in LIMITS_S:
        counts = [(sum(s <= limit_s for s in known(timed(calls), "msd_s")), len(timed(calls))) for calls in sides]
        rows.append(_share(f"MSD within {limit_s} s", counts))
    for column, (title, unit) in _SPREADS.items():
        among = [timed(calls) if column in ("msd_s", "connect_to_voice_s") else calls for calls in sides]
        if any(known(calls, column) for calls in among):
            rows += [_quantile(f"{title}, {name}", unit, column, among, share) for name, share in _QUANTILES.items()]
    return rows


def _share(title: str, counts: list[tuple[int, int]]) -> dict[str, Any]:
    sides = []
    for hits, total in counts:
        interval = [round(100 * edge, 1) for edge in wilson_interval(hits, total)]
        value = round(100 * hits / total, 1) if total else None
        sides.append({"value": value, "interval_95": interval, "calls": hits, "out_of": total})
    low, high = difference_interval(counts[0], counts[1])
    row = _row(title, "%", sides, "second" if low > 0 else "first" if high < 0 else None)
    return {**row, "difference_interval_95": [round(100 * low, 1), round(100 * high, 1)]}


def _quantile(title: str, unit: str, column: str, among: list[Sequence[Result]], share: float) -> dict[str, Any]:
    """Less is better, and the difference is clear only where the two intervals do not meet."""
    sides = []
    intervals = []
    for calls in among:
        values = known(calls, column)
        intervals.append(quantile_interval(values, share))
        value = round(float(np.quantile(values, share)), 3) if values else None
        sides.append({"value": value, "interval_95": list(intervals[-1]), "calls": len(values), "out_of": len(calls)})
    better = None
    if _lies_below(intervals[0], intervals[1]):
        better = "first"
    elif _lies_below(intervals[1], intervals[0]):
        better = "second"
    return {**_row(title, unit, sides, better), "difference_interval_95": None}


def _lies_below(one: tuple[float | None, float | None], other: tuple[float | None, float | None]) -> bool:
    return one[1] is not None and other[0] is not None and one[1] < other[0]


def _row(title: str, unit: str, sides: list[dict[str, Any]], better: str | None) -> dict[str, Any]:
    first, second = sides
    difference = None
    if first["value"] is not None and second["value"] is not None:
        difference = round(second["value"] - first["value"], 3)
    return {"figure": title, "unit": unit, "first": first, "second": second, "difference": difference, "better": better}


def cells(row: dict[str, Any]) -> list[str]:
    """A figure for people: its title, each side, the difference, and what follows from it."""
    difference = "\u2013" if row["difference"] is None else f"{row['difference']:+.4g}"
    if row["difference_interval_95"] and row["difference"] is not None:
        difference += " ({:+.4g} to {:+.4g})".format(*row["difference_interval_95"])
    outcome = f"the {row['better']} is better" if row["better"] else NO_CLEAR_DIFFERENCE
    return [f"{row['figure']}, {row['unit']}", _side(row["first"]), _side(row["second"]), difference, outcome]


def _side(side: dict[str, Any]) -> str:
    base = f"{side['calls']} of {side['out_of']}"
    if side["value"] is None:
        return f"\u2013; {base}"
    low, high = ("?" if edge is None else f"{edge:.4g}" for edge in side["interval_95"])
    return f"{side['value']:.4g} ({low} to {high}); {base}"
