"""Fits the templates of modem/phy/framing.py: a logistic regression over kinds of codec and places in a frame."""

import numpy as np

from modem.arrays import Floats, Indexes
from modem.phy.framing import place_chances

STEPS = 150
RATE = 0.01
MOMENTUM = 0.9


def fit_templates(clues: Floats, kinds: Indexes, places: Indexes) -> Floats:
    """Each argument has a row for each example."""
    scale = clues.std(axis=(0, 2))[:, None]
    spectra = np.fft.rfft(clues / scale)
    templates, velocity = np.zeros((2, kinds.max() + 1, *clues.shape[1:]), np.float32)
    for _ in range(STEPS):
        errors = place_chances(np.fft.rfft(templates / scale), clues)
        errors[np.arange(len(places)), kinds, places] -= 1
        slope = np.fft.irfft(np.einsum("ncf,nkf->kcf", spectra, np.fft.rfft(errors), optimize=True)) / len(places)
        velocity = MOMENTUM * velocity + slope
        templates -= RATE * velocity
    return np.asarray(templates / scale)
