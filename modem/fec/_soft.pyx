# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Sums over soft bits: these run several times a frame."""

from libc.math cimport exp, fabsf, log, log2
from libc.stdint cimport int16_t, uint8_t

import numpy as np

cdef enum:
    STEPS_PER_NAT = 16
    LIMIT = 255
    MSD_BYTES = 140

cdef float INFORMATION[LIMIT + 1]
cdef float LOG_ODDS_OF_ZERO[2 * LIMIT + 1]  # against a bit that may be anything
for _step in range(-LIMIT, LIMIT + 1):
    _certainty = 1 / (1 + exp(-_step / <double>STEPS_PER_NAT))
    LOG_ODDS_OF_ZERO[LIMIT + _step] = log(2 * _certainty)
    INFORMATION[abs(_step)] = 1 + _certainty * log2(_certainty) + (1 - _certainty) * log2(1 - _certainty)


cdef inline int steps(float nat) noexcept nogil:
    cdef float scaled = nat * <float>STEPS_PER_NAT
    return <int>scaled if fabsf(scaled) < LIMIT else LIMIT * ((scaled > 0) - (scaled < 0))


def information_bits(const float[::1] ratios):
    """How many bits' worth of certainty these ratios add up to."""
    cdef float total = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(ratios.shape[0]):
            total += INFORMATION[steps(fabsf(ratios[i]))]
    return total


def padding_odds(const float[::1] ratios, const float[::1] zero_signs):
    """For a padding that starts at byte 1 to 140: the log odds of the MSD's bits under it, against none."""
    if min(ratios.shape[0], zero_signs.shape[0]) < 8 * MSD_BYTES:
        raise ValueError(f"expected at least {8 * MSD_BYTES} ratios and signs")
    result = np.zeros(MSD_BYTES)
    cdef double[::1] odds = result
    cdef double total = 0
    cdef int bit
    with nogil:
        for bit in range(8 * MSD_BYTES - 1, 7, -1):
            total += LOG_ODDS_OF_ZERO[LIMIT + steps(ratios[bit] * zero_signs[bit])]
            odds[bit // 8 - 1] = total
    return result


def evidence(const float[:, ::1] likelihoods, const int16_t[:, ::1] positions, const uint8_t[::1] codeword,
             const uint8_t[::1] is_known):
    """In bits: how much likelier the symbols heard are under this codeword than under any that has its known bits."""
    if (likelihoods.shape[0], likelihoods.shape[1], positions.shape[1]) != (positions.shape[0], 8, 3):
        raise ValueError("expected rows of 8 likelihoods, and as many rows of 3 positions")
    cdef Py_ssize_t symbol, code_bits = min(codeword.shape[0], is_known.shape[0])
    cdef int place, position, sent, known, value, rivals
    cdef double of_rivals, odds = 1, bits = 0
    for symbol in range(positions.shape[0]):
        sent = known = 0
        for place in range(3):
            position = positions[symbol, place]
            if not 0 <= position < code_bits:
                raise ValueError("a position lies outside the code buffer")
            sent = 2 * sent + (codeword[position] & 1)
            known = 2 * known + (is_known[position] & 1)
        of_rivals = 0
        rivals = 0
        for value in range(8):
            if (value ^ sent) & known == 0:
                of_rivals += likelihoods[symbol, value]
                rivals += 1
        odds *= likelihoods[symbol, sent] * rivals / of_rivals
        if not 1e-100 < odds < 1e100:  # a logarithm for each symbol would be most of the work
            bits += log2(odds)
            odds = 1
    return bits + log2(odds)
