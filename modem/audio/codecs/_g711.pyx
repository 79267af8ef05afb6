# cython: boundscheck=False, wraparound=False, initializedcheck=False, auto_pickle=False
"""Looks samples up in G.711's tables. A packet has too few for array expressions, or typed memoryviews, to pay."""

from cpython.buffer cimport PyBuffer_Release
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint16_t

from modem.kernels cimport borrow

import numpy as np

cdef object INT16 = np.dtype(np.int16), FLOAT32 = np.dtype(np.float32)
cdef object empty = np.empty, as_array = np.asarray


cdef class Tables:
    cdef const float[::1] samples
    cdef const uint8_t[::1] codes

    def __cinit__(self, const float[::1] samples not None, const uint8_t[::1] codes not None):
        if samples.shape[0] != 1 << 8 or codes.shape[0] != 1 << 16:
            raise ValueError("expected a sample for each code, and a code for each sample")
        self.samples = samples
        self.codes = codes

    def decode(self, bytes payload not None):
        cdef const uint8_t *codes = <const uint8_t *>PyBytes_AS_STRING(payload)
        cdef Py_ssize_t i, count = len(payload)
        cdef Py_buffer view
        result = empty(count, FLOAT32)
        borrow(result, &view)
        for i in range(count):
            (<float *>view.buf)[i] = self.samples[codes[i]]
        PyBuffer_Release(&view)
        return result

    def encode(self, frame):
        cdef Py_ssize_t i
        cdef Py_buffer view
        cdef char *codes
        borrow(as_array(frame, INT16), &view)
        try:
            payload = PyBytes_FromStringAndSize(NULL, view.len // 2)
            codes = PyBytes_AS_STRING(payload)
            for i in range(view.len // 2):
                codes[i] = self.codes[(<const uint16_t *>view.buf)[i]]
            return payload
        finally:
            PyBuffer_Release(&view)
