"""The pictures on a call's page: a spectrogram with the events on it, and a map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.conform.monitor import Monitor
from harness.conform.report.ladder import Rung
from harness.pages import data_uri
from harness.plotting import literal, new_figure, png_bytes, small_figure
from modem.msd.model import Msd
from modem.phy.waveforms import SAMPLE_RATE_HZ
from psap.desk.towns import towns_around

WINDOW_SAMPLES = 256
MOST_COLUMNS = 1500
RANGE_DB = 70
MOST_LABELS = 45
LONGEST_LABEL = 24
TOWNS = 6
SMALLEST_MAP_KM = 2.0


def spectrogram(
    sides: Sequence[tuple[str, Monitor, Sequence[Rung]]], from_s: float, to_s: float, msds_s: Sequence[float]
) -> str:
    """A row for each side, with its name, its sound and its events. The MSDs are marked on the first."""
    figure, axes = new_figure(len(sides), size=(10, 0.6 + 2.3 * len(sides)), sharex=True)
    for axis, (name, monitor, rungs) in zip(axes, sides, strict=True):
        audio = monitor.audio()[round(from_s * SAMPLE_RATE_HZ) : round(to_s * SAMPLE_RATE_HZ)]
        extent = (from_s, to_s, 0, SAMPLE_RATE_HZ / 2000)
        axis.imshow(_levels_db(audio), "Greys", aspect="auto", origin="lower", extent=extent, vmin=-RANGE_DB, vmax=0)
        axis.grid(False)
        axis.set(ylabel=f"{name}, kHz", xlim=(from_s, to_s))
        marks = [(at_s, "MSD read", "#146c3b") for at_s in msds_s] if axis is axes[0] else []
        marks += [(rung.at_s, rung.text.partition(",")[0], "#1457b8") for rung in rungs]
        _mark(axis, [mark for mark in marks if from_s <= mark[0] <= to_s], (to_s - from_s) / MOST_LABELS)
    axes[-1].set_xlabel("Seconds")
    return data_uri(png_bytes(figure, 110), "image/png")


def _levels_db(audio: np.ndarray) -> np.ndarray:
    """A row for each frequency, against the loudest."""
    padded = np.pad(audio.astype(np.float32), WINDOW_SAMPLES // 2 + 1)
    step = max(WINDOW_SAMPLES // 4, len(audio) // MOST_COLUMNS)
    windows = np.lib.stride_tricks.sliding_window_view(padded, WINDOW_SAMPLES)[::step]
    power = np.abs(np.fft.rfft(windows * np.hanning(WINDOW_SAMPLES))) ** 2
    return np.asarray(10 * np.log10(power.T / max(power.max(), 1e6) + 1e-12))


def _mark(axis: Any, marks: list[tuple[float, str, str]], least_apart_s: float) -> None:
    """No label goes where there is one already."""
    labelled_s: list[float] = []
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for at_s, text, colour in marks:
        axis.axvline(at_s, color=colour, linewidth=1.2)
        if all(abs(at_s - other_s) > least_apart_s for other_s in labelled_s):
            labelled_s.append(at_s)
            label = literal(text[:LONGEST_LABEL])
            axis.text(at_s + least_apart_s / 5, 3.9, label, rotation=90, va="top", color=colour, bbox=backing)


def map_of(msd: Msd) -> str | None:
    """The position among the nearest towns, so that it needs no tiles. None if the position is unknown."""
    if msd.position_deg is None:
        return None
    towns = towns_around(*msd.position_deg, TOWNS)
    reach_km = 1.3 * max([SMALLEST_MAP_KM, *(math.hypot(town.east_m, town.north_m) / 1000 for town in towns)])
    figure, axis = small_figure()
    for town in towns:
        place = town.east_m / 1000, town.north_m / 1000
        axis.plot(*place, "o", color="#566273", markersize=4)
        name = literal(town.name[:LONGEST_LABEL])
        axis.annotate(name, place, (0, 5), textcoords="offset points", ha="center", fontsize=8)
    axis.plot(0, 0, "o", color="#b3261e", markersize=9, fillstyle="full" if msd.position_trusted else "none")
    if msd.heading_deg is not None:
        angle = math.radians(msd.heading_deg)
        tip = reach_km / 4 * math.sin(angle), reach_km / 4 * math.cos(angle)
        axis.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": "#b3261e"})
    limits = (-reach_km, reach_km)
    axis.set(xlim=limits, ylim=limits, xlabel="km east", ylabel="km north", aspect="equal")
    return data_uri(png_bytes(figure, 140), "image/png")
