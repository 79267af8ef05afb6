# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""Ordered-statistics decoding, for when iteration stalls. Early in a transmission that is the usual case.

Each parity bit that was heard is one equation, or check. The search has three steps:

1. Decide each symbol, and list the ways to change it, here called flips. A symbol that is one of two values needs
   only one flip, even if those differ in all three bits.
2. Solve the checks for the likeliest flips, and trust the rest.
3. A few of the trusted ones are wrong too. List the likeliest sets of them in two halves, and pair the sets that
   fit some of the checks together. Two lists of thousands so cover millions of sets.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int16_t, uint8_t
from libc.stdlib cimport free, malloc

import numpy as np

include "ordered/work.pxi"
include "ordered/deciding.pxi"
include "ordered/solving.pxi"
include "ordered/searching.pxi"


cdef class OrderedSearch:
    """Takes what `decode_symbols` was given, and what it gave. Then call `solve` and `search`, if they are worth it."""

    cdef Work *work
    cdef bint is_solved
    cdef readonly float expected_mistakes
    """Among the trusted flips. Infinite if there are too many checks to search at all."""

    def __cinit__(self, const float[:, ::1] likelihoods, const int16_t[:, ::1] positions, const float[::1] prior,
                  const float[::1] channel, const float[::1] posterior):
        if not prior.shape[0] == channel.shape[0] == posterior.shape[0] == CODE:
            raise ValueError(f"expected {CODE} ratios")
        if (likelihoods.shape[0], likelihoods.shape[1], positions.shape[1]) != (positions.shape[0], 8, 3):
            raise ValueError("expected rows of 8 likelihoods, and as many rows of 3 positions")
        if np.any(np.asarray(positions).view(np.uint16) >= CODE):
            raise ValueError("a position lies outside the code buffer")
        self.work = <Work *>malloc(sizeof(Work))
        if self.work == NULL:
            raise MemoryError
        self.work.listed = 0
        self.expected_mistakes = INFINITY
        if decide(self.work, likelihoods, positions, &prior[0], &channel[0], &posterior[0]):
            sort_flips(self.work)
            for i in range(self.work.flips):
                self.work.is_solved[i] = i < self.work.checks  # at best
            self.expected_mistakes = expected_mistakes(self.work)

    def __dealloc__(self):
        free(self.work)

    @property
    def checks(self):
        return self.work.checks

    def solve(self, const uint8_t[:, ::1] generator):
        """Checks that add nothing to the others leave more flips to be trusted, so `expected_mistakes` may grow."""
        if generator.shape[0] != CODE - INFO or generator.shape[1] != 8 * INFO_WORDS:
            raise ValueError("the generator has the wrong shape")
        if self.expected_mistakes < INFINITY and not self.is_solved:
            with nogil:
                write_checks(self.work, generator)
                self.is_solved = eliminate(self.work)
                self.expected_mistakes = expected_mistakes(self.work) if self.is_solved else INFINITY

    def search(self, int most_sets, int split):
        """The best codewords found: their costs in nat, and their systematic bits. Each `split` makes other halves."""
        cdef Work *work = self.work
        work.listed = 0
        if self.is_solved:
            with nogil:
                choose_signature_rows(work)
                list_halves(work, split, min(max(most_sets, 1), MAX_SETS))
                pair_up(work)
        costs = np.array([work.best[i].cost for i in range(work.listed)])
        candidates = np.empty((work.listed, INFO), np.uint8)
        write_candidates(work, candidates)
        return costs, candidates
