"""Draws fading statistics against Rayleigh's."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from harness.plotting import LINE_STYLES, literal, new_figure, small_figure
from harness.trials.fading import LEVELS_DB, STEP_MS, Fades, decibels, rayleigh
from modem.arrays import Floats

# The name of each statistic, and the level that it is taken about.
_PANELS = {
    "density": ("PDF, per dB", "median"),
    "probability": ("CDF", "median"),
    "lcr_per_s": ("Crossings a second", "RMS"),
    "afd_ms": ("Average fade, ms", "RMS"),
}
MAX_POINTS = 60_000
LONGEST_SHOWN_FADE_MS = 1e4
LOWEST_SHOWN_DB = -60


def fading_figure(title: str, curves: Mapping[str, Fades], power: Floats) -> Any:
    """All the panels, and one tone's `power` over time."""
    figure, axes = new_figure(2, 3, (13, 6.5))
    figure.suptitle(literal(title))
    for axis, key in zip(axes, _PANELS, strict=False):
        _draw(axis, key, curves)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    grid = axes[4].get_gridspec()
    for unused in axes[4:]:
        unused.remove()
    trace = figure.add_subplot(grid[1, 1:])
    shown = decibels(power[:MAX_POINTS], np.median(power))
    trace.plot(np.arange(len(shown)) * STEP_MS / 1000, np.maximum(shown, LOWEST_SHOWN_DB), linewidth=0.6)
    trace.set(xlabel="seconds", ylabel="power, dB about the median")
    return figure


def fading_panels(curves: Mapping[str, Fades]) -> dict[str, Any]:
    """A small figure for each statistic, by its name."""
    figures = {}
    for key, (name, _) in _PANELS.items():
        figure, axis = small_figure()
        _draw(axis, key, curves)
        figure.legend(loc="outside lower center", ncols=2, fontsize=9)
        figures[name] = figure
    return figures


def _draw(axis: Any, key: str, curves: Mapping[str, Fades]) -> None:
    name, reference = _PANELS[key]
    for (label, fades), style in zip(curves.items(), itertools.cycle(LINE_STYLES)):
        axis.plot(LEVELS_DB, [level[key] or np.nan for level in fades.levels()], label=literal(label), **style)
    doppler_hz = sum(curves.values(), Fades()).doppler_hz or 1.0
    theory = rayleigh(np.array(LEVELS_DB, float), doppler_hz)[key]
    axis.plot(LEVELS_DB, theory, "k", linewidth=0.8, label=f"Rayleigh, {doppler_hz:.1f} Hz")
    axis.set(xlabel=f"dB about the {reference}", ylabel=name, yscale="linear" if key == "density" else "log")
    if key == "afd_ms":
        axis.set_ylim(top=LONGEST_SHOWN_FADE_MS)
