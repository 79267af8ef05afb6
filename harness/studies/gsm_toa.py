"""Gimenez's GSM time-of-arrival estimators: in white noise, and under debris."""

import itertools
from functools import partial

import numpy as np

from harness.plotting import new_figure
from harness.studies import Findings, Setup, Table
from harness.studies.positions import ERROR_HEADINGS, error_m, error_row, measurements
from harness.studies.radio import channels
from psap.locate import gsm
from psap.locate.arrival import delay_bound_s, refine
from psap.locate.solver import METRES_PER_NS

TRIALS = 1000
RATE_HZ = 2 / gsm.BIT_S
DELAY_S = 0.33 * gsm.BIT_S
LENGTHS = (50, 100, 200)
SNRS_DB = (0, 10, 20, 30)
BURST_SNR_DB = 15
_BURST_TIMES_S = np.arange(-12, 2 * (gsm.BURST_BITS + 6)) / RATE_HZ
BOUND_DISCUSSION = """\
Two samples a bit, white noise, SNR per sample, and a new random sequence in each trial. The thesis filters its \
noise to 200 kHz and so can only use the bound as a guide; here it applies exactly. The 7.5 dB that it predicts \
for the whole burst is 148 over 26 bits. Only 24 bits of the training sequence are free of the unknown data beside \
it, which adds 0.3 dB, and the rest of any difference is in the bits themselves: a sequence that changes frequency \
more often times better. Two slots do not improve the first slot's delay, as the thesis found, but their mean has \
half the variance, and the mobile's shift between them drops out with the unknown send time."""
DEBRIS_DISCUSSION = """\
All the paths lie within a thirtieth of a bit, so the estimate is their mean delay weighted by complex gain. For \
table 3.2 that is 20 ns less than the thesis reports from the first path, and 20 ns is also how late that path is: \
its 94 ns is our bias from the line of sight, so it may have counted those twice. Its text speaks of 10 paths and \
its table has 13; both are shown. That draw has one very strong late path, and typical ones are far less biased. \
For positions, which it leaves as future work, receivers stand on a ring of 33 m, each with its own draw from \
table 3.1 and the whole burst as reference."""


def sequence_error(seed: int, job: tuple[int, int, int]) -> tuple[float, float]:
    length, snr_db, trial = job
    rng = np.random.default_rng([seed, length, snr_db, trial])
    reference = gsm.gmsk(rng.integers(2, size=length, dtype=np.uint8))
    times_s = np.arange(2 * length + 6) / RATE_HZ
    samples = channels.received(reference, [(DELAY_S, np.exp(2j * np.pi * rng.random()))], times_s, snr_db, rng)
    bound_s = delay_bound_s(reference, times_s[1 : 2 * length + 1] - DELAY_S, 10 ** (snr_db / 10))
    return refine(samples, RATE_HZ, reference, 1 / RATE_HZ).delay_s - DELAY_S, bound_s


def _burst_delay_s(paths: channels.Paths, snr_db: float, rng: np.random.Generator, whole: bool = True) -> float:
    code = int(rng.integers(8))
    samples = channels.received(gsm.gmsk(channels.normal_burst(code, rng)), paths, _BURST_TIMES_S, snr_db, rng)
    arrival = gsm.burst_arrival(samples, RATE_HZ, code, whole)
    return arrival.delay_s + _BURST_TIMES_S[0] if arrival else np.nan


def burst_errors(seed: int, trial: int) -> list[float]:
    """The training sequence, the whole burst, and the mean of two whole bursts."""
    rng = np.random.default_rng([seed, trial])
    errors = [_burst_delay_s([(DELAY_S, 1)], BURST_SNR_DB, rng, whole) - DELAY_S for whole in (False, True, True)]
    return [errors[0], errors[1], (errors[1] + errors[2]) / 2]


def bound(setup: Setup) -> Findings:
    trials = setup.trials or TRIALS
    points = list(itertools.product(LENGTHS, SNRS_DB))
    results = setup.map(
        partial(sequence_error, setup.seed), [(*point, n) for point in points for n in range(trials)], 200
    )
    squares = 1e18 * np.reshape(results, (len(LENGTHS), len(SNRS_DB), trials, 2)) ** 2
    levels_db = 10 * np.log10(squares.mean(axis=2))
    figure, (axis,) = new_figure()
    rows = []
    for number, (length, own) in enumerate(zip(LENGTHS, levels_db, strict=True)):
        axis.plot(SNRS_DB, own[:, 0], f"C{number}o", label=f"{length} bits")
        axis.plot(SNRS_DB, own[:, 1], f"C{number}--", label="its bound")
        doubling = [np.mean(levels_db[number - 1, :, 0] - own[:, 0]), 3.0] if number else [None, None]
        rows.append([length, *(own[:, 0] - own[:, 1]), *doubling])
    axis.set(xlabel="SNR, dB", ylabel="variance, dB above 1 ns\u00b2")
    axis.legend()
    errors_ns = 1e9 * np.array(setup.map(partial(burst_errors, setup.seed), range(2 * trials), 100))
    rms_ns = np.sqrt(np.nanmean(errors_ns**2, axis=0))
    names = {"training sequence": None, "whole burst": 7.5, "whole burst, two slots": None}
    gains = [
        [name, rms, 20 * np.log10(rms_ns[0] / rms), paper]
        for (name, paper), rms in zip(names.items(), rms_ns, strict=True)
    ]
    headings = ["Bits", *(f"dB over bound at {snr_db} dB" for snr_db in SNRS_DB), "dB gained by doubling", "Gimenez"]
    tables = [
        Table(f"Variance of the delay, {trials} trials a point", headings, rows),
        Table(f"Normal bursts at {BURST_SNR_DB} dB", ["Reference", "RMS ns", "Gain dB", "Gimenez predicts"], gains),
    ]
    return Findings(tables, BOUND_DISCUSSION, figure)


def debris_bias_ns(seed: int, job: tuple[int, int]) -> float:
    """From the first path; with a count of 0, for a fresh draw from table 3.1."""
    count, trial = job
    rng = np.random.default_rng([seed, trial])
    paths = channels.unit_gain(channels.DEBRIS_EXAMPLE[:count] or channels.debris(rng))
    return 1e9 * (_burst_delay_s(paths, 40, rng) - paths[0][0])


def debris_position_error(seed: int, job: tuple[int, int, int]) -> float:
    count, snr_db, trial = job
    rng = np.random.default_rng([seed, trial])
    stations = channels.ring_of_stations(count, 33)
    truth = rng.uniform(-10, 10, 2)
    excess_ns = 1e9 * np.array(
        [_burst_delay_s(channels.unit_gain(channels.debris(rng)), snr_db, rng) for _ in stations]
    )
    arrivals_m = np.hypot(*(stations - truth).T) + METRES_PER_NS * excess_ns
    return error_m(truth, measurements(stations, arrivals_m, 35 * METRES_PER_NS))


def debris(setup: Setup) -> Findings:
    trials = setup.trials or TRIALS // 3
    rows = []
    figure, (spread, positions) = new_figure(1, 2, (12, 5))
    for name, count, paper in (
        ("table 3.2, 13 paths", 13, 94),
        ("its first 10 paths", 10, 94),
        ("draws from table 3.1", 0, None),
    ):
        biases = setup.map(partial(debris_bias_ns, setup.seed), [(count, n) for n in range(trials)], 50)
        before_ns = 20 if count else 6.04  # by which the first path follows the line of sight
        rows.append([name, *np.percentile(biases, [50, 5, 95]), np.median(biases) + before_ns, paper])
    spread.hist(np.clip(biases, -100, 200), 60)
    spread.axvline(94, color="k", linestyle="--", label="Gimenez, table 3.2")
    spread.set(xlabel="bias from the first path, ns", ylabel="draws from table 3.1")
    spread.legend()
    fixes = []
    for count, snr_db in ((3, 30), (4, 30), (6, 30), (8, 30), (8, 15)):
        errors = setup.map(partial(debris_position_error, setup.seed), [(count, snr_db, n) for n in range(trials)], 50)
        fixes.append([count, snr_db, *error_row(positions, f"{count} receivers, {snr_db} dB", errors)])
    tables = [
        Table(
            "Bias from the first path under debris, ns",
            ["Channel", "Median", "5 %", "95 %", "From the line of sight", "Gimenez"],
            rows,
        ),
        Table(f"Position under debris, {trials} trials each", ["Receivers", "SNR dB", *ERROR_HEADINGS], fixes),
    ]
    return Findings(tables, DEBRIS_DISCUSSION, figure)
