"""Names for the array types that cross module boundaries, and what many modules do with them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
Pcm = NDArray[np.int16]
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indexes = NDArray[np.integer[Any]]


def to_pcm(samples: NDArray[Any]) -> Pcm:
    """Round and clip samples that are already on the 16-bit scale."""
    if samples.dtype.type is np.int16:
        return samples
    return np.asarray(np.minimum(np.maximum(np.rint(samples), -32768), 32767), np.int16)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array read-only, so that any number of modems can share it."""
    array.flags.writeable = False
    return array


def lanczos(lags: Floats, half_taps: int) -> Floats:
    """The weights of the samples at these distances from a place between samples."""
    return np.asarray(np.sinc(lags) * np.sinc(lags / half_taps))
