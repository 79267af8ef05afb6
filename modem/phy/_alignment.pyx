# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Forward-backward alignment of a block's symbols with audio in which samples were lost or inserted.

The state is the offset at which the next symbol lies. A slip skips some samples, and then loses some symbols:

    read a symbol --SLIP--> skip 0 or more samples --> lose 0 or more symbols --> read a symbol

A jitter buffer that repeats a pitch period leaves a trace of how long that was. There a path may jump by just so much.
"""

import numpy as np

cdef float SLIP = 0.01  # for each symbol; a jitter buffer that stretches time makes a few a second
# Either way, a slip is about a pitch period long.
cdef float LOSE_ANOTHER = 0.87
cdef float SKIP_ANOTHER = 0.991
cdef float JUMP = 3  # against staying, where a repeat has been found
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


cdef inline float misfit(const float *here, Py_ssize_t length, float step, Py_ssize_t first, Py_ssize_t end,
                         float error, float limit) noexcept nogil:
    """Adds these samples' squared errors, until that is past the limit. It looks after every eight."""
    cdef Py_ssize_t i
    cdef float miss
    while first < end and error < limit:
        for i in range(first, min(first + 8, end)):
            miss = here[i] - here[i + length] + i * step * (here[i + length] - here[i - length])
            error += miss * miss
        first += 8
    return error


def repeats(const float[::1] audio, float power, Py_ssize_t shortest, Py_ssize_t longest, float tolerance):
    """For each fourth sample, the length of an inserted period that begins there, or 0; and the error in its fit.

    Such a period fades from a copy of the one after it into a copy of the one before. `power` is the audio's usual
    one, and `tolerance` the share of the period's energy that may stay unexplained.
    """
    if not 0 < shortest <= longest:
        raise ValueError("expected a range of positive lengths")
    lengths_array = np.zeros(audio.shape[0], np.intc)
    errors_array = np.full(audio.shape[0], tolerance, np.float32)
    cdef int[::1] lengths = lengths_array
    cdef float[::1] errors = errors_array
    cdef double[::1] energies = np.zeros(audio.shape[0] + 1)
    cdef const float *here
    cdef Py_ssize_t start, length, i
    cdef float error, energy, limit, step
    for i in range(audio.shape[0]):
        energies[i + 1] = energies[i] + <double>audio[i] * audio[i]
    for length in range(shortest, longest + 1):
        step = <float>1 / length
        for start in range((length + 3) // 4 * 4, audio.shape[0] - 2 * length + 1, 4):
            energy = energies[start + length] - energies[start]
            if not 4 * energy > power * length:
                continue
            here = &audio[start]
            limit = errors[start] * energy
            # Most places fail within a few samples. The middle, which has both copies in it, is tried first.
            error = misfit(here, length, step, length // 2, length, 0, limit)
            error = misfit(here, length, step, 0, length // 2, error, limit)
            if error < limit:
                lengths[start] = length
                errors[start] = error / energy
    return lengths_array, errors_array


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
    if jumps.shape[0] != odds.shape[0]:
        raise ValueError("expected odds and a jump for each sample")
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
        jump_forward(&paths[n, 0], &jumps[n * size], offsets)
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
        jump_back(&ahead[0], &jumps[n * size], offsets)
        read = 0
        for d in range(offsets):
            read += paths[n, d]
        all_paths = max(all_paths, read)  # the floor adds paths that the sum at the end does not hold
        for d in range(offsets):
            paths[n, d] *= <float>(1 / all_paths)
        all_paths *= scale
    return result[:symbols]
