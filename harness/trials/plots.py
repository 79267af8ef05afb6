"""The report's plots. Each is an image of its own, as narrow as a phone, and can be read without colour."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.pages import data_uri
from harness.plotting import LINE_STYLES, literal, png_bytes, small_figure
from harness.trials.fading import Fades
from harness.trials.fading_plot import fading_panels
from harness.trials.figures import LIMITS_S, known, timed
from harness.trials.results import Result, Results

DOTS_PER_INCH = 160
LONGEST_LABEL = 20
SHOWN_S = 22


@dataclass(frozen=True)
class Plot:
    description: str
    uri: str


def overview_plots(calls: Sequence[Result]) -> list[Plot]:
    cases: dict[str, list[Result]] = defaultdict(list)
    for call in calls:
        cases[call.case].append(call)
    plots = []
    names = iter(cases)
    while group := {name: timed(cases[name]) for name in itertools.islice(names, len(LINE_STYLES))}:
        plots.append(_shares_over_time(group, "msd_s", "Seconds to the MSD", LIMITS_S))
        plots.append(_shares_over_time(group, "voice_blocked_s", "Seconds of voice blocking in the vehicle", ()))
    placed = [call for call in calls if call.latitude_deg is not None]
    return [*plots, _track(placed)] if placed else plots


def fading_plots(results: Results) -> dict[str, list[Plot]]:
    """By case."""
    curves: dict[str, dict[str, Fades]] = defaultdict(dict)
    for (case, direction, hz), fades in sorted(results.fades.items()):
        curves[case][f"{direction}, {hz} Hz"] = fades
    return {
        case: [_plot(figure, f"{name}, against Rayleigh's") for name, figure in fading_panels(own).items()]
        for case, own in curves.items()
    }


def _plot(figure: Any, description: str) -> Plot:
    return Plot(description, data_uri(png_bytes(figure, DOTS_PER_INCH), "image/png"))


def _shares_over_time(cases: dict[str, Sequence[Result]], column: str, title: str, limits_s: Sequence[int]) -> Plot:
    """A curve that stays below 100 % has calls that never got that far."""
    figure, axis = small_figure()
    longest_s = max([SHOWN_S, *(value for calls in cases.values() for value in known(calls, column))])
    for index, ((name, calls), style) in enumerate(zip(cases.items(), LINE_STYLES, strict=False)):
        values = np.sort(known(calls, column))
        seconds = np.linspace(0, longest_s, 1100)
        shares = 100 * np.searchsorted(values, seconds, "right") / max(len(calls), 1)
        label = name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}\u2026"
        axis.plot(seconds, shares, label=literal(label), markevery=(250 + 35 * index, 220), **style)
    for limit_s in limits_s:
        axis.axvline(limit_s, color="grey", linewidth=0.8)
    axis.set(xlabel=title, ylabel="% of timed calls", ylim=(-3, 103), xlim=(0, longest_s))
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize=9)
    return _plot(figure, title)


def _track(calls: Sequence[Result]) -> Plot:
    figure, axis = small_figure()
    limit_s = LIMITS_S[0]
    succeeded = [call for call in calls if not call.failure]
    outcomes = {
        f"within {limit_s} s": ("#146c3b", ".", [call for call in succeeded if (call.msd_s or 0) <= limit_s]),
        "later": ("#e69f00", "^", [call for call in succeeded if (call.msd_s or 0) > limit_s]),
        "failed": ("#b3261e", "x", [call for call in calls if call.failure]),
    }
    for label, (colour, marker, some) in outcomes.items():
        axis.plot(known(some, "longitude_deg"), known(some, "latitude_deg"), marker, color=colour, label=label)
    axis.set(xlabel="Longitude", ylabel="Latitude")
    axis.set_aspect(1 / max(math.cos(math.radians(calls[0].latitude_deg or 0)), 0.1), "datalim")
    axis.locator_params(nbins=4)
    axis.ticklabel_format(useOffset=False)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    return _plot(figure, "Where the calls were placed, by outcome")
