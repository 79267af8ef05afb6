"""Symbol likelihoods for the decoder's tests."""

import numpy as np

from modem.fec.acceptance import Heard
from tests.support import LAB

CODE = LAB.code


def noisy_symbols(payload, count, sigma, rng):
    symbols = CODE.symbols(payload).ravel()[:count]
    scores = (np.eye(8)[symbols] + rng.normal(0, sigma, (count, 8))) / sigma**2
    likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True)) + 1e-4
    return Heard((likelihoods / likelihoods.sum(axis=1, keepdims=True)).astype(np.float32), CODE.positions[:count])


def confused_symbols(payload, count, confused, rng):
    """As behind a speech codec: most are sure, and some are as likely to be one other value."""
    symbols = CODE.symbols(payload).ravel()[:count]
    likelihoods = np.eye(8)[symbols] + 1e-4
    rows = rng.choice(count, confused, replace=False)
    likelihoods[rows, symbols[rows] ^ rng.integers(1, 8, confused)] = rng.uniform(0.8, 1.25, confused)
    return Heard((likelihoods / likelihoods.sum(axis=1, keepdims=True)).astype(np.float32), CODE.positions[:count])
