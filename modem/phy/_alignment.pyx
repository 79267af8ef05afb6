# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Forward-backward alignment of a block's symbols with audio in which samples were lost or inserted.

The state is the offset at which the next symbol lies. A slip skips some samples, and then loses some symbols:

    read a symbol --SLIP--> skip 0 or more samples --> lose 0 or more symbols --> read a symbol
"""

import numpy as np

cdef float SLIP = 0.01  # for each symbol; a jitter buffer that stretches time makes a few a second
# Either way, a slip is about a pitch period long.
cdef float LOSE_ANOTHER = 0.87
cdef float SKIP_ANOTHER = 0.991
cdef float FLOOR = 1e-15  # keeps denormal numbers away


cdef float rescale(float *ready, float *losing, Py_ssize_t offsets) noexcept nogil:
    """Returns what both were multiplied by."""
    cdef float total = FLOOR
    cdef Py_ssize_t d
    for d in range(offsets):
        total += ready[d]
    cdef float scale = 1 / total
    for d in range(offsets):
        ready[d], losing[d] = ready[d] * scale + FLOOR, losing[d] * scale + FLOOR
    return scale


cdef float step_forward(const float *ready, const float *odds, float *losing, float *next_ready,
                        Py_ssize_t offsets, Py_ssize_t size) noexcept nogil:
    cdef float read, slipped, skipping = 0
    cdef Py_ssize_t d
    for d in range(offsets):
        read = ready[d] * odds[d]
        skipping = SKIP_ANOTHER * skipping + SLIP * read
        # A lost symbol takes no audio, so the next one's offset is a symbol less.
        slipped = (1 - SKIP_ANOTHER) * skipping + (losing[d + size] if d + size < offsets else 0)
        next_ready[d], losing[d] = read + (1 - LOSE_ANOTHER) * slipped, LOSE_ANOTHER * slipped
    return rescale(next_ready, losing, offsets)


cdef float step_back(float *ready, const float *odds, float *losing, float *reading,
                     Py_ssize_t offsets, Py_ssize_t size) noexcept nogil:
    """The mirror of `step_forward`, in place. Multiplies `reading` by all that follows from reading there."""
    cdef float slipped, skipping = 0
    cdef Py_ssize_t d
    for d in range(offsets - 1, -1, -1):
        slipped, losing[d] = (1 - LOSE_ANOTHER) * ready[d] + LOSE_ANOTHER * losing[d], 0
        if d + size < offsets:
            losing[d + size] = slipped
        skipping = SKIP_ANOTHER * skipping + (1 - SKIP_ANOTHER) * slipped
        ready[d] = odds[d] * (ready[d] + SLIP * skipping)
        reading[d] *= ready[d]
    return rescale(ready, losing, offsets)


def align(const float[::1] odds, Py_ssize_t size, const float[::1] before, const float[::1] after, Py_ssize_t unseen):
    """For each symbol, the chance of each offset. What a row lacks of 1 is the chance that the symbol was lost.

    Symbol n at offset d starts at sample n * size + d, and `odds` says for each sample how much it looks like a
    symbol's first, from 0.01 to 100. `before` and `after` weigh each offset at the two ends. The first
    `unseen` symbols may look like anything.
    """
    cdef Py_ssize_t offsets = before.shape[0], n, d
    if not 0 < size <= offsets <= odds.shape[0] or after.shape[0] != offsets or (odds.shape[0] - offsets) % size:
        raise ValueError("expected odds for each offset of a whole number of symbols, and both ends' weights for each")
    cdef Py_ssize_t symbols = (odds.shape[0] - offsets) // size + 1
    result = np.empty((symbols + 1, offsets), np.float32)
    cdef float[:, ::1] paths = result
    cdef float[::1] scales = np.empty(symbols, np.float32), losing = np.zeros(offsets, np.float32)
    cdef float[::1] ahead = np.array(after)
    cdef float[::1] even = np.ones(offsets, np.float32)
    cdef const float *here
    cdef double all_paths = 0, read
    cdef float scale
    paths[0, :] = before
    for n in range(symbols):
        here = &odds[n * size]
        if n < unseen:
            here = &even[0]
        scales[n] = step_forward(&paths[n, 0], here, &losing[0], &paths[n + 1, 0], offsets, size)
    for d in range(offsets):
        all_paths += paths[symbols, d] * after[d]
    losing[:] = 0
    for n in range(symbols - 1, -1, -1):
        all_paths /= scales[n]
        here = &odds[n * size]
        if n < unseen:
            here = &even[0]
        scale = step_back(&ahead[0], here, &losing[0], &paths[n, 0], offsets, size)
        read = 0
        for d in range(offsets):
            read += paths[n, d]
        all_paths = max(all_paths, read)  # the floor adds paths that the sum at the end does not hold
        for d in range(offsets):
            paths[n, d] *= <float>(1 / all_paths)
        all_paths *= scale
    return result[:symbols]
