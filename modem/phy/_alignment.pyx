# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Forward-backward alignment of a block's symbols with audio in which samples were lost or inserted.

The state is the offset at which the next symbol lies. A slip skips some samples, and then loses some symbols:

    read a symbol --SLIP--> skip 0 or more samples --> lose 0 or more symbols --> read a symbol

A jitter buffer that repeats a pitch period leaves a trace of how long that was. There a path may jump by just so much.
"""

from modem.kernels cimport vectorised

import numpy as np

cdef enum:
    LANES = 8  # so many partial sums can be made in vector registers
    MOST_OFFSETS = 1024

cdef float SLIP = 0.01  # for each symbol; a jitter buffer that stretches time makes a few a second
# Either way, a slip is about a pitch period long.
cdef float LOSE_ANOTHER = 0.87
cdef float SKIP_ANOTHER = 0.991
cdef float JUMP = 3  # against staying, where a repeat has been found
cdef float FLOOR = 1e-15  # keeps denormal numbers away


cdef inline float total_of(const float *values, Py_ssize_t count) noexcept nogil:
    cdef float sums[LANES]
    cdef float total = 0
    cdef Py_ssize_t i, lane
    for lane in range(LANES):
        sums[lane] = 0
    for i in range(count // LANES):
        for lane in range(LANES):
            sums[lane] += values[i * LANES + lane]
    for lane in range(LANES):
        total += sums[lane]
    for i in range(count - count % LANES, count):
        total += values[i]
    return total


cdef inline float rescale(float *ready, float *losing, Py_ssize_t offsets) noexcept nogil:
    """Returns what both were multiplied by."""
    cdef float scale = 1 / (total_of(ready, offsets) + FLOOR)
    cdef Py_ssize_t d
    for d in range(offsets):
        ready[d] = ready[d] * scale + FLOOR
        losing[d] = losing[d] * scale + FLOOR
    return scale


cdef vectorised step_forward(const float *ready, const float *odds, float *losing, float *next_ready,
                             Py_ssize_t offsets, Py_ssize_t size, float *scale) noexcept nogil:
    cdef float slipped[MOST_OFFSETS]
    cdef float skipping = 0
    cdef Py_ssize_t d
    for d in range(offsets):
        next_ready[d] = ready[d] * odds[d]
    for d in range(offsets):
        skipping = SKIP_ANOTHER * skipping + SLIP * next_ready[d]
        slipped[d] = (1 - SKIP_ANOTHER) * skipping
    # A lost symbol takes no audio, so the next one's offset is a symbol less.
    for d in range(offsets - size):
        slipped[d] += losing[d + size]
    for d in range(offsets):
        next_ready[d] += (1 - LOSE_ANOTHER) * slipped[d]
        losing[d] = LOSE_ANOTHER * slipped[d]
    scale[0] = rescale(next_ready, losing, offsets)


cdef vectorised step_back(float *ready, const float *odds, float *losing, float *reading, Py_ssize_t offsets,
                          Py_ssize_t size, float *scale) noexcept nogil:
    """The mirror of `step_forward`, in place. Multiplies `reading` by all that follows from reading there."""
    cdef float slipped[MOST_OFFSETS]
    cdef float skipping = 0
    cdef Py_ssize_t d
    for d in range(offsets):
        slipped[d] = (1 - LOSE_ANOTHER) * ready[d] + LOSE_ANOTHER * losing[d]
    for d in range(size):
        losing[d] = 0
    for d in range(offsets - size):
        losing[d + size] = slipped[d]
    for d in range(offsets - 1, -1, -1):
        skipping = SKIP_ANOTHER * skipping + (1 - SKIP_ANOTHER) * slipped[d]
        slipped[d] = skipping
    for d in range(offsets):
        ready[d] = odds[d] * (ready[d] + SLIP * slipped[d])
        reading[d] *= ready[d]
    scale[0] = rescale(ready, losing, offsets)


cdef void jump_forward(float *ready, const int *jumps, Py_ssize_t offsets) noexcept nogil:
    cdef Py_ssize_t d
    for d in range(offsets - 1, -1, -1):
        if 0 < jumps[d] < offsets - d:
            ready[d + jumps[d]] += JUMP * ready[d]


cdef void jump_back(float *ready, const int *jumps, Py_ssize_t offsets) noexcept nogil:
    cdef Py_ssize_t d
    for d in range(offsets):
        if 0 < jumps[d] < offsets - d:
            ready[d] += JUMP * ready[d + jumps[d]]


def align(const float[::1] odds, const int[::1] jumps, Py_ssize_t size, const float[::1] before,
          const float[::1] after, Py_ssize_t unseen):
    """For each symbol, the chance of each offset. What a row lacks of 1 is the chance that the symbol was lost.

    Symbol n at offset d starts at sample n * size + d, and `odds` says for each sample how much it looks like a
    symbol's first, from 0.01 to 100. `jumps` has, for each sample, how much later a symbol that is due there may
    start instead. `before` and `after` weigh each offset at the two ends. The first `unseen` symbols may look like
    anything.
    """
    cdef Py_ssize_t offsets = before.shape[0], n, d
    if not 0 < size <= offsets <= odds.shape[0] or after.shape[0] != offsets or (odds.shape[0] - offsets) % size:
        raise ValueError("expected odds for each offset of a whole number of symbols, and both ends' weights for each")
    if offsets > MOST_OFFSETS:
        raise ValueError(f"expected at most {MOST_OFFSETS} offsets")
    if jumps.shape[0] != odds.shape[0]:
        raise ValueError("expected odds and a jump for each sample")
    cdef Py_ssize_t symbols = (odds.shape[0] - offsets) // size + 1
    result = np.empty((symbols + 1, offsets), np.float32)
    cdef float[:, ::1] paths = result
    cdef float[::1] scales = np.empty(symbols, np.float32), losing = np.zeros(offsets, np.float32)
    cdef float[::1] ahead = np.array(after)
    cdef float[::1] even = np.ones(offsets, np.float32)
    cdef const float *here
    cdef double all_paths = 0
    cdef float scale
    paths[0, :] = before
    for n in range(symbols):
        here = &odds[n * size]
        if n < unseen:
            here = &even[0]
        jump_forward(&paths[n, 0], &jumps[n * size], offsets)
        step_forward(&paths[n, 0], here, &losing[0], &paths[n + 1, 0], offsets, size, &scales[n])
    for d in range(offsets):
        all_paths += paths[symbols, d] * after[d]
    losing[:] = 0
    for n in range(symbols - 1, -1, -1):
        all_paths /= scales[n]
        here = &odds[n * size]
        if n < unseen:
            here = &even[0]
        step_back(&ahead[0], here, &losing[0], &paths[n, 0], offsets, size, &scale)
        jump_back(&ahead[0], &jumps[n * size], offsets)
        # The floor adds paths that the sum at the end does not hold.
        all_paths = max(all_paths, total_of(&paths[n, 0], offsets))
        for d in range(offsets):
            paths[n, d] *= <float>(1 / all_paths)
        all_paths *= scale
    return result[:symbols]
