"""The filter that the line passes first: a high-pass, and notches for mains hum in either half of the world."""

import numpy as np

from modem.arrays import Floats, frozen
from modem.phy.waveforms import SAMPLE_RATE_HZ

HIGH_PASS_HZ = 110
# Each notch's frequency and width.
NOTCHES_HZ = ((50, 10), (60, 10), (100, 6), (120, 6), (150, 6), (180, 6))


def biquads() -> Floats:
    """To be run one after the other. Each is a row of b0, b1, b2, a0, a1, a2."""
    rows = [_biquad(HIGH_PASS_HZ, None), *(_biquad(*notch) for notch in NOTCHES_HZ)]
    return np.array(rows)


def _biquad(frequency_hz: float, notch_width_hz: float | None) -> Floats:
    omega = 2 * np.pi * frequency_hz / SAMPLE_RATE_HZ
    cosine = np.cos(omega)
    if notch_width_hz:
        damping = np.sin(omega) / 2 * notch_width_hz / frequency_hz
        numerator = [1, -2 * cosine, 1]
    else:
        damping = np.sin(omega) / np.sqrt(2)
        numerator = [(1 + cosine) / 2, -1 - cosine, (1 + cosine) / 2]
    return np.asarray(np.array([*numerator, 1 + damping, -2 * cosine, 1 - damping]) / (1 + damping))


def side_by_side(cascade: Floats) -> Floats:
    """The same filter in partial fractions: sections whose outputs are added. Each is a row of b0, b1, a1, a2."""
    numerators = cascade[:, :3]
    denominators = cascade[:, 3:]
    rows = [[np.prod(numerators[:, 2] / denominators[:, 2]), 0, 0, 0]]
    for number, (_, a1, a2) in enumerate(denominators):
        pole = complex(-a1 / 2, np.sqrt(a2 - a1**2 / 4))
        delays = pole ** -np.arange(3)
        others = np.delete(denominators, number, axis=0)
        residue = np.prod(numerators @ delays) / np.prod(others @ delays) / (1 - pole.conjugate() / pole)
        rows.append([2 * residue.real, -2 * (residue * pole.conjugate()).real, a1, a2])
    return np.array(rows)


HUM_FILTER = frozen(side_by_side(biquads()))
