"""The pulse shape that the TETRA and the IS-54 receivers share."""

import numpy as np

from modem.arrays import Floats


def root_raised_cosine(symbols: Floats, roll_off: float) -> Floats:
    """At these times from its centre. Written with sincs, which have no removable poles to step round."""
    edges = (np.cos(np.pi * (symbols + side / 4)) * np.sinc(roll_off * symbols + side / 4) for side in (1, -1))
    return np.asarray((1 - roll_off) * np.sinc((1 - roll_off) * symbols) + roll_off * sum(edges))
