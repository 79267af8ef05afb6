# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A short FIR filter, for which numpy makes a call to BLAS at every sample."""

import numpy as np

cdef enum:
    BLOCK = 32  # so many sums stay in vector registers


def correlate(const float[::1] audio, const float[::1] taps):
    """As numpy's: the taps against the audio, at each place where they lie wholly in it."""
    if not 0 < taps.shape[0] <= audio.shape[0] + 1:
        raise ValueError(f"{taps.shape[0]} taps do not fit {audio.shape[0]} samples")
    result = np.zeros(audio.shape[0] - taps.shape[0] + 1, np.float32)
    cdef float[::1] out = result
    cdef Py_ssize_t whole = out.shape[0] - out.shape[0] % BLOCK, start, tap, i
    cdef float sums[BLOCK]
    for start in range(0, whole, BLOCK):
        for i in range(BLOCK):
            sums[i] = 0
        for tap in range(taps.shape[0]):
            for i in range(BLOCK):
                sums[i] += taps[tap] * audio[start + tap + i]
        for i in range(BLOCK):
            out[start + i] = sums[i]
    for tap in range(taps.shape[0]):
        for i in range(whole, out.shape[0]):
            out[i] += taps[tap] * audio[tap + i]
    return result
