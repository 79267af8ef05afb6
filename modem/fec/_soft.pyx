# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Sums over soft bits: these run several times a frame."""

from libc.math cimport exp, fabsf, log, log2
from libc.stdint cimport int32_t, uint8_t

import numpy as np

cdef enum:
    STEPS_PER_NAT = 16
    LIMIT = 255
    MSD_BYTES = 140
    SUREST_BIT_NAT = 10
    STRONGEST_FIELD_ODDS = 1000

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


def field_prior(const float[::1] ratios, const int32_t[:, ::1] fixed, const double[::1] weights,
                const int32_t[::1] field_of, const int32_t[::1] layout_of, const double[::1] chances):
    """Belief propagation on the tree of bits, patterns, fields and layouts that priors.FieldModel holds."""
    cdef Py_ssize_t bits = ratios.shape[0], patterns = fixed.shape[0], pattern, field, layout, i
    if not (patterns == weights.shape[0] == field_of.shape[0] and below(field_of, layout_of.shape[0], 0)
            and below(layout_of, chances.shape[0], 0) and below(fixed.base.ravel(), 2 * bits, -1)):
        raise ValueError("the model's tables do not fit each other, or the ratios")
    cdef double[::1] likelihoods = np.empty(2 * bits), votes = np.zeros(2 * bits), fits = np.array(chances)
    cdef double[::1] of_pattern = np.array(weights), of_field = np.zeros(layout_of.shape[0])
    cdef double total = 1, share, free, odds
    # Upward: each bit's likelihood of 0 and 1; a pattern's, the product over its fixed bits; a field's, the sum
    # over its patterns; a layout's, the product over its fields. What no layout claims is left to "no MSD".
    for i in range(bits):
        likelihoods[2 * i + 1] = 2 / (1 + exp(min(max(ratios[i], -SUREST_BIT_NAT), SUREST_BIT_NAT)))
        likelihoods[2 * i] = 2 - likelihoods[2 * i + 1]
    for pattern in range(patterns):
        for i in range(fixed.shape[1]):
            if fixed[pattern, i] < 0:
                break
            of_pattern[pattern] *= likelihoods[fixed[pattern, i]]
        of_field[field_of[pattern]] += of_pattern[pattern]
    for field in range(of_field.shape[0]):
        fits[layout_of[field]] *= of_field[field]
    for layout in range(fits.shape[0]):
        total += fits[layout] - chances[layout]
    # Downward: each pattern's posterior share votes for the bits that it fixes. Dividing by a bit's own
    # likelihood leaves only what the others say, as a turbo decoder needs it.
    for pattern in range(patterns):
        field = field_of[pattern]
        share = of_pattern[pattern] * fits[layout_of[field]] / (of_field[field] * total)
        for i in range(fixed.shape[1]):
            if fixed[pattern, i] < 0:
                break
            votes[fixed[pattern, i]] += share
    result = np.empty(bits, np.float32)
    cdef float[::1] prior = result
    for i in range(bits):
        free = max(1 - votes[2 * i] - votes[2 * i + 1], 1e-9)
        odds = (votes[2 * i] / likelihoods[2 * i] + free) / (votes[2 * i + 1] / likelihoods[2 * i + 1] + free)
        prior[i] = log(min(max(odds, 1.0 / STRONGEST_FIELD_ODDS), STRONGEST_FIELD_ODDS))
    return result


def field_odds(const uint8_t[:, ::1] msds, const int32_t[:, ::1] tests, const double[::1] gains,
               const int32_t[::1] field_of, const int32_t[::1] layout_of, const double[::1] chances):
    """For each row of bytes: the log odds of the model in `field_prior` against bits that may be anything.

    A pattern's test is a byte's number, a mask for it and the next two, and their value under that mask.
    """
    cdef Py_ssize_t patterns = tests.shape[0], row, pattern, field, layout
    if not (patterns == gains.shape[0] == field_of.shape[0] and tests.shape[1] == 3
            and below(field_of, layout_of.shape[0], 0) and below(layout_of, chances.shape[0], 0)
            and below(tests.base[:, 0].copy(), msds.shape[1] - 2, 0)):
        raise ValueError("the model's tables do not fit each other, or the bytes")
    result = np.empty(msds.shape[0])
    cdef double[::1] odds = result, fits = np.empty(chances.shape[0])
    cdef double total, of_field
    cdef const uint8_t *at
    for row in range(msds.shape[0]):
        fits[:] = chances
        of_field = 0
        for pattern in range(patterns):
            field = field_of[pattern]
            if fits[layout_of[field]] == 0:
                continue
            at = &msds[row, tests[pattern, 0]]
            of_field += gains[pattern] * ((at[0] << 16 | at[1] << 8 | at[2]) & tests[pattern, 1] == tests[pattern, 2])
            if pattern + 1 == patterns or field_of[pattern + 1] != field:
                fits[layout_of[field]] *= of_field
                of_field = 0
        total = 1
        for layout in range(fits.shape[0]):
            total += fits[layout] - chances[layout]
        odds[row] = log(total)
    return result


cdef bint below(const int32_t[::1] indexes, int32_t limit, int32_t least) noexcept nogil:
    cdef bint outside = False
    cdef Py_ssize_t i
    for i in range(indexes.shape[0]):
        outside |= (indexes[i] < least) | (indexes[i] >= limit)
    return not outside
