# cython: boundscheck=False, wraparound=False, initializedcheck=False, auto_pickle=False
"""Gathers a recording's two channels as 16-bit samples. This runs for every frame of every call."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int16_t

import numpy as np

cdef enum:
    FRAME = 160

cdef float ROUNDER = 3 << 22  # a float of this size has no fraction
cdef object INT16 = np.dtype(np.int16), FLOAT32 = np.dtype(np.float32)


cdef inline int16_t to_pcm(float sample) noexcept nogil:
    cdef float bounded = min(max(sample, -32768), 32767) if sample == sample else 0
    cdef float shifted = bounded + ROUNDER
    return <int16_t>(<int>shifted - <int>ROUNDER)


cdef int put(object samples, int16_t *out, Py_ssize_t count) except -1:
    """Into every second place. A plain buffer is far quicker than a typed memoryview."""
    cdef Py_buffer view
    cdef Py_ssize_t i
    cdef bint is_pcm = samples.dtype is INT16
    if not (is_pcm or samples.dtype is FLOAT32):
        samples = np.array(samples, np.float32)
    try:
        PyObject_GetBuffer(samples, &view, PyBUF_SIMPLE)
    except ValueError:  # they do not lie side by side
        PyObject_GetBuffer(samples.copy(), &view, PyBUF_SIMPLE)
    try:
        if view.len != count * (2 if is_pcm else 4):
            raise ValueError(f"expected {count} samples of one channel")
        if is_pcm:
            for i in range(count):
                out[2 * i] = (<const int16_t *>view.buf)[i]
        else:
            for i in range(count):
                out[2 * i] = to_pcm((<const float *>view.buf)[i])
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
