"""Data blocks and transmissions for the tests of what repairs them."""

import numpy as np
from hypothesis import strategies as st

from modem import MsdReceived
from tests.support import heard

RANDOM = np.random.default_rng(1).bytes(140)
SEEDS = st.integers(0, 2**32)
HEARD_SAMPLES = st.floats(-1e9, 1e9, width=32)  # the scanner passes no others


def block_of(mode, seed, count=150):
    return mode.alphabet[np.random.default_rng(seed).integers(8, size=count)].ravel().astype(np.float32)


def msd_time(audio):
    return next(event.at_s for event in heard(audio) if isinstance(event, MsdReceived) and event.payload == RANDOM)
