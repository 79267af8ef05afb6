# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Decision feedback: decide each symbol softly, and take its echo out of the audio that follows."""

from libc.math cimport copysignf, expf, fabsf

import numpy as np

cdef enum:
    POSITIONS = 4


def feed_back(const float[::1] audio, const float[:, ::1] pulses, const float[::1] echo, float amplitude, float noise):
    """The audio without its echoes; what is left when the symbols go too; and the symbols as impulses.

    `pulses` are the four positive shapes at unit energy, and `echo` is what follows a pulse's peak. `amplitude` and
    `noise` are the mean and the variance of a correlation with them.
    """
    cdef Py_ssize_t size = pulses.shape[1], count = audio.shape[0], start, peak, i
    if pulses.shape[0] != POSITIONS or size == 0 or not noise > 0:
        raise ValueError(f"expected {POSITIONS} pulses, and some noise")
    result = np.zeros((3, count), np.float32)
    cdef float[:, ::1] rows = result
    cdef float *dry = &rows[0, 0]
    cdef Py_ssize_t[::1] peaks = np.abs(pulses).argmax(axis=1)
    cdef float matches[POSITIONS]
    cdef float rivals, strength
    cdef int k, best
    rows[0, :] = audio
    for start in range(0, count - size + 1, size):
        best = 0
        for k in range(POSITIONS):
            matches[k] = 0
            for i in range(size):
                matches[k] += dry[start + i] * pulses[k, i]
            best = k if fabsf(matches[k]) > fabsf(matches[best]) else best
        rivals = 0
        for k in range(POSITIONS):
            rivals += expf((fabsf(matches[k]) - fabsf(matches[best])) * amplitude / noise)
        # Never much more than was heard, or the feedback would ring on after the level has dropped.
        strength = copysignf(min(amplitude / rivals, 1.5 * fabsf(matches[best])), matches[best])
        peak = start + peaks[best]
        for i in range(min(echo.shape[0], count - peak)):
            dry[peak + i] -= strength * echo[i]
        for i in range(size):
            rows[1, start + i] = dry[start + i] - strength * pulses[best, i]
        rows[2, peak] = strength
    return result


def following(const float[::1] audio, const float[::1] impulses, Py_ssize_t count):
    """The sum of the `count` samples from each impulse on, times that impulse."""
    if impulses.shape[0] != audio.shape[0]:
        raise ValueError("expected an impulse or a zero for each sample")
    result = np.zeros(count, np.float32)
    cdef float[::1] sums = result
    cdef Py_ssize_t at, i
    cdef float strength
    for at in range(audio.shape[0]):
        strength = impulses[at]
        if strength != 0:
            for i in range(min(count, audio.shape[0] - at)):
                sums[i] += strength * audio[at + i]
    return result
