"""The position estimator against the Cramer-Rao bound, its own ellipse, and a station that hears only a reflection."""

from functools import partial

import numpy as np

from harness.plotting import new_figure
from harness.studies import Findings, Setup, Table
from harness.studies.positions import measurements
from harness.studies.radio.channels import ring_of_stations
from psap.locate.solver import METRES_PER_NS, GeometryError, as_rows, locate, precision

TRIALS = 2000
RADIUS_M = 2000
# Stations, noise in ns, and by how many ns one station is late.
CASES = (
    (3, 50, 0),
    (4, 50, 0),
    (6, 10, 0),
    (6, 50, 0),
    (6, 200, 0),
    (10, 50, 0),
    (5, 50, 2000),
    (6, 50, 2000),
    (6, 50, 500),
)
DISCUSSION = """\
Stations stand within 300 m of a ring of 2 km, the caller is anywhere in a square of 1.4 km at its middle, and the \
noise is stated correctly. The bound is the root of the mean Cramer-Rao variance over the same geometries, with \
every station counted as good. The papers give no figure for this: it checks the estimator that the other studies \
use."""


def one_fix(seed: int, job: tuple[tuple[int, int, int], int]) -> tuple[float, float, bool, bool]:
    (count, noise_ns, late_ns), trial = job
    rng = np.random.default_rng([seed, trial])
    stations = ring_of_stations(count, RADIUS_M) + rng.uniform(-300, 300, (count, 2))
    truth = rng.uniform(-700, 700, 2)
    errors_ns = rng.normal(rng.uniform(0, 1e6), noise_ns, count) + late_ns * (np.arange(count) == 0)
    measured = measurements(
        stations, np.hypot(*(stations - truth).T) + METRES_PER_NS * errors_ns, METRES_PER_NS * noise_ns
    )
    bound = float(np.trace(precision(as_rows(measured), truth)[1]))
    try:
        estimate = locate(measured)
    except GeometryError:
        return np.inf, bound, False, False
    offset = truth - (estimate.x_m, estimate.y_m)
    return (
        float(np.hypot(*offset)),
        bound,
        estimate.ellipse.holds(offset),
        estimate.rejected == (("0",) if late_ns else ()),
    )


def run(setup: Setup) -> Findings:
    trials = setup.trials or TRIALS
    rows = []
    results = setup.map(partial(one_fix, setup.seed), [(case, n) for case in CASES for n in range(trials)], 500)
    figure, (axis,) = new_figure()
    for case, own in zip(CASES, np.reshape(results, (len(CASES), trials, 4)), strict=True):
        errors, bounds, inside, right = own.T
        rms = np.sqrt(np.mean(errors[np.isfinite(errors)] ** 2))
        bound = np.sqrt(bounds.mean())
        rows.append(
            [
                *case,
                np.median(errors),
                rms,
                rms / bound,
                100 * inside.mean(),
                100 * right.mean(),
                int(np.isinf(errors).sum()),
            ]
        )
        axis.semilogx(
            np.sort(errors), np.linspace(0, 100, trials), label="{} stations, {} ns, {} ns late".format(*case)
        )
    axis.set(xlabel="position error, m", ylabel="% of fixes")
    axis.legend(fontsize=8)
    headings = [
        "Stations",
        "Noise ns",
        "Late ns",
        "Median m",
        "RMS m",
        "RMS / bound",
        "% in ellipse",
        "% right rejection",
        "No fix",
    ]
    return Findings(
        [Table(f"Position from times of arrival, {trials} trials each", headings, rows)], DISCUSSION, figure
    )
