# cython: boundscheck=False, wraparound=False
"""CRC-28 and scrambler, on one bit a byte."""

import numpy as np


def crc28(const unsigned char[::1] bits, unsigned int polynomial):
    """The remainder of bits * D^28 by the polynomial, whose bit n is the coefficient of D^n."""
    cdef unsigned int remainder = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(bits.shape[0]):
            remainder = (remainder << 1) ^ (<unsigned int>(bits[i] & 1) << 28)
            if remainder >> 28 & 1:
                remainder ^= polynomial
    return remainder & 0xFFFFFFF


def scramble(const unsigned char[::1] bits, const unsigned char[::1] sequence):
    """XOR with the sequence; the same call descrambles."""
    if bits.shape[0] != sequence.shape[0]:
        raise ValueError(f"{bits.shape[0]} bits for a scrambling sequence of {sequence.shape[0]}")
    result = np.empty(bits.shape[0], np.uint8)
    cdef unsigned char[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(bits.shape[0]):
            out[i] = (bits[i] ^ sequence[i]) & 1
    return result
