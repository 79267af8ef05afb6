# cython: boundscheck=False, wraparound=False, initializedcheck=False, auto_pickle=False
"""Gathers a recording's two channels as 16-bit samples. This runs for every frame of every call."""

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_ND, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int16_t
from libc.string cimport strcmp

import numpy as np

cdef enum:
    FRAME = 160

cdef float ROUNDER = 3 << 22  # a float of this size has no fraction


cdef inline int16_t to_pcm(float sample) noexcept nogil:
    cdef float bounded = min(max(sample, -32768), 32767) if sample == sample else 0
    cdef float shifted = bounded + ROUNDER
    return <int16_t>(<int>shifted - <int>ROUNDER)


cdef bint put(object frame, int16_t *out) except -1:
    """Into every second place. False unless it is 16-bit or single-precision samples that lie side by side."""
    cdef Py_buffer view
    cdef int i
    try:
        PyObject_GetBuffer(frame, &view, PyBUF_ND | PyBUF_FORMAT)  # far quicker than a typed memoryview
    except ValueError:
        return False
    try:
        if view.ndim != 1 or view.shape[0] != FRAME:
            raise ValueError(f"a frame has {FRAME} samples")
        if strcmp(view.format, "h") == 0:
            for i in range(FRAME):
                out[2 * i] = (<const int16_t *>view.buf)[i]
        elif strcmp(view.format, "f") == 0:
            for i in range(FRAME):
                out[2 * i] = to_pcm((<const float *>view.buf)[i])
        else:
            return False
        return True
    finally:
        PyBuffer_Release(&view)


cdef class Stereo:
    cdef int16_t[:, ::1] rows
    cdef Py_ssize_t filled

    def __init__(self, Py_ssize_t frames):
        self.rows = np.empty((frames * FRAME, 2), np.int16)

    def add(self, left, right):
        """A frame of each. True when there is room for no more."""
        if self.filled == self.rows.shape[0]:
            raise ValueError("take what has been gathered first")
        cdef int column
        for column in range(2):
            frame = right if column else left
            if not put(frame, &self.rows[self.filled, column]):
                put(np.array(frame, np.float32), &self.rows[self.filled, column])
        self.filled += FRAME
        return self.filled == self.rows.shape[0]

    def take(self):
        """What has been gathered, a row for each sample."""
        rows, self.filled = np.array(self.rows.base[: self.filled]), 0
        return rows
