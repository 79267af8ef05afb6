"""Writes a trial's report: report.html, with report.json, calls.csv and junit.xml beside it."""

import contextlib
import json
import time
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

from harness.junit import Case, Suite, write_junit
from harness.tetra.coverage import site_coverage
from harness.trials import foreign, journal
from harness.trials.page import page
from harness.trials.plan import Plan
from harness.trials.results import Result, Results, collect, summary, verdicts
from modem.errors import EcallError
from modem.host.files import text_output, write_durably
from modem.host.sheets import write_sheet
from modem.version import VERSION
from psap.incidents.times import iso_time
from psap.store.database import Store

REPORT_VERSION = 1

WRITTEN = ("calls.csv", "report.json", "report.html", "junit.xml", journal.HEADER, journal.VEHICLE_LOG)


def write_report(folder: Path, psap_data: Path | None = None, junit: Path | None = None) -> dict[str, Any]:
    """Returns report.json's content, without its list of calls."""
    folder, header = folder.resolve(), journal.read_header(folder)
    with contextlib.closing(Store((psap_data or folder / journal.PSAP_STORE).resolve(), read_only=True)) as store:
        try:
            results = (foreign.collect if header["setting"] == foreign.SETTING else collect)(folder, store)
        except (KeyError, TypeError, IndexError) as error:
            raise EcallError(f"{folder / journal.VEHICLE_LOG} is damaged: {error!r}") from None
    figures = _figures(header, results)
    with text_output(folder / "calls.csv", "utf-8-sig") as sheet:
        write_sheet(sheet, [column.name for column in fields(Result)], map(astuple, results.calls))
    with text_output(folder / "report.json") as stream:
        stream.write(json.dumps(figures, indent=1).removesuffix("\n}") + ',\n "call_results": [')
        stream.writelines(f"{',' * bool(n)}\n  {json.dumps(asdict(call))}" for n, call in enumerate(results.calls))
        stream.write("\n ]\n}\n")
    write_durably(folder / "report.html", page(figures, results), 0o644)
    write_junit(junit or folder / "junit.xml", figures["name"], [_junit_suite(case) for case in figures["cases"]])
    return figures


def _figures(header: dict[str, Any], results: Results) -> dict[str, Any]:
    plan: Plan = header["plan"]
    cases = []
    for case in plan.case:
        planned = plan.calls_in(case)
        calls = [call for call in results.calls if call.case == case.name]
        figures: dict[str, Any] = {
            "name": case.name,
            "site": case.site,
            "altitude_m": case.altitude_m,
            "notes": case.notes,
            "line": journal.as_table(case.line or plan.line)
            if header["setting"] not in ("field", foreign.SETTING)
            else None,
        }
        if header["setting"] == foreign.SETTING:  # the list is the plan
            planned = sum(call.number is not None for call in calls)
        figures |= {"planned": planned, **summary(calls)}
        complete = sum(call.number is not None for call in calls) >= planned
        figures["criteria"] = verdicts(figures, plan.criteria, complete)
        figures["fading"] = [
            {"direction": direction, "tone_hz": hz, "duration_s": fades.duration_s, **fades.at_fade_level()}
            for (name, direction, hz), fades in sorted(results.fades.items())
            if name == case.name
        ]
        figures["tetra"] = site_coverage(case.tetra_iq, case.tetra_rate_hz) if case.tetra_iq else None
        cases.append(figures)
    return {
        "version": REPORT_VERSION,
        "name": plan.name,
        "begun": header["begun"],
        "software": header["software"],
        "reported": iso_time(time.time()),
        "reported_by": VERSION,
        "seed": plan.seed,
        "plan": journal.as_table(plan),
        "setting": header["setting"],
        "tables": header["tables"],
        "tables_proved": header["tables_proved"],
        "passed": all(verdict["passed"] for case in cases for verdict in case["criteria"]),
        **summary(results.calls),
        "psap_clock_ahead_s": None if results.clock_offset_s is None else round(results.clock_offset_s, 2),
        "unrelated_psap_calls": results.unrelated_psap_calls,
        "cases": cases,
    }


def _junit_suite(case: dict[str, Any]) -> Suite:
    cases = []
    for check in case["criteria"]:
        failure = None if check["passed"] else f"{check['value']} against {check['limit']}"
        cases.append(Case(case["name"], check["criterion"], failure))
    return Suite(case["name"], cases)
