"""Writes a trial's report: report.html, with report.json, calls.csv and junit.xml beside it."""

import contextlib
import json
import time
from collections import defaultdict
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

from harness import junit
from harness.tetra.coverage import site_coverage
from harness.trials import foreign, journal
from harness.trials.breakdown import breakdown
from harness.trials.criteria import verdicts
from harness.trials.figures import summary
from harness.trials.page import page
from harness.trials.plan import Case
from harness.trials.results import Result, Results, collect
from modem.errors import EcallError
from modem.host.files import text_output, write_durably
from modem.host.sheets import write_sheet
from modem.version import VERSION
from psap.incidents.times import iso_time
from psap.store.database import Store

REPORT_VERSION = 1

WRITTEN = ("calls.csv", "report.json", "report.html", "junit.xml", journal.HEADER, journal.VEHICLE_LOG)


def write_report(folder: Path, psap_data: Path | None = None, junit_path: Path | None = None) -> dict[str, Any]:
    """Returns report.json's content, without its list of calls."""
    header = journal.read_header(folder)
    folder = folder.resolve()
    results = _results(folder, header, psap_data or folder / journal.PSAP_STORE)
    figures = _figures(header, results)
    with text_output(folder / "calls.csv", "utf-8-sig") as sheet:
        write_sheet(sheet, [column.name for column in fields(Result)], map(astuple, results.calls))
    _write_json(folder / "report.json", figures, results.calls)
    write_durably(folder / "report.html", page(figures, results), 0o644)
    suites = [_junit_suite(case) for case in figures["cases"]]
    junit.write_junit(junit_path or folder / "junit.xml", figures["name"], suites)
    return figures


def _results(folder: Path, header: journal.Header, psap_data: Path) -> Results:
    with contextlib.closing(Store(psap_data.resolve(), read_only=True)) as store:
        try:
            if header.setting == foreign.SETTING:
                return foreign.collect(folder, store)
            return collect(folder, header, store)
        except (KeyError, TypeError, IndexError) as error:
            raise EcallError(f"{folder / journal.VEHICLE_LOG} is damaged: {error!r}") from None


def _write_json(path: Path, figures: dict[str, Any], calls: list[Result]) -> None:
    """One line for each call, written one by one, since there may be a million."""
    with text_output(path) as stream:
        stream.write(json.dumps(figures, indent=1).removesuffix("\n}") + ',\n "call_results": [')
        for index, call in enumerate(calls):
            stream.write(f"{',' if index else ''}\n  {json.dumps(asdict(call))}")
        stream.write("\n ]\n}\n")


def _figures(header: journal.Header, results: Results) -> dict[str, Any]:
    plan = header.plan
    calls_by_case = defaultdict(list)
    for call in results.calls:
        calls_by_case[call.case].append(call)
    cases = [_case_figures(header, case, calls_by_case[case.name], results) for case in plan.case]
    return {
        "version": REPORT_VERSION,
        "name": plan.name,
        "begun": header.begun,
        "software": header.software,
        "reported": iso_time(time.time()),
        "reported_by": VERSION,
        "seed": plan.seed,
        "plan": journal.as_table(plan),
        "setting": header.setting,
        "tables": header.tables,
        "tables_proved": header.tables_proved,
        "passed": all(verdict["passed"] for case in cases for verdict in case["criteria"]),
        **summary(results.calls),
        "breakdown": breakdown(results.calls),
        "psap_clock_ahead_s": None if results.clock_offset_s is None else round(results.clock_offset_s, 2),
        "unrelated_psap_calls": results.unrelated_psap_calls,
        "cases": cases,
    }


def _case_figures(header: journal.Header, case: Case, calls: list[Result], results: Results) -> dict[str, Any]:
    plan = header.plan
    finished = sum(call.number is not None for call in calls)
    has_a_simulated_line = header.setting not in ("field", foreign.SETTING)
    figures: dict[str, Any] = {
        "name": case.name,
        "site": case.site,
        "altitude_m": case.altitude_m,
        "notes": case.notes,
        "line": journal.as_table(case.line or plan.line) if has_a_simulated_line else None,
        "planned": finished if header.setting == foreign.SETTING else plan.calls_in(case),  # its list is the plan
        **summary(calls),
    }
    figures["criteria"] = verdicts(figures, plan.criteria, finished)
    figures["fading"] = [
        {"direction": direction, "tone_hz": hz, "duration_s": fades.duration_s, **fades.at_fade_level()}
        for (name, direction, hz), fades in sorted(results.fades.items())
        if name == case.name
    ]
    figures["tetra"] = site_coverage(case.tetra_iq, case.tetra_rate_hz) if case.tetra_iq else None
    return figures


def _junit_suite(case: dict[str, Any]) -> junit.Suite:
    tests = [
        junit.Case(case["name"], check["criterion"], None if check["passed"] else check["text"])
        for check in case["criteria"]
    ]
    return junit.Suite(case["name"], tests)
