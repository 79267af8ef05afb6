"""Al-bawri and Al-Dhanny's case study: one station or three in a grid of streets."""

from functools import partial

import numpy as np

from harness.plotting import new_figure
from harness.studies import Findings, Setup, Table
from harness.studies.positions import ERROR_HEADINGS, FCC_M, FCC_PERCENT, error_m, error_row, measurements
from harness.studies.radio import streets
from modem.arrays import Floats
from psap.locate.single import Path, locate_single, walls_around
from psap.locate.solver import GeometryError, Kind, Measurement

PATHS = 6
SIGMA_M = 3.0
SIGMA_RAD = float(np.radians(1))
# Name: (stations, the paper's percentage within 125 m).
LAYOUTS = {
    "three stations": ([(50, 50), (110, 170), (170, 50)], None),
    "one at the centre": ([(110, 110)], 56),
    "one at a corner": ([(101, 101)], 50),
}
DISCUSSION = """\
Sixteen buildings of 40 m fill the paper's 220 m square, with callers every 5 m along both lanes. Each gives its \
six shortest traced paths, with 10 ns and 1 degree of noise; one that no ray reaches has no fix. The square is so \
small that answering 'the middle' every time meets the FCC's figure, as the last row shows, so the median says \
more than the share within 125 m. The paper's 56 and 50 % are below that row. Its equation 12, which subtracts the \
first path's wall from every path, may be why; we use each path's own wall. Its tracer also has diffraction, which \
ours lacks."""


def _single_error(
    station: Floats, caller: Floats, paths: list[tuple[float, float]], walls: Floats, rng: np.random.Generator
) -> float:
    def noisy(kind: Kind, value: float, sigma: float) -> Measurement:
        return Measurement("station", station[0], station[1], kind, abs(rng.normal(value, sigma)), sigma)

    measured = [
        Path(noisy(Kind.RANGE, m, SIGMA_M), noisy(Kind.BEARING, rad + 2 * np.pi, SIGMA_RAD)) for m, rad in paths[:PATHS]
    ]
    try:
        estimate = locate_single(measured, walls) if measured else None
    except GeometryError:
        estimate = None
    return float(np.hypot(estimate.x_m - caller[0], estimate.y_m - caller[1])) if estimate else np.inf


def layout_errors(seed: int, callers: Floats, name: str) -> list[float]:
    rng = np.random.default_rng(seed)
    stations = np.array(LAYOUTS[name][0], float)
    walls = walls_around(stations[0], streets.buildings())
    traced = [streets.traced_paths(station, callers, walls) for station in stations]
    if len(stations) == 1:
        return [
            _single_error(stations[0], caller, own, walls, rng) for caller, own in zip(callers, traced[0], strict=True)
        ]
    errors = []
    for caller, own in zip(callers, zip(*traced, strict=True), strict=True):
        heard = [number for number, paths in enumerate(own) if paths]
        ranges = [rng.normal(own[number][0][0], SIGMA_M) for number in heard]
        errors.append(
            error_m(caller, measurements(stations[heard], ranges, SIGMA_M, Kind.RANGE)) if len(heard) > 1 else np.inf
        )
    return errors


def run(setup: Setup) -> Findings:
    callers = np.random.default_rng(setup.seed).permutation(streets.street_points())[: setup.trials]
    figure, (grid, axis) = new_figure(1, 2, (12, 5))
    results = setup.map(partial(layout_errors, setup.seed, callers), list(LAYOUTS), 1)
    rows = [
        [name, *error_row(axis, name, errors), LAYOUTS[name][1]] for name, errors in zip(LAYOUTS, results, strict=True)
    ]
    rows.append(
        ["always the middle", *error_row(axis, "always the middle", np.hypot(*(callers - streets.SIDE_M / 2).T)), None]
    )
    axis.plot(FCC_M, FCC_PERCENT, "k*", markersize=11)
    for outline in streets.buildings():
        grid.fill(*outline.T, color="0.85")
    dots = grid.scatter(*callers.T, c=np.minimum(results[1], 150), s=14, cmap="plasma")
    figure.colorbar(dots, label="error with one station at the centre, m")
    grid.set_aspect(1)
    title = f"{len(callers)} callers; the FCC asks for {FCC_PERCENT} % within {FCC_M} m"
    return Findings([Table(title, ["Layout", *ERROR_HEADINGS, "Paper, %"], rows)], DISCUSSION, figure)
