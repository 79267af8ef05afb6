"""The trial report as one self-contained HTML page."""

import json
from typing import Any

from harness.pages import render
from harness.trials import journal
from harness.trials.breakdown import ASPECTS, UNKNOWN
from harness.trials.plots import fading_plots, overview_plots
from harness.trials.results import Results
from harness.trials.table import interval, percent, tables

MAX_LISTED_FAILURES = 1000
MAX_LISTED_GROUPS = 20
# Less is only the time between one end's answering and the other's noticing it.
NOTABLE_CLOCK_S = 1.0
_SETTINGS = {
    "simulation": "Simulated: no module, network or road was involved. The positions are made up, "
    "and the calls' times count on from the trial's start as if each had taken its real time.",
    "rig": "On the rig: the real services, with emulated modules, an emulated GNSS receiver and a simulated line.",
    "sip-rig": "On the rig: the real services, in-band over SIP, with an emulated GNSS receiver and a simulated line.",
    "ng-rig": "On the rig: the real services, by NG-eCall, with an emulated GNSS receiver and a simulated line.",
    "foreign": "Another maker's IVS, seen from our PSAP alone. Places are the MSDs' own, and voice is the operator's.",
    "field": "In the field, through the IVS and PSAP services.",
}

Rows = list[list[object]]


def page(figures: dict[str, Any], results: Results) -> str:
    failed = sorted((call for call in results.calls if call.failure), key=lambda call: call.failure or "")
    known = {column: groups for column, groups in figures["breakdown"].items() if _says_something(groups)}
    return render(
        "trial.html",
        figures=figures,
        remarks=_remarks(figures, results),
        tables=tables(figures),
        case_rows=_case_rows(figures),
        overview=overview_plots(results.calls),
        breakdowns={ASPECTS[column].title: _breakdown_rows(groups) for column, groups in known.items()},
        unknown_aspects=[aspect.title.partition(",")[0] for column, aspect in ASPECTS.items() if column not in known],
        failed_calls=failed[:MAX_LISTED_FAILURES],
        failed_count=len(failed),
        fading_rows=_fading_rows(figures),
        fading_plots=fading_plots(results),
        tetra_rows=_tetra_rows(figures),
        plan=json.dumps(figures["plan"], ensure_ascii=False),
    )


def _says_something(groups: list[dict[str, Any]]) -> bool:
    return any(group["value"] != UNKNOWN for group in groups)


def _breakdown_rows(groups: list[dict[str, Any]]) -> Rows:
    rows: Rows = []
    for group in groups[:MAX_LISTED_GROUPS]:
        failed = f"{group['failed']} of {group['calls']}"
        rate = f"{percent(group['failed'] / group['calls'])} ({interval(group['failed_interval_95'])})"
        causes = "; ".join(f"{cause}: {count}" for cause, count in group["failures"].items())
        rows.append([group["value"], failed, rate, causes or None])
    if rest := groups[MAX_LISTED_GROUPS:]:
        failed = f"{sum(group['failed'] for group in rest)} of {sum(group['calls'] for group in rest)}"
        rows.append([f"{len(rest)} more", failed, None, "see report.json"])
    return rows


def _case_rows(figures: dict[str, Any]) -> Rows:
    rows: Rows = []
    for case in figures["cases"]:
        line = ", ".join(f"{key} {value}" for key, value in (case["line"] or {}).items())
        rows.append([case["name"], case["site"] or None, case["altitude_m"], line or None, case["notes"] or None])
    return rows


def _fading_rows(figures: dict[str, Any]) -> Rows:
    keys = ("direction", "tone_hz", "duration_s", "probability", "lcr_per_s", "afd_ms", "longest_fade_ms")
    return [[case["name"], *(tone[key] for key in keys)] for case in figures["cases"] for tone in case["fading"]]


def _tetra_rows(figures: dict[str, Any]) -> Rows:
    keys = ("mcc", "mnc", "colour_code", "offset_hz", "level_dbfs", "evm_percent", "block_error_rate")
    rows: Rows = []
    for case in figures["cases"]:
        if not case["tetra"]:
            continue
        cells = case["tetra"]["cells"]
        rows += [[case["name"], "covered", *(cell[key] for key in keys)] for cell in cells]
        if not cells:
            rows.append([case["name"], case["tetra"]["error"] or "no cell heard"])
    return rows


def _remarks(figures: dict[str, Any], results: Results) -> list[str]:
    proof = {True: "proved", False: "not proved", None: "not known to be proved"}[figures["tables_proved"]]
    remarks = [_SETTINGS[figures["setting"]], f"Code tables: {figures['tables']}, {proof} by a recording."]
    if figures["setting"] == journal.SIMULATION and not figures["begun"]:
        remarks.append("This folder does not say when the trial began, so its dates mean nothing.")
    ahead_s = figures["psap_clock_ahead_s"]
    if ahead_s is None and figures["setting"] != "foreign":
        remarks.append("The two logs have no call in common.")
    elif abs(ahead_s or 0) >= NOTABLE_CLOCK_S:
        remarks.append(f"The PSAP's clock was {ahead_s:g} s ahead.")
    if unrelated := figures["unrelated_psap_calls"]:
        remarks.append(f"{unrelated} calls in the PSAP's store are from other times, and are left out.")
    if results.route_is_ambiguous:
        remarks.append("The route is not used: it is matched by the time of day, and the calls span more than a day.")
    return remarks
