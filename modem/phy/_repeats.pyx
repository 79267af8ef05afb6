# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Finds the periods that a jitter buffer has inserted. Each fades from a copy of the next into a copy of the last."""

from modem.kernels cimport vectorised

import numpy as np

cdef enum:
    STEP = 4  # samples from one start that is tried to the next
    LONGEST = 256
    FIRST_SAMPLES = 20  # nearly every wrong length has failed by then


cdef inline float miss(const float *here, Py_ssize_t i, Py_ssize_t length, float fade_per_sample) noexcept nogil:
    return here[i] - here[i + length] + i * fade_per_sample * (here[i + length] - here[i - length])


cdef vectorised first_errors(const float *here, Py_ssize_t samples, Py_ssize_t shortest, Py_ssize_t longest,
                             const float *fades, float *errors) noexcept nogil:
    """For every length at once: the squared error of a period's first samples."""
    cdef Py_ssize_t i, length
    for length in range(shortest, longest + 1):
        errors[length] = 0
    for i in range(samples):
        for length in range(shortest, longest + 1):
            errors[length] += miss(here, i, length, fades[length]) * miss(here, i, length, fades[length])


cdef inline float whole_error(const float *here, Py_ssize_t first, Py_ssize_t length, float fade, float error,
                              float limit) noexcept nogil:
    """Adds the other samples' squared errors, until that is past the limit. It looks after every eight."""
    cdef Py_ssize_t i
    while first < length and error < limit:
        for i in range(first, min(first + 8, length)):
            error += miss(here, i, length, fade) * miss(here, i, length, fade)
        first += 8
    return error


def repeats(const float[::1] audio, float power, Py_ssize_t shortest, Py_ssize_t longest, float tolerance):
    """For each fourth sample, the length of an inserted period that begins there, or 0; and the error in its fit.

    `power` is the audio's usual one, and `tolerance` the share of the period's energy that may stay unexplained.
    """
    if not 0 < shortest <= longest <= LONGEST:
        raise ValueError(f"expected a range of positive lengths, up to {LONGEST}")
    lengths_array = np.zeros(audio.shape[0], np.intc)
    errors_array = np.full(audio.shape[0], tolerance, np.float32)
    cdef int[::1] lengths = lengths_array
    cdef float[::1] errors = errors_array
    cdef double[::1] energies = np.zeros(audio.shape[0] + 1)
    cdef float fades[LONGEST + 1]
    cdef float at_first[LONGEST + 1]
    cdef Py_ssize_t first_samples = min(FIRST_SAMPLES, shortest), start, length, fitting, i
    cdef float error, energy, limit
    for i in range(audio.shape[0]):
        energies[i + 1] = energies[i] + <double>audio[i] * audio[i]
    for length in range(shortest, longest + 1):
        fades[length] = <float>1 / length
    for i in range(audio.shape[0] // STEP):
        start = i * STEP
        fitting = min(longest, start, (audio.shape[0] - start) // 2)
        first_errors(&audio[start], first_samples, shortest, fitting, fades, at_first)
        for length in range(shortest, fitting + 1):
            energy = energies[start + length] - energies[start]
            limit = errors[start] * energy
            if at_first[length] < limit and 4 * energy > power * length:
                error = whole_error(&audio[start], first_samples, length, fades[length], at_first[length], limit)
                if error < limit:
                    lengths[start] = length
                    errors[start] = error / energy
    return lengths_array, errors_array
