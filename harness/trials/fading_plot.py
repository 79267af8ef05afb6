"""Draws fading statistics against Rayleigh's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from harness.plotting import literal, new_figure
from harness.trials.fading import LEVELS_DB, STEP_MS, Fades, decibels, rayleigh
from modem.arrays import Floats

_PANELS = {
    "density": ("PDF, per dB", "median"),
    "probability": ("CDF", "median"),
    "lcr_per_s": ("crossings a second", "RMS"),
    "afd_ms": ("average fade, ms", "RMS"),
}
MAX_POINTS = 60_000


def fading_figure(title: str, curves: Mapping[str, Fades], power: Floats | None = None) -> Any:
    """`power` is one tone's, to show over time."""
    figure, axes = new_figure(1, 4, (14, 3.8)) if power is None else new_figure(2, 3, (13, 6.5))
    figure.suptitle(literal(title))
    doppler_hz = sum(curves.values(), Fades()).doppler_hz or 1.0
    theory = rayleigh(np.array(LEVELS_DB, float), doppler_hz)
    for axis, (key, (name, reference)) in zip(axes, _PANELS.items(), strict=False):
        for label, fades in curves.items():
            axis.plot(LEVELS_DB, [level[key] or np.nan for level in fades.levels()], ".-", label=literal(label))
        axis.plot(LEVELS_DB, theory[key], "k--", label=f"Rayleigh, {doppler_hz:.1f} Hz")
        axis.set(xlabel=f"dB about the {reference}", ylabel=name, yscale="linear" if key == "density" else "log")
    axes[3].set_ylim(top=1e4)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    if power is not None:
        axes[4].remove(), axes[5].remove()
        trace, shown = figure.add_subplot(axes[4].get_gridspec()[1, 1:]), decibels(power[:MAX_POINTS], np.median(power))
        trace.plot(np.arange(len(shown)) * STEP_MS / 1000, np.maximum(shown, -60), linewidth=0.6)
        trace.set(xlabel="seconds", ylabel="power, dB about the median")
    return figure
