# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""The model of an MSD's fields as a tree. Layouts are sequences of fields, and fields are mixtures of patterns."""

from libc.math cimport exp, log
from libc.stdint cimport int32_t, uint8_t

import numpy as np

cdef enum:
    SUREST_BIT_NAT = 10
    STRONGEST_FIELD_ODDS = 1000
    TEST_BYTES = 3

cdef double NEGLIGIBLE_SHARE = 1e-15


def _starts(lists):
    """Where each list would begin if they were joined, and where the last would end."""
    return np.cumsum([0, *map(len, lists)], dtype=np.int32)


def _test_for(fixed):
    """A byte's number, a mask for it and the next two, and their value under that mask."""
    first_byte = min([place for place, _ in fixed], default=0) // 8
    mask = 0
    value = 0
    for place, bit in fixed:
        shift = 8 * (first_byte + TEST_BYTES) - 1 - place
        if place < 0 or shift < 0 or bit not in (0, 1):
            raise ValueError(f"a pattern must fix bits to 0 or 1, within {TEST_BYTES} bytes")
        mask |= 1 << shift
        value |= bit << shift
    return first_byte, mask, value


cdef class FieldTree:
    """A pattern is its weight in its field, and the place and value of each bit that it fixes."""

    cdef readonly Py_ssize_t bits
    """As far as any pattern reaches."""
    cdef const double[::1] chances
    cdef const int32_t[::1] first_field, first_pattern, first_fixed
    cdef const int32_t[::1] fixed  # twice the place, plus the value
    cdef const double[::1] weights, gains
    cdef const int32_t[:, ::1] tests

    def __cinit__(self, chances, layouts):
        """What the layouts' chances leave of 1 is the chance of bits that are no MSD."""
        if len(chances) != len(layouts):
            raise ValueError("expected a chance for each layout")
        fields = [field for layout in layouts for field in layout]
        patterns = [pattern for field in fields for pattern in field]
        fixed_bits = [fixed for _, fixed in patterns]
        self.chances = np.array(chances, float)
        self.first_field = _starts(layouts)
        self.first_pattern = _starts(fields)
        self.first_fixed = _starts(fixed_bits)
        self.tests = np.array([_test_for(fixed) for fixed in fixed_bits], np.int32)
        self.fixed = np.array([2 * place + bit for fixed in fixed_bits for place, bit in fixed], np.int32)
        self.bits = int(np.max(self.fixed, initial=0)) // 2 + 1
        self.weights = np.array([weight for weight, _ in patterns], float)
        # Each bit that a pattern fixes rightly doubles its odds.
        self.gains = np.array([weight * 2.0 ** len(fixed) for weight, fixed in patterns])

    def prior(self, const float[::1] ratios):
        """What the other bits say of each bit, by belief propagation."""
        if ratios.shape[0] < self.bits:
            raise ValueError(f"expected at least {self.bits} ratios")
        cdef double[::1] likelihoods = np.empty(2 * ratios.shape[0]), votes = np.zeros(2 * ratios.shape[0])
        cdef double[::1] of_pattern = np.empty(self.weights.shape[0])
        cdef double[::1] of_field = np.empty(self.first_pattern.shape[0])
        cdef double[::1] of_layout = np.empty(self.chances.shape[0])
        cdef double total = 1, free, odds
        cdef Py_ssize_t layout, i
        for i in range(ratios.shape[0]):
            likelihoods[2 * i + 1] = 2 / (1 + exp(min(max(ratios[i], -SUREST_BIT_NAT), SUREST_BIT_NAT)))
            likelihoods[2 * i] = 2 - likelihoods[2 * i + 1]
        for layout in range(of_layout.shape[0]):
            of_layout[layout] = self._upward(layout, &likelihoods[0], &of_pattern[0], &of_field[0])
            total += of_layout[layout] - self.chances[layout]
        for layout in range(of_layout.shape[0]):
            if of_layout[layout] > NEGLIGIBLE_SHARE * total:
                self._downward(layout, of_layout[layout] / total, &of_pattern[0], &of_field[0], &votes[0])
        result = np.empty(ratios.shape[0], np.float32)
        cdef float[::1] prior = result
        # Dividing by a bit's own likelihood leaves only what the others say, as a turbo decoder needs it.
        for i in range(ratios.shape[0]):
            free = max(1 - votes[2 * i] - votes[2 * i + 1], 1e-9)
            odds = (votes[2 * i] / likelihoods[2 * i] + free) / (votes[2 * i + 1] / likelihoods[2 * i + 1] + free)
            prior[i] = log(min(max(odds, 1.0 / STRONGEST_FIELD_ODDS), STRONGEST_FIELD_ODDS))
        return result

    def log_odds(self, const uint8_t[:, ::1] msds):
        """For each row of bytes: how much likelier it is under the model than by chance."""
        if msds.shape[1] < self.bits // 8 + TEST_BYTES:
            raise ValueError(f"expected rows of at least {self.bits // 8 + TEST_BYTES} bytes")
        result = np.empty(msds.shape[0])
        cdef double[::1] odds = result
        cdef double total
        cdef Py_ssize_t row, layout
        for row in range(msds.shape[0]):
            total = 1
            for layout in range(self.chances.shape[0]):
                total += self._fit(layout, &msds[row, 0]) - self.chances[layout]
            odds[row] = log(total)
        return result

    cdef double _upward(self, Py_ssize_t layout, const double *likelihoods, double *of_pattern,
                        double *of_field) noexcept nogil:
        """A pattern's likelihood is the product over its bits, a field's the sum over its patterns, and so on."""
        cdef double of_layout = self.chances[layout], product
        cdef Py_ssize_t field, pattern, i
        for field in range(self.first_field[layout], self.first_field[layout + 1]):
            of_field[field] = 0
            for pattern in range(self.first_pattern[field], self.first_pattern[field + 1]):
                product = self.weights[pattern]
                for i in range(self.first_fixed[pattern], self.first_fixed[pattern + 1]):
                    product *= likelihoods[self.fixed[i]]
                of_pattern[pattern] = product
                of_field[field] += product
            of_layout *= of_field[field]
        return of_layout

    cdef void _downward(self, Py_ssize_t layout, double share, const double *of_pattern, const double *of_field,
                        double *votes) noexcept nogil:
        """Each pattern's part of the layout's posterior share votes for the bits that it fixes."""
        cdef double part
        cdef Py_ssize_t field, pattern, i
        for field in range(self.first_field[layout], self.first_field[layout + 1]):
            for pattern in range(self.first_pattern[field], self.first_pattern[field + 1]):
                part = share * of_pattern[pattern] / of_field[field]
                for i in range(self.first_fixed[pattern], self.first_fixed[pattern + 1]):
                    votes[self.fixed[i]] += part

    cdef double _fit(self, Py_ssize_t layout, const uint8_t *msd) noexcept nogil:
        """`_upward` for bits that are certain. Most layouts soon meet a field that rules them out."""
        cdef double of_layout = self.chances[layout], of_field
        cdef Py_ssize_t field, pattern
        cdef const uint8_t *at
        for field in range(self.first_field[layout], self.first_field[layout + 1]):
            of_field = 0
            for pattern in range(self.first_pattern[field], self.first_pattern[field + 1]):
                at = msd + self.tests[pattern, 0]
                if (at[0] << 16 | at[1] << 8 | at[2]) & self.tests[pattern, 1] == self.tests[pattern, 2]:
                    of_field += self.gains[pattern]
            of_layout *= of_field
            if of_layout == 0:
                break
        return of_layout
