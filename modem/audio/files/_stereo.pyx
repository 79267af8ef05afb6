# cython: boundscheck=False, wraparound=False, initializedcheck=False, auto_pickle=False
"""Gathers a recording's two channels as 16-bit samples. This runs for every frame of every call."""

from cpython.buffer cimport PyBuffer_Release
from libc.stdint cimport int16_t

from modem.kernels cimport borrow, vectorised

import numpy as np

cdef enum:
    FRAME = 160

cdef float ROUNDER = 3 << 22  # a float of this size has no fraction
cdef object INT16 = np.dtype(np.int16), FLOAT32 = np.dtype(np.float32)


cdef vectorised round_to_pcm(const float *samples, int16_t *out) noexcept nogil:
    cdef float bounded
    cdef int i
    for i in range(FRAME):
        bounded = samples[i] if samples[i] == samples[i] else 0
        bounded = min(max(bounded, <float>-32768), <float>32767)
        out[i] = <int16_t>(<int>(bounded + ROUNDER) - <int>ROUNDER)


cdef int put(object samples, int16_t *out, Py_ssize_t count) except -1:
    """Into every second place."""
    cdef Py_buffer view
    cdef int16_t rounded[FRAME]
    cdef const int16_t *frame
    cdef Py_ssize_t number, start, i
    dtype = samples.dtype
    cdef bint is_pcm = dtype is INT16
    borrow(samples if is_pcm or dtype is FLOAT32 else np.array(samples, np.float32), &view)
    try:
        if view.len != count * (2 if is_pcm else 4):
            raise ValueError(f"expected {count} samples of one channel")
        for number in range(count // FRAME):
            start = number * FRAME
            if is_pcm:
                frame = <const int16_t *>view.buf + start
            else:
                round_to_pcm(<const float *>view.buf + start, rounded)
                frame = rounded
            for i in range(FRAME):
                out[2 * (start + i)] = frame[i]
    finally:
        PyBuffer_Release(&view)
    return 0


cdef class Stereo:
    cdef int16_t[:, ::1] rows
    cdef Py_ssize_t filled, enough

    def __init__(self, Py_ssize_t frames):
        self.enough = frames * FRAME
        self.rows = np.empty((self.enough, 2), np.int16)

    def add(self, left, right):
        """As many frames of each. True when enough have been gathered."""
        cdef Py_ssize_t count = len(left)
        if count == 0 or count % FRAME:
            raise ValueError(f"a frame has {FRAME} samples")
        if self.filled + count > self.rows.shape[0]:
            self.rows = np.resize(self.rows.base, (self.filled + count, 2))
        put(left, &self.rows[self.filled, 0], count)
        put(right, &self.rows[self.filled, 1], count)
        self.filled += count
        return self.filled >= self.enough

    def take(self):
        """What has been gathered, a row for each sample."""
        rows, self.filled = np.array(self.rows.base[: self.filled]), 0
        return rows
