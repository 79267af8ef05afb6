# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Ordered-statistics decoding (Fossorier and Lin's method, on the parity checks), for when iteration stalls.

Each parity bit that was heard is one equation. Solve the equations for the least reliable bits, trust the rest,
and then try flipping one or two of the trusted bits. Early in a transmission there are few equations, so this
is cheap exactly where the punctured turbo code is weakest.
"""

from libc.stdint cimport int16_t, uint8_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

import numpy as np

cdef enum:
    INFO = 1148
    CODE = 3456
    INFO_WORDS = 18
    INFO_BYTES = 8 * INFO_WORDS
    CHECK_BYTES = 96
    MAX_CHECKS = 8 * CHECK_BYTES
    SYNDROME = INFO  # a spare column between the systematic bits and the checks' own parity bits
    CHECKS_START = 8 * INFO_BYTES
    ROW_WORDS = INFO_WORDS + (CHECK_BYTES >> 3)
    SINGLES = 320  # trusted bits tried alone
    PAIRED = 96  # and, of those, in pairs

CHECK_LIMIT = MAX_CHECKS

cdef struct Work:
    uint64_t rows[MAX_CHECKS][ROW_WORDS]
    int column_of[CODE]
    int solved_for[MAX_CHECKS]
    int trusted[SINGLES]
    uint8_t effect[SINGLES + 1][CHECK_BYTES]  # which solved bits flip with a trusted bit; last, the syndrome
    float byte_cost[CHECK_BYTES][256]
    float flip_cost[CODE]
    int checks, trusted_count


cdef inline bint bit_at(const uint64_t *row, int column) noexcept nogil:
    return row[column >> 6] >> (column & 63) & 1


cdef inline void flip(uint64_t *row, int column) noexcept nogil:
    row[column >> 6] ^= <uint64_t>1 << (column & 63)


cdef void write_equations(Work *work, const uint8_t[:, ::1] generator, const float[::1] channel,
                          const uint8_t *decided) noexcept nogil:
    cdef uint64_t packed[INFO_WORDS]
    cdef uint64_t total
    cdef uint64_t *row
    cdef int i, word, shift
    for word in range(INFO_WORDS):
        packed[word] = 0
    for i in range(INFO):
        work.column_of[i] = i
        if decided[i]:
            flip(packed, i)
    for i in range(INFO, CODE):
        work.column_of[i] = -1
        if channel[i] == 0 or work.checks == MAX_CHECKS:
            continue
        row = work.rows[work.checks]
        memcpy(row, &generator[i - INFO, 0], INFO_BYTES)  # little-endian, as on every supported processor
        total = decided[i]
        for word in range(INFO_WORDS):
            total ^= row[word] & packed[word]
        for shift in range(6):
            total ^= total >> (1 << shift)
        if total & 1:
            flip(row, SYNDROME)
        work.column_of[i] = CHECKS_START + work.checks
        flip(row, work.column_of[i])
        work.checks += 1


cdef void eliminate(Work *work, const int16_t[::1] order) noexcept nogil:
    cdef uint64_t pivot[ROW_WORDS]
    cdef int rank = 0, i, row, word, column, words = (CHECKS_START + work.checks + 63) // 64
    for i in range(CODE):
        column = work.column_of[order[i]]
        if column < 0:
            continue
        row = rank
        while row < work.checks and not bit_at(work.rows[row], column):
            row += 1
        if row == work.checks:
            if work.trusted_count < SINGLES:
                work.trusted[work.trusted_count] = order[i]
                work.trusted_count += 1
            continue
        memcpy(pivot, work.rows[row], sizeof(pivot))
        if row != rank:
            memcpy(work.rows[row], work.rows[rank], sizeof(pivot))
        for row in range(work.checks):
            if bit_at(work.rows[row], column):
                for word in range(words):
                    work.rows[row][word] ^= pivot[word]
        memcpy(work.rows[rank], pivot, sizeof(pivot))
        work.solved_for[rank] = order[i]
        rank += 1


cdef void tabulate(Work *work) noexcept nogil:
    cdef int row, i, value, weight
    cdef float *costs
    for row in range(work.checks):
        for i in range(work.trusted_count):
            work.effect[i][row >> 3] |= bit_at(work.rows[row], work.column_of[work.trusted[i]]) << (row & 7)
        work.effect[SINGLES][row >> 3] |= bit_at(work.rows[row], SYNDROME) << (row & 7)
        costs, weight = work.byte_cost[row >> 3], 1 << (row & 7)
        for value in range(weight):
            costs[weight + value] = costs[value] + work.flip_cost[work.solved_for[row]]


cdef inline float cost_of(const Work *work, const uint8_t *a, const uint8_t *b) noexcept nogil:
    cdef float even = 0, odd = 0
    cdef int i
    for i in range(0, (work.checks + 7) // 8, 2):
        even += work.byte_cost[i][a[i] ^ b[i]]
        odd += work.byte_cost[i + 1][a[i + 1] ^ b[i + 1]]
    return even + odd


cdef void search(Work *work, uint8_t *decided) noexcept nogil:
    cdef uint8_t flips[CHECK_BYTES]
    cdef uint8_t *syndrome = work.effect[SINGLES]
    cdef int first, second, i, best_first = -1, best_second = -1
    cdef float cost, least
    for i in range(CHECK_BYTES):
        flips[i] = 0
    least = cost_of(work, syndrome, flips)
    for first in range(work.trusted_count):
        cost = work.flip_cost[work.trusted[first]] + cost_of(work, syndrome, work.effect[first])
        if cost < least:
            least, best_first, best_second = cost, first, -1
        if first >= PAIRED:
            continue
        for i in range(CHECK_BYTES):
            flips[i] = syndrome[i] ^ work.effect[first][i]
        for second in range(first):
            cost = (work.flip_cost[work.trusted[first]] + work.flip_cost[work.trusted[second]]
                    + cost_of(work, flips, work.effect[second]))
            if cost < least:
                least, best_first, best_second = cost, first, second
    for first in range(work.trusted_count):
        if first == best_first or first == best_second:
            decided[work.trusted[first]] ^= 1
            for i in range(CHECK_BYTES):
                syndrome[i] ^= work.effect[first][i]
    for i in range(work.checks):
        decided[work.solved_for[i]] ^= syndrome[i >> 3] >> (i & 7) & 1


def nearest_codeword(const uint8_t[:, ::1] generator, const float[::1] channel, const float[::1] posterior):
    """The systematic bits of the codeword that best fits the channel's ratios, among those tried."""
    if generator.shape[0] != CODE - INFO or generator.shape[1] != INFO_BYTES:
        raise ValueError("the generator has the wrong shape")
    if channel.shape[0] != CODE or posterior.shape[0] != CODE:
        raise ValueError(f"expected {CODE} ratios")
    # Small integers sort in linear time.
    reliability = np.fmin(np.abs(posterior), 2000) * 16
    cdef const int16_t[::1] order = np.argsort(reliability.astype(np.int16), kind="stable").astype(np.int16)
    result = np.less(posterior, 0).view(np.uint8)
    cdef uint8_t[::1] decided = result
    cdef Work *work = <Work *>calloc(1, sizeof(Work))
    if work == NULL:
        raise MemoryError
    cdef int i
    with nogil:
        for i in range(CODE):
            work.flip_cost[i] = -channel[i] if decided[i] else channel[i]
        write_equations(work, generator, channel, &decided[0])
        eliminate(work, order)
        tabulate(work)
        search(work, &decided[0])
        free(work)
    return result[:INFO]
