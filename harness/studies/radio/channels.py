"""Multipath channels, and what a station records through them."""

from collections.abc import Sequence

import numpy as np

from modem.arrays import Bits, Complexes, Floats
from psap.locate import gsm
from psap.locate.arrival import Reference

Paths = Sequence[tuple[float, complex]]
"""Each one's delay in seconds, and its gain."""

# Gimenez, table 3.2: delay in ns, size, phase.
_DEBRIS_EXAMPLE = (
    (120.000, 0.940, 0.000),
    (123.871, 2.193, 3.042),
    (124.459, 0.805, 0.084),
    (125.195, 0.879, -2.038),
    (125.228, 5.102, -1.850),
    (129.252, 4.673, 2.054),
    (129.913, 4.715, -0.487),
    (153.006, 0.462, -1.847),
    (160.963, 0.147, -0.832),
    (193.816, 15.568, 2.730),
    (218.551, 0.926, -1.909),
    (227.484, 0.469, -1.656),
    (238.124, 0.649, 1.962),
)
DEBRIS_EXAMPLE: Paths = [
    (delay_ns * 1e-9, complex(size * np.exp(1j * phase))) for delay_ns, size, phase in _DEBRIS_EXAMPLE
]
# Table 3.1: the log-normal sizes of paths that arrive in each 15 ns after 100 ns, which is the line of sight there.
_DEBRIS_STEP_NS = 15
_DEBRIS_SIZES = (
    (0.5187, 1.8192),
    (-0.3277, 0.9),
    (-1.1491, 0.7601),
    (-1.1513, 0.8357),
    (-1.5576, 0.6569),
    (-1.9841, 0.7553),
    (-1.6315, 0.6962),
)
# Later ones are normal, with this mean and deviation.
_LATE_DEBRIS_SIZE = (0.1047, 0.0458)


def debris(rng: np.random.Generator) -> Paths:
    """A draw from table 3.1, with delays counted from the line of sight."""
    count = max(1, round(15.9752 * rng.weibull(2.2882)))
    delays_ns = max(0, rng.normal(6.0416, 2.1386)) + np.append(0, 48.681 * rng.weibull(1.2085, count - 1))
    sizes = [_debris_size(delay_ns, rng) for delay_ns in delays_ns]
    return list(zip(delays_ns * 1e-9, sizes * np.exp(2j * np.pi * rng.random(count)), strict=True))


def _debris_size(delay_ns: float, rng: np.random.Generator) -> float:
    step = int(delay_ns // _DEBRIS_STEP_NS)
    if step < len(_DEBRIS_SIZES):
        return float(rng.lognormal(*_DEBRIS_SIZES[step]))
    return abs(float(rng.normal(*_LATE_DEBRIS_SIZE)))


def three_rays(rng: np.random.Generator) -> Paths:
    """Borsodi, section 4.6."""
    sizes = 10 ** (rng.normal([0, -3, -10], np.sqrt([2, 6, 6])) / 20)
    return list(zip((0, 1.5e-6, 3e-6), sizes * np.exp(2j * np.pi * rng.random(3)), strict=True))


def unit_gain(paths: Paths) -> Paths:
    total = abs(sum(gain for _, gain in paths))
    return [(delay_s, gain / total) for delay_s, gain in paths]


def normal_burst(code: int, rng: np.random.Generator) -> Bits:
    return gsm.with_known_bits(rng.integers(2, size=gsm.BURST_BITS, dtype=np.uint8), code)


def received(
    sent: Reference, paths: Paths, times_s: Floats, snr_db: float, rng: np.random.Generator, late_s: float = 0
) -> Complexes:
    """The noise is white, at this much under unit power in each sample. A path's gain includes the carrier's phase."""
    total = rng.standard_normal(2 * len(times_s)).view(complex) * 10 ** (-snr_db / 20) / np.sqrt(2)
    for delay_s, gain in paths:
        own_s = times_s - delay_s - late_s
        on_air = (own_s > sent.known_s[0] - 3 * sent.symbol_s) & (own_s < sent.known_s[1] + 3 * sent.symbol_s)
        total[on_air] += gain * sent.waveform(own_s[on_air])
    return np.asarray(total)


def ring_of_stations(count: int, radius_m: float) -> Floats:
    angles = 2 * np.pi * np.arange(count) / count
    return np.asarray(radius_m * np.column_stack([np.cos(angles), np.sin(angles)]))
