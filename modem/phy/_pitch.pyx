# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The search that a speech coder makes once a subframe, made at every sample: which earlier audio is repeated here?"""

from libc.math cimport sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from modem.kernels cimport vectorised

import numpy as np

cdef enum:
    SUBFRAME = 40
    LONGEST = 143
    LAGS = 124
    FIRST = LONGEST + SUBFRAME - 1  # the first sample with a whole subframe and every lag behind it
    RESTART = 160  # running sums are begun afresh, so that rounding cannot pile up
    ENERGY_FLOOR = 40


cdef inline void add_products(float *sums, const float *audio, Py_ssize_t at, float sign) noexcept nogil:
    cdef float sample = sign * audio[at]
    cdef const float *past = audio + at - LONGEST
    cdef int k
    for k in range(LAGS):
        sums[k] += sample * past[k]


cdef inline int best_match(const float *sums, const float *scales) noexcept nogil:
    """Positive floats sort as their bits do. With the index in the lowest seven, one integer maximum finds it."""
    cdef float scores[LAGS]
    cdef int32_t keys[LAGS]
    cdef int32_t best = 0
    cdef int k
    for k in range(LAGS):
        scores[k] = sums[k] * scales[k]
    memcpy(keys, scores, sizeof(keys))
    for k in range(LAGS):
        best = max(best, keys[k] & ~127 | k)
    return best & 127


cdef vectorised search(const float *audio, const float *scale, Py_ssize_t count, int32_t *lag, float *gain,
                       float *share) noexcept nogil:
    cdef float sums[LAGS]
    cdef float fit
    cdef Py_ssize_t at, back
    cdef int k
    for at in range(FIRST, count):
        if (at - FIRST) % RESTART:
            add_products(sums, audio, at - SUBFRAME, -1)
        else:
            memset(sums, 0, sizeof(sums))
            for back in range(1, SUBFRAME):
                add_products(sums, audio, at - back, 1)
        add_products(sums, audio, at, 1)
        k = best_match(sums, &scale[at - LONGEST])
        lag[at] = LONGEST - k
        fit = sums[k] * scale[at - lag[at]]
        if fit > 0 and scale[at] > 0:
            gain[at] = min(fit * scale[at - lag[at]], 2)
            share[at] = min((fit * scale[at]) ** 2, 1)


def track(const float[::1] audio):
    """For the 40 samples that end with each one: the best lag, its gain, and the share of their energy it explains.

    The first 182 samples have too little past, and get zeros.
    """
    cdef Py_ssize_t count = audio.shape[0], at
    lags = np.zeros(count, np.int32)
    reals = np.zeros((3, count), np.float32)
    cdef int32_t[::1] lag = lags
    cdef float[:, ::1] rows = reals
    cdef float[::1] gain = rows[0], share = rows[1], scale = rows[2]
    cdef double energy = 0
    for at in range(count):
        energy += <double>audio[at] * audio[at]
        if at >= SUBFRAME:
            energy -= <double>audio[at - SUBFRAME] * audio[at - SUBFRAME]
        scale[at] = 1 / sqrt(max(energy, 0) + ENERGY_FLOOR)
    if count > FIRST:
        search(&audio[0], &scale[0], count, &lag[0], &gain[0], &share[0])
    return lags, reals[0], reals[1]
