# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""All that the network does between its matrix products. Its rows are too short for array expressions to pay."""

from libc.math cimport sqrtf

from modem.kernels cimport vectorised

import numpy as np

cpdef enum:
    STRIDE = 4  # samples from one position to the next
    WINDOW = 24
    SLOT = 16  # samples that share one measure of level

cdef enum:
    LEVEL_SLOTS = 4
    CHUNK = 1024  # so many gates are worked out at a time
    WINDOW_START = 22  # from where a slot's measure of level starts

cdef float TANH_LIMIT = 4.97  # where the fraction reaches 1


def windows(const float[::1] audio, const float[::1] measured):
    """For each position: the samples around it, over the level of `measured` there; then the change in that level."""
    cdef Py_ssize_t slots = audio.shape[0] // SLOT - (LEVEL_SLOTS - 1), slot, row, i
    if slots < 1 or measured.shape[0] != audio.shape[0]:
        raise ValueError(f"expected two equally long runs of at least {LEVEL_SLOTS * SLOT} samples")
    result = np.empty((slots * (SLOT // STRIDE), WINDOW + 1), np.float32)
    cdef float[:, ::1] rows = result
    cdef float powers[LEVEL_SLOTS]
    cdef float power, earlier, scale
    for slot in range(slots):
        power = 0
        for i in range(slot * SLOT, (slot + LEVEL_SLOTS) * SLOT):
            power += measured[i] * measured[i]
        power = powers[slot % LEVEL_SLOTS] = power / (LEVEL_SLOTS * SLOT) + 1
        earlier = powers[(slot + 1) % LEVEL_SLOTS] if slot >= LEVEL_SLOTS - 1 else power
        scale = 1 / sqrtf(power)
        for row in range(slot * (SLOT // STRIDE), (slot + 1) * (SLOT // STRIDE)):
            for i in range(WINDOW):
                rows[row, i] = audio[row * STRIDE + WINDOW_START + i] * scale
            rows[row, WINDOW] = (power - earlier) / (power + earlier)
    return result


def rectify(float[:, ::1] hidden, const float[:, ::1] places):
    """Add to each position the row for its place in a symbol, and keep what is positive."""
    if places.shape[0] == 0 or places.shape[1] != hidden.shape[1]:
        raise ValueError("expected rows of one length")
    cdef Py_ssize_t row, place, i
    for row in range(hidden.shape[0]):
        place = row % places.shape[0]
        for i in range(hidden.shape[1]):
            hidden[row, i] = max(hidden[row, i] + places[place, i], <float>0)


cdef inline float tanh(float x) noexcept nogil:
    """Lambert's continued fraction, good to 1e-4. Unlike the C library's, it runs in vector registers."""
    cdef float square = x * x
    return x * (135135 + square * (17325 + square * (378 + square))) / (
        135135 + square * (62370 + square * (3150 + square * 28)))


cdef vectorised sum_taps(const float *first, const float *second, const float *third, Py_ssize_t rows,
                         Py_ssize_t channels, const float *bias, float *values, float *gates) noexcept nogil:
    """Each tap has rows of 6 * channels, which begin with its part of the values and then of the gates."""
    cdef Py_ssize_t row, at, i
    for row in range(rows):
        at = 6 * channels * row
        for i in range(channels):
            values[row * channels + i] = first[at + i] + (second[at + i] + third[at + i])
        at += channels
        for i in range(channels):
            gates[row * channels + i] = first[at + i] + (second[at + i] + third[at + i]) + bias[i]


cdef vectorised add_gated(const float *hidden, const float *values, float *gates, Py_ssize_t count,
                          float *out) noexcept nogil:
    """Over many rows at once, since a small network's are too short to fill the vector registers."""
    cdef Py_ssize_t i
    for i in range(count):
        gates[i] = min(max(gates[i], -TANH_LIMIT), TANH_LIMIT)
    for i in range(count):
        out[i] = hidden[i] + values[i] * (tanh(gates[i]) + 1)


def gate(const float[:, ::1] hidden, const float[:, ::1] mixed, const float[::1] bias, int second_tap, int third_tap,
         int own):
    """A layer's output: value * (tanh(gate) + 1), added to the position at offset `own`.

    A row of `mixed` has what that position adds to a value and to a gate through each tap.
    """
    cdef Py_ssize_t channels = hidden.shape[1], count = hidden.shape[0] - third_tap, row = 0, rows
    if (mixed.shape[0], mixed.shape[1], bias.shape[0]) != (hidden.shape[0], 6 * channels, channels):
        raise ValueError("expected six numbers to mix, and one bias, for each channel")
    if not (0 <= second_tap <= third_tap <= hidden.shape[0] and 0 <= own <= third_tap):
        raise ValueError("the taps must rise from 0, and lie within the positions")
    if not 0 < channels <= CHUNK:
        raise ValueError(f"expected 1 to {CHUNK} channels")
    result = np.empty((count, channels), np.float32)
    cdef float[:, ::1] out = result
    cdef float values[CHUNK]
    cdef float gates[CHUNK]
    while row < count:
        rows = min(CHUNK // channels, count - row)
        sum_taps(&mixed[row, 0], &mixed[row + second_tap, 2 * channels], &mixed[row + third_tap, 4 * channels], rows,
                 channels, &bias[0], values, gates)
        add_gated(&hidden[row + own, 0], values, gates, rows * channels, &out[row, 0])
        row += rows
    return result
