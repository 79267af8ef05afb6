import numpy as np
from numpy.typing import NDArray

from modem.arrays import Floats

def align(odds: Floats, jumps: NDArray[np.intc], size: int, before: Floats, after: Floats, unseen: int) -> Floats: ...
