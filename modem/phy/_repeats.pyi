import numpy as np
from numpy.typing import NDArray

from modem.arrays import Floats

def repeats(
    audio: Floats, power: float, shortest: int, longest: int, tolerance: float
) -> tuple[NDArray[np.intc], Floats]: ...
