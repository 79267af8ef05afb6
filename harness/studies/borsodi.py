"""Borsodi's super-resolution, geometry and IS-54 positioning."""

import itertools
from functools import cache, partial

import numpy as np
from scipy import signal

from harness.plotting import new_figure
from harness.studies import Findings, Setup, Table
from harness.studies.positions import ERROR_HEADINGS, error_m, error_row, measurements
from harness.studies.radio import channels
from psap.locate import is54
from psap.locate.arrival import Reference, detect, refine
from psap.locate.music import resolve
from psap.locate.solver import METRES_PER_NS, as_rows, design_matrix, precision

TRIALS = 250
CODE_RATE_HZ = 40e6
TWO_PATHS = ((1000e-9, 1), (1050e-9, 1))
METHODS = ("correlator", "scid", "modified-scid")
SNRS_DB = (0, 10, 20, 30)
TABLE_4_1 = np.array(
    [
        [710433.442397477, 5660017.199292434],
        [707957.554803613, 5662795.039588497],
        [710109.613877999, 5663004.098975709],
    ]
)
IS54_RATE_HZ = 8 / is54.SYMBOL_S
CELL_RADII_M = (16_200, 2000)

MUSIC_DISCUSSION = """\
A 127-chip code of 100 ns chips, sampled at 40 MHz behind a 12 MHz filter, with two equal paths in phase and SNR \
per sample. A path that is not resolved counts with the error of the nearest one found. The thesis shows one \
trial: 999.12 and 1048.33 ns. Its modified method ends in a bias correction whose constant is not given; ours fits \
the delays to the spectrum instead, and counts the paths by that fit."""
GEOMETRY_DISCUSSION = """\
The caller is at the stations' mean, and the condition numbers are of the normal equations 100 m east and north of \
it, as in the thesis. They follow from the geometry, so they should agree. With the send time in seconds its \
column is 3e8 times the others; in metres the three are alike, which is how the estimator carries it."""
THREE_RAY_DISCUSSION = """\
Seven cells, the thesis's link budget and rays, one burst a fix, and modified SCID at each station that detects \
the burst. The thesis gives its distributions only as plots, and concludes that 125 m is met only with low HDOP \
and more signal than its 16.2 km cells give, and that clock error adds to the budget. The rays are a 14th of a \
symbol apart, too close to resolve at these SNRs, so each time of arrival carries their weighted mean: hundreds of \
metres, beside which 100 ns (30 m) of clock error hardly shows. The thesis averages the shortened burst's six \
sync words, where we use all of it. A normal burst has one, which in large cells seldom reaches three stations \
above our detection threshold. The 2 km cells are ours, to separate noise from multipath."""


@cache
def _code() -> Reference:
    chips = np.repeat(1 - 2.0 * signal.max_len_seq(7)[0], 4)
    return Reference.from_samples(
        np.convolve(chips, signal.firwin(31, 12e6, fs=CODE_RATE_HZ)).astype(complex), CODE_RATE_HZ
    )


def two_paths(seed: int, job: tuple[int, int]) -> list[list[float]]:
    """For each method: each path's error in ns, and whether there were exactly two."""
    snr_db, trial = job
    rng = np.random.default_rng([seed, trial])
    code = _code()
    samples = channels.received(code, TWO_PATHS, np.arange(700) / CODE_RATE_HZ, snr_db, rng)
    rough = refine(samples, CODE_RATE_HZ, code, detect(samples, CODE_RATE_HZ, code) or 0.0)
    found = [
        (rough.delay_s,),
        *(resolve(samples, CODE_RATE_HZ, code, rough, name).paths_s or (rough.delay_s,) for name in METHODS[1:]),
    ]
    return [
        [1e9 * abs(own[0] - TWO_PATHS[0][0]), 1e9 * min(abs(s - TWO_PATHS[1][0]) for s in own), len(own) == 2]
        for own in found
    ]


def music(setup: Setup) -> Findings:
    trials = setup.trials or TRIALS
    rows = []
    results = setup.map(partial(two_paths, setup.seed), list(itertools.product(SNRS_DB, range(trials))), 50)
    errors = np.reshape(results, (len(SNRS_DB), trials, len(METHODS), 3))
    medians = np.median(errors[..., :2], axis=1)
    resolved = 100 * errors[..., 2].mean(axis=1)
    figure, (axis,) = new_figure()
    for column, method in enumerate(METHODS):
        axis.semilogy(SNRS_DB, medians[:, column, 0], "o-", label=method)
        for row, snr_db in enumerate(SNRS_DB):
            paper = "0.88 and 1.67" if (method, snr_db) == ("scid", 20) else None
            rows.append([method, snr_db, *medians[row, column], resolved[row, column], paper])
    axis.plot(20, 0.88, "k*", markersize=11, label="Borsodi, one trial")
    axis.set(xlabel="SNR, dB", ylabel="median error of the first path, ns")
    axis.legend()
    headings = ["Method", "SNR dB", "First path ns", "Second path ns", "% two paths", "Borsodi"]
    return Findings(
        [Table(f"Median error, paths at 1000 and 1050 ns, {trials} trials", headings, rows)], MUSIC_DISCUSSION, figure
    )


def geometry(setup: Setup) -> Findings:
    stations = TABLE_4_1 - TABLE_4_1.mean(axis=0)
    rows = as_rows(measurements(stations, [0, 0, 0], 1.0))
    design = design_matrix(rows, np.array([100.0, 100.0]))[0]
    normal = design.T @ design
    figures = [
        ["HDOP", precision(rows, np.zeros(2))[0], 1.24],
        ["condition number, time in seconds", np.linalg.cond(normal * [1, 1, -1e9 * METRES_PER_NS]), 8.63e8],
        ["condition number, time in metres", np.linalg.cond(normal), 2.98],
    ]
    figure, (axis,) = new_figure(size=(7, 6))
    grid = np.linspace(-4000, 4000, 60)
    hdops = [[precision(rows, np.array([x, y]))[0] for x in grid] for y in grid]
    axis.clabel(axis.contour(grid, grid, hdops, [1.24, 1.5, 2, 3, 5, 10, 30], cmap="plasma", norm="log"))
    axis.plot(*stations.T, "k^")
    axis.set(xlabel="metres", ylabel="metres", title="HDOP about the stations of table 4.1", aspect=1)
    return Findings([Table("The stations of table 4.1", ["", "Ours", "Borsodi"], figures)], GEOMETRY_DISCUSSION, figure)


def is54_fix(seed: int, job: tuple[float, bool, int]) -> tuple[float, float, float]:
    """HDOP, and the position error without and with clock errors."""
    radius_m, shortened, trial = job
    rng = np.random.default_rng([seed, trial])
    stations = np.vstack([[0, 0], channels.ring_of_stations(6, np.sqrt(3) * radius_m)])
    truth = channels.ring_of_stations(360, radius_m * np.sqrt(rng.uniform(0.001, 0.83)))[rng.integers(360)]
    distances = np.hypot(*(stations - truth).T)
    # 30 W gives -95 dBm at 16.2 km; the mobile aims at -73 dBm, with -8 to 28 dBm; the noise floor is -116 dBm.
    losses_db = 139.8 + 40 * np.log10(distances / 16_200)
    snrs_db = np.clip(losses_db[0] - 73, -8, 28) - losses_db + 116 - 10 * np.log10(IS54_RATE_HZ * is54.SYMBOL_S)
    data = rng.choice([-3, -1, 1, 3], 24).tolist()
    steps = is54.shortened_burst_steps(3, 0x016) if shortened else [*data[:12], *is54.SYNC_WORDS[2], *data[12:]]
    sent = is54.dqpsk(steps)
    start_s = 0 if shortened else 12 * is54.SYMBOL_S
    reference = sent if shortened else is54.sync_word(3)
    times_s = np.arange(-80, 8 * len(steps) + 80) / IS54_RATE_HZ
    heard = []
    for station, distance, snr_db in zip(stations, distances, snrs_db, strict=True):
        samples = channels.received(sent, channels.three_rays(rng), times_s, snr_db, rng)
        delay_s = detect(samples, IS54_RATE_HZ, reference)
        if delay_s is not None:
            arrival = refine(samples, IS54_RATE_HZ, reference, delay_s)
            excess_s = (
                resolve(samples, IS54_RATE_HZ, reference, arrival, "modified-scid").delay_s + times_s[0] - start_s
            )
            heard.append((*station, distance + 1e9 * METRES_PER_NS * excess_s, np.hypot(1e9 * arrival.sigma_s, 700)))
    if len(heard) < 3:
        return np.inf, np.inf, np.inf
    places = np.array(heard)[:, :2]
    arrivals_m = np.array(heard)[:, 2]
    sigmas_m = METRES_PER_NS * np.array(heard)[:, 3]
    exact, clocked = (
        measurements(places, arrivals_m + METRES_PER_NS * rng.normal(0, ns, len(heard)), sigmas_m) for ns in (0, 100)
    )
    return precision(as_rows(exact), truth)[0], error_m(truth, exact), error_m(truth, clocked)


def three_ray(setup: Setup) -> Findings:
    trials = setup.trials or TRIALS
    rows = []
    figure, axes = new_figure(1, len(CELL_RADII_M), (13, 5))
    for (axis, radius_m), shortened in itertools.product(zip(axes, CELL_RADII_M, strict=True), (False, True)):
        hdops, exact, clocked = np.transpose(
            setup.map(partial(is54_fix, setup.seed), [(radius_m, shortened, n) for n in range(trials)])
        )
        burst = "shortened" if shortened else "normal"
        for name, errors in (
            ("all", exact),
            ("HDOP to 3", exact[hdops <= 3]),
            ("HDOP to 3, 100 ns clocks", clocked[hdops <= 3]),
        ):
            rows.append([radius_m / 1000, burst, name, len(errors), *error_row(axis, f"{burst}, {name}", errors)])
        axis.set_title(f"cells of {radius_m / 1000:g} km")
    headings = ["Cell km", "Burst", "Fixes", "Count", *ERROR_HEADINGS]
    return Findings(
        [Table("Position on three-ray channels; the FCC asks for 67 % within 125 m", headings, rows)],
        THREE_RAY_DISCUSSION,
        figure,
    )
