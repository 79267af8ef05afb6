"""The trial report as one self-contained HTML page."""

import json
from typing import Any

import numpy as np

from harness.pages import data_uri, render
from harness.plotting import literal, new_figure, png_bytes
from harness.trials.fading_plot import fading_figure
from harness.trials.results import LIMITS_S, VOICE_TIMES, Result, Results

MAX_LISTED_FAILURES = 1000
# Less is only the time between one end's answering and the other's noticing it.
NOTABLE_CLOCK_S = 1.0
_SETTINGS = {
    "simulation": "Simulated: no module, network or road was involved, and the positions are made up.",
    "rig": "On the rig: the real services, with emulated modules, an emulated GNSS receiver and a simulated line.",
    "sip-rig": "On the rig: the real services, in-band over SIP, with an emulated GNSS receiver and a simulated line.",
    "ng-rig": "On the rig: the real services, by NG-eCall, with an emulated GNSS receiver and a simulated line.",
    "foreign": "Another maker's IVS, seen from our PSAP alone. Places are the MSDs' own, and voice is the operator's.",
    "field": "In the field, through the IVS and PSAP services.",
}


def _image(figure: Any) -> str:
    return data_uri(png_bytes(figure), "image/png")


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f} %"


def _side_by_side(figures: dict[str, Any]) -> tuple[list[str], list[list[object]]]:
    columns = [*figures["cases"], figures]
    rows: dict[str, Any] = {
        "Site": lambda case: case.get("site"),
        "Altitude, m": lambda case: case.get("altitude_m"),
        "Line": lambda case: ", ".join(f"{key} {value}" for key, value in (case.get("line") or {}).items()),
        "Calls": lambda case: case["calls"],
        "Success rate": lambda case: _percent(case["success_rate"]),
        "95 % interval (Wilson)": lambda case: " to ".join(str(_percent(edge)) for edge in case["success_interval_95"]),
        "Wrong MSDs": lambda case: case["wrong"],
        **{f"MSD within {s} s": lambda case, s=s: _percent(case[f"within_{s}_s"]) for s in LIMITS_S},
        **{
            f"Time to MSD, {key}, s": lambda case, key=key: case["connect_to_msd_s"][key]
            for key in ("p50", "p95", "max")
        },
        **{
            f"{label}, {key}, s": lambda case, name=name, key=key: case[name][key]
            for name, label in VOICE_TIMES.items()
            for key in ("p50", "p95")
        },
        **{f"HeERO {name}": lambda case, name=name: case["heero"][name] for name in figures["heero"]},
        "Raw bit error rate": lambda case: case["raw_bit_error_rate"],
        "Notes": lambda case: case.get("notes"),
    }
    headings = ["", *(case["name"] for case in figures["cases"]), "All"]
    return headings, [[label, *map(value, columns)] for label, value in rows.items()]


def _overview(figures: dict[str, Any], calls: list[Result]) -> str:
    figure, (times, blocked, track) = new_figure(1, 3, (13, 4.2))
    for case in figures["cases"]:
        own = [call for call in calls if call.case == case["name"]]
        own = [call for call in own if call.step.startswith("msd")] or own
        for axis, name in ((times, "msd_s"), (blocked, "voice_blocked_s")):
            values = np.sort([getattr(call, name) for call in own if getattr(call, name) is not None])
            shares = 100 * np.arange(len(values) + 1) / max(len(own), 1)
            axis.step(
                [0, *values, values.max(initial=22)], [*shares, shares[-1]], where="post", label=literal(case["name"])
            )
    for limit_s in LIMITS_S:
        times.axvline(limit_s, color="k", linestyle="--", linewidth=0.8)
    times.set(xlabel="seconds to the MSD (limits: 4 and 20 s)", ylabel="% of calls", ylim=(0, 102))
    figure.legend(*times.get_legend_handles_labels(), loc="outside lower left", ncols=6)
    blocked.set(xlabel="seconds for which voice is blocked", ylim=(0, 102))
    placed = [call for call in calls if call.latitude_deg is not None]
    outcomes = {
        "within 4 s": ("#146c3b", ".", [c for c in placed if not c.failure and (c.msd_s or 0) <= LIMITS_S[0]]),
        "later": ("#e69f00", "^", [c for c in placed if not c.failure and (c.msd_s or 0) > LIMITS_S[0]]),
        "failed": ("#b3261e", "x", [c for c in placed if c.failure]),
    }
    for label, (colour, marker, some) in outcomes.items():
        track.plot([c.longitude_deg for c in some], [c.latitude_deg for c in some], marker, color=colour, label=label)
    track.set(xlabel="longitude", ylabel="latitude", title="" if placed else "no positions")
    track.set_aspect(1 / max(np.cos(np.radians(placed[0].latitude_deg or 0)), 0.1) if placed else 1, "datalim")
    track.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return _image(figure)


def _fading_rows(figures: dict[str, Any]) -> list[list[object]]:
    keys = ("direction", "tone_hz", "duration_s", "probability", "lcr_per_s", "afd_ms", "longest_fade_ms")
    return [[case["name"], *(tone[key] for key in keys)] for case in figures["cases"] for tone in case["fading"]]


def _fading_plots(results: Results) -> dict[str, str]:
    curves: dict[str, dict[str, Any]] = {}
    for (case, direction, hz), fades in sorted(results.fades.items()):
        curves.setdefault(case, {})[f"{direction}, {hz} Hz"] = fades
    return {case: _image(fading_figure(case, each)) for case, each in curves.items()}


def _tetra_rows(figures: dict[str, Any]) -> list[list[object]]:
    keys = ("mcc", "mnc", "colour_code", "offset_hz", "level_dbfs", "evm_percent", "block_error_rate")
    rows: list[list[object]] = []
    for case in figures["cases"]:
        if not case["tetra"]:
            continue
        cells = case["tetra"]["cells"]
        rows += [[case["name"], "covered", *(cell[key] for key in keys)] for cell in cells]
        if not cells:
            rows.append([case["name"], case["tetra"]["error"] or "no cell heard"])
    return rows


def _remarks(figures: dict[str, Any]) -> list[str]:
    proof = {True: "proved", False: "not proved", None: "not known to be proved"}[figures["tables_proved"]]
    remarks = [_SETTINGS[figures["setting"]], f"Code tables: {figures['tables']}, {proof} by a recording."]
    ahead_s = figures["psap_clock_ahead_s"]
    if ahead_s is None and figures["setting"] != "foreign":
        remarks.append("The two logs have no call in common.")
    elif abs(ahead_s or 0) >= NOTABLE_CLOCK_S:
        remarks.append(f"The PSAP's clock was {ahead_s:g} s ahead.")
    unrelated = figures["unrelated_psap_calls"]
    if unrelated:
        remarks.append(f"{unrelated} calls in the PSAP's store are from other times, and are left out.")
    return remarks


def page(figures: dict[str, Any], results: Results) -> str:
    failed = sorted((call for call in results.calls if call.failure), key=lambda call: call.failure or "")
    return render(
        "trial.html",
        figures=figures,
        remarks=_remarks(figures),
        side_by_side=_side_by_side(figures),
        overview=_overview(figures, results.calls),
        failed_calls=failed[:MAX_LISTED_FAILURES],
        fading_rows=_fading_rows(figures),
        fading_plots=_fading_plots(results),
        tetra_rows=_tetra_rows(figures),
        plan=json.dumps(figures["plan"], indent=1, ensure_ascii=False),
    )
