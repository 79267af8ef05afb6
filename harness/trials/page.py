"""The trial report as one self-contained HTML page."""

import base64
import html
import json
from typing import Any
from urllib.parse import quote

import numpy as np

from harness.markup import Markup, document, table, tag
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


def _image(figure: Any, description: str) -> Markup:
    data = base64.b64encode(png_bytes(figure)).decode()
    return Markup(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">')


def _verdict(passed: bool) -> Markup:
    return tag("span", "passed" if passed else "FAILED", class_="passed" if passed else "failed")


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f} %"


def _side_by_side(figures: dict[str, Any]) -> Markup:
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
    return table(headings, ([label, *map(value, columns)] for label, value in rows.items()))


def _overview(figures: dict[str, Any], calls: list[Result]) -> Markup:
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
    return _image(figure, "Time to the MSD, voice blocking, and the track coloured by outcome")


def _failures(figures: dict[str, Any], calls: list[Result]) -> list[Markup]:
    def link(path: str | None) -> Markup | None:
        return tag("a", path, href=f"./{quote(path)}") if path else None

    failed = sorted((call for call in calls if call.failure), key=lambda call: call.failure or "")
    if not failed:
        return [tag("p", "None.")]
    rows = (
        [
            call.failure,
            call.number,
            call.case,
            call.step,
            call.time_utc,
            link(call.psap_recording),
            link(call.vehicle_recording),
        ]
        for call in failed[:MAX_LISTED_FAILURES]
    )
    return [
        table(["Cause", "Calls"], figures["failures"].items()),
        tag(
            "p",
            "Replay a recording with ",
            tag("code", "ecall decode FILE --plot out.png"),
            ". calls.csv has every call.",
        ),
        table(["Cause", "Call", "Case", "Step", "Time", "PSAP's recording", "Vehicle's recording"], rows),
    ]


def _fading(figures: dict[str, Any], results: Results) -> list[Markup]:
    keys = ("direction", "tone_hz", "duration_s", "probability", "lcr_per_s", "afd_ms", "longest_fade_ms")
    rows = [[case["name"], *(tone[key] for key in keys)] for case in figures["cases"] for tone in case["fading"]]
    headings = ["Case", "Direction", "Hz", "Seconds", "P(below)", "Crossings/s", "Average fade, ms", "Longest, ms"]
    parts = [tag("h2", "Fading at -10 dB"), table(headings, rows)] if rows else []
    for case in figures["cases"]:
        curves = {
            f"{way}, {hz} Hz": fades for (name, way, hz), fades in sorted(results.fades.items()) if name == case["name"]
        }
        if curves:
            parts.append(_image(fading_figure(case["name"], curves), f"Fading in {case['name']} against Rayleigh"))
    return parts


def _tetra(figures: dict[str, Any]) -> list[Markup]:
    keys = ("mcc", "mnc", "colour_code", "offset_hz", "level_dbfs", "evm_percent", "block_error_rate")
    rows: list[list[object]] = []
    for case in (case for case in figures["cases"] if case["tetra"]):
        cells = [[case["name"], "covered", *(cell[key] for key in keys)] for cell in case["tetra"]["cells"]]
        rows += cells or [[case["name"], case["tetra"]["error"] or "no cell heard"]]
    headings = ["Case", "Result", "MCC", "MNC", "Colour code", "Offset, Hz", "Level, dBFS", "EVM, %", "Block errors"]
    return [tag("h2", "TETRA coverage"), table(headings, rows)] if rows else []


def page(figures: dict[str, Any], results: Results) -> str:
    criteria = (
        [case["name"], check["criterion"], check["limit"], check["value"], _verdict(check["passed"])]
        for case in figures["cases"]
        for check in case["criteria"]
    )
    ahead_s = figures["psap_clock_ahead_s"]
    clocks = f"The PSAP's clock was {ahead_s:g} s ahead." if abs(ahead_s or 0) >= NOTABLE_CLOCK_S else ""
    if ahead_s is None and figures["setting"] != "foreign":
        clocks = "The two logs have no call in common."
    proof = {True: "proved", False: "not proved", None: "not known to be proved"}[figures["tables_proved"]]
    tables = f"{figures['tables']}, {proof} by a recording"
    unrelated = figures["unrelated_psap_calls"]
    others = f"{unrelated} calls in the PSAP's store are from other times, and are left out." if unrelated else ""
    run = f"Begun {figures['begun']} with ecall-modem {figures['software']}. " if figures["begun"] else ""
    body = [
        tag("h1", figures["name"], " ", _verdict(figures["passed"])),
        tag("p", f"{_SETTINGS[figures['setting']]} Code tables: {tables}. {clocks} {others}"),
        tag(
            "p", f"{run}Reported {figures['reported']} by ecall-modem {figures['reported_by']}. Seed {figures['seed']}."
        ),
        _side_by_side(figures),
        _overview(figures, results.calls),
        tag("h2", "Criteria"),
        table(["Case", "Criterion", "Limit", "Measured", ""], criteria),
        tag("h2", "Failures"),
        *_failures(figures, results.calls),
        *_fading(figures, results),
        *_tetra(figures),
        tag("h2", "The plan"),
        tag("pre", json.dumps(figures["plan"], indent=1, ensure_ascii=False)),
    ]
    return document(figures["name"], body)
