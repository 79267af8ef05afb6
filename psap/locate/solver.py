"""A position from times of arrival with an unknown send time, ranges and bearings, in any mix."""

import enum
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from modem.arrays import Floats
from modem.errors import EcallError
from psap.locate._descent import descend

METRES_PER_NS = 0.299792458
# Residuals less likely than this under the stated noise mean that a station is wrong, or the noise is.
MISFIT_CHANCE = 1e-3
CHI2_95 = -2 * math.log(0.05)
MAX_HDOP = 300.0
MAX_RANGE_M = 120_000.0
LONGEST_DETOUR_M = 1000.0
MAX_REJECTED = 3
MAX_SUBSETS = 400


class Kind(enum.IntEnum):
    ARRIVAL = 0
    RANGE = 1
    BEARING = 2


@dataclass(frozen=True)
class Measurement:
    """`value` and `sigma` are metres, with times multiplied by the speed of light, or radians clockwise from north."""

    station: str
    x_m: float
    y_m: float
    kind: Kind
    value: float
    sigma: float
    height_m: float = 0.0
    """Of the antenna above the caller."""


@dataclass(frozen=True)
class Ellipse:
    """Holds the truth 95 times in 100."""

    semi_major_m: float
    semi_minor_m: float
    bearing_deg: float

    @classmethod
    def of(cls, covariance: Floats, chi2: float = CHI2_95) -> "Ellipse":
        variances, axes = np.linalg.eigh(covariance)
        minor, major = np.sqrt(chi2 * np.maximum(variances, 0)).tolist()
        return cls(major, minor, math.degrees(math.atan2(*axes[:, 1])) % 180)

    def axes(self) -> Floats:
        """The two semi-axes as rows of east and north."""
        sine = math.sin(math.radians(self.bearing_deg))
        cosine = math.cos(math.radians(self.bearing_deg))
        return np.asarray(np.diag([self.semi_major_m, self.semi_minor_m]) @ [[sine, cosine], [cosine, -sine]])

    def holds(self, offset_m: Floats) -> bool:
        axes = self.axes()
        return bool(np.sum((axes @ offset_m / (np.sum(axes**2, axis=1) + 1e-12)) ** 2) <= 1)

    def outline(self) -> Floats:
        """Anticlockwise and closed, about the centre."""
        angles = -2 * np.pi * (np.arange(73) % 72) / 72
        return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) @ self.axes())


@dataclass(frozen=True)
class Estimate:
    x_m: float
    y_m: float
    hdop: float | None
    ellipse: Ellipse
    method: str
    rejected: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class GeometryError(Exception):
    """The measurements are sound, but do not single out one place."""

    def __init__(self, problem: str, candidates: Sequence[Sequence[float]] = ()) -> None:
        super().__init__(problem)
        self.candidates = [(float(x), float(y)) for x, y in candidates]


def as_rows(measurements: Sequence[Measurement]) -> Floats:
    return np.array([(m.x_m, m.y_m, m.height_m, m.kind, m.value, 1 / m.sigma**2) for m in measurements], float)


def closed_form(stations: Floats, arrivals_m: Floats) -> Floats:
    """Warren's solution for three stations, as Borsodi gives it, and its least-squares kin for more: two positions.

    Differences of the circles' equations make the position linear in the send time; their mean is then quadratic.
    """
    centre = stations.mean(axis=0)
    lag = arrivals_m - arrivals_m.mean()
    stations = stations - centre
    constant = np.sum(stations**2, axis=1) - lag**2
    gram = stations.T @ stations
    base, slope = np.linalg.solve(
        gram + 1e-12 * (np.trace(gram) + 1) * np.eye(2), stations.T @ np.column_stack([constant / 2, lag])
    ).T
    a = slope @ slope - 1
    b = base @ slope
    c = base @ base + constant.mean()
    q = -b - math.copysign(math.sqrt(max(b * b - a * c, 0)), b) or 1e-12
    return np.asarray(centre + base + np.outer([q / (a or 1e-12), c / q], slope))


def _starts(rows: Floats) -> Floats:
    """The closed form, the middle, and a ring, which finds mirror images and whatever a bad station has moved."""
    arrivals = rows[rows[:, 3] == Kind.ARRIVAL]
    centre = rows[:, :2].mean(axis=0)
    radius = max(np.abs(rows[:, :2] - centre).max(), rows[rows[:, 3] == Kind.RANGE, 4].max(initial=1))
    ring = centre + radius * _RING
    return np.concatenate([closed_form(arrivals[:, :2], arrivals[:, 4]), ring]) if len(arrivals) >= 3 else ring


_RING = np.array([(0.01, 0.02), *((math.cos(turn + 0.3), math.sin(turn + 0.3)) for turn in np.arange(6) * math.pi / 3)])


def _minima(rows: Floats) -> Floats:
    """Those within a cell's reach, best first."""
    minima = descend(rows, _starts(rows))
    reach_m = max(MAX_RANGE_M, 3 * np.ptp(rows[:, :2]))
    minima = minima[np.hypot(*(minima[:, :2] - rows[:, :2].mean(axis=0)).T) < reach_m]
    return np.asarray(minima[np.argsort(minima[:, 2])])


def design_matrix(rows: Floats, position: Floats) -> tuple[Floats, Floats]:
    """Each measurement's slope, in metres per metre, for east, north and any send time; and its metres per unit."""
    offsets = position - rows[:, :2]
    is_bearing = rows[:, 3] == Kind.BEARING
    is_arrival = rows[:, 3] == Kind.ARRIVAL
    distances = np.sqrt(np.sum(offsets**2, axis=1) + (rows[:, 2] * ~is_bearing) ** 2 + 1e-12)
    slopes = np.where(is_bearing[:, None], offsets[:, ::-1] * [1, -1], offsets) / distances[:, None]
    return np.column_stack([slopes, is_arrival]) if is_arrival.any() else slopes, np.where(is_bearing, distances, 1)


def precision(rows: Floats, position: Floats) -> tuple[float, Floats]:
    """HDOP, and the position's covariance, which at the truth is the Cramer-Rao bound."""
    design, metres_per_unit = design_matrix(rows, position)
    weighted = design * (np.sqrt(rows[:, 5]) / metres_per_unit)[:, None]
    grams = (matrix.T @ matrix for matrix in (design, weighted))
    plain, covariance = (np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))[:2, :2] for gram in grams)
    return math.sqrt(abs(np.trace(plain))), covariance


def _spare(rows: Floats) -> int:
    return len(rows) - 2 - bool(np.any(rows[:, 3] == Kind.ARRIVAL))


def _fits(rows: Floats, minima: Floats) -> bool:
    return len(minima) > 0 and minima[0, 2] <= special.chdtri(max(_spare(rows), 1), MISFIT_CHANCE)


def _all_late(rows: Floats, kept: Floats, position: Floats) -> bool:
    """A reflection can only lengthen a path. A bearing may be off either way."""

    def excess(some: Floats) -> Floats:
        return np.asarray(some[:, 4] - np.sqrt(np.sum((some[:, :2] - position) ** 2, axis=1) + some[:, 2] ** 2))

    timed = rows[rows[:, 3] != Kind.BEARING]
    arrivals = kept[kept[:, 3] == Kind.ARRIVAL]
    sent = excess(arrivals).mean() if len(arrivals) else -np.inf
    return bool(np.all(excess(timed) > np.where(timed[:, 3] == Kind.ARRIVAL, sent, 0)))


def _without_reflections(rows: Floats, names: list[str], minima: Floats) -> tuple[tuple[str, ...], Floats, Floats]:
    """The fewest stations, all late, without which the rest agree with something to spare."""
    stations = list(dict.fromkeys(names))
    labels = np.array(names)
    cost = minima[0, 2] if len(minima) else np.inf
    for count in range(1, MAX_REJECTED + 1):
        if math.comb(len(stations), count) > MAX_SUBSETS:
            break
        options = []
        for rejected in itertools.combinations(stations, count):
            out = np.any(labels[:, None] == np.array(rejected), axis=1)
            kept = rows[~out]
            if _spare(kept) >= count and len(found := _minima(kept)):
                options.append((found[0, 2], rejected, kept, found, rows[out]))
        for rest, rejected, kept, found, dropped in sorted(options, key=lambda option: option[0]):
            # If the noise is greater than stated, the rest will not fit either, but still far better than before.
            gain = (cost - rest) / len(dropped) / max(rest / _spare(kept), 1e-9)
            stands_out = special.fdtrc(len(dropped), _spare(kept), max(gain, 0)) < 0.02 / len(options)
            if (_fits(kept, found) or stands_out) and _all_late(dropped, kept, found[0, :2]):
                return rejected, kept, found
    return (), rows, minima


def locate(measurements: Sequence[Measurement]) -> Estimate:
    """Raises GeometryError rather than choosing between places that fit equally well."""
    rows = as_rows(measurements).reshape(-1, 6)
    if _spare(rows) < 0:
        raise EcallError("a position needs three times of arrival, or two ranges or bearings")
    arrivals = rows[:, 3] == Kind.ARRIVAL
    rows[arrivals, 4] -= rows[arrivals, 4].min(initial=np.inf)
    minima = _minima(rows)
    rejected: tuple[str, ...] = ()
    if not _fits(rows, minima):
        rejected, rows, minima = _without_reflections(rows, [m.station for m in measurements], minima)
    spare = _spare(rows)
    consistent = _fits(rows, minima)
    if not len(minima) or not (consistent or spare):
        raise GeometryError("no place fits these measurements; check the stations' clocks, positions and units")
    if not consistent:
        _require_one_burst(
            [each for each in measurements if each.kind == Kind.ARRIVAL and each.station not in rejected]
        )
    position = minima[0, :2]
    cost = minima[0, 2]
    hdop, covariance = precision(rows, position)
    scale, chi2 = (1.0, CHI2_95) if consistent else (cost / spare, 2 * special.fdtri(2, spare, 0.95))
    ellipse = Ellipse.of(scale * covariance, chi2)
    _require_one_place(rows, minima[minima[:, 2] < cost + scale * CHI2_95, :2], hdop, ellipse)
    warnings = (
        []
        if consistent
        else [f"the errors are {math.sqrt(scale):.1f} times the stated noise, so the ellipse is widened"]
    )
    warnings += [] if spare else ["no measurement is spare, so a reflection would go unnoticed"]
    method = "closed form" if len(rows) == 3 and arrivals.all() else "least squares"
    return Estimate(float(position[0]), float(position[1]), hdop, ellipse, method, rejected, tuple(warnings))


def _require_one_burst(arrivals: list[Measurement]) -> None:
    """Two times differ by at most the way between their stations, give or take a long reflection."""
    for first, second in itertools.combinations(arrivals, 2):
        apart_m = math.dist((first.x_m, first.y_m), (second.x_m, second.y_m))
        late_m = abs(first.value - second.value)
        if late_m > apart_m + LONGEST_DETOUR_M + 6 * math.hypot(first.sigma, second.sigma):
            times = f"the times at {first.station} and {second.station} differ by {late_m:.0f} m of path"
            raise GeometryError(f"{times}, and they are {apart_m:.0f} m apart; they are not of one burst, or one clock")


def _require_one_place(rows: Floats, places: Floats, hdop: float, ellipse: Ellipse) -> None:
    wide = replace(ellipse, semi_major_m=ellipse.semi_major_m + 0.1, semi_minor_m=ellipse.semi_minor_m + 0.1)
    rival = next((place for place in places[1:] if not wide.holds(place - places[0])), None)
    if rival is None and hdop <= MAX_HDOP:
        return
    length, width = np.linalg.svd(rows[:, :2] - rows[:, :2].mean(axis=0), compute_uv=False)
    candidates = [] if rival is None or hdop > MAX_HDOP else [places[0], rival]
    if width <= 0.02 * length:
        raise GeometryError(
            "the stations are collinear, so the side of their line is ambiguous; add one off it", candidates
        )
    if candidates:
        raise GeometryError("the position is ambiguous: two places fit equally well; add a station", candidates)
    raise GeometryError(f"seen from the caller the stations lie in line (HDOP {hdop:.0f}); add one to the side")
