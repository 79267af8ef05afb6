# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""The per-sample work of listening: hum filter, gain control, and correlation with the preamble's PN sequence.

After gain control the signal has unit power, so a correlation divided by the root of its length is a z-score:
standard normal on noise of any level.
"""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs, fabsf, sqrtf
from libc.stdint cimport int16_t, int64_t
from libc.stdlib cimport abs
from libc.string cimport memcpy, memmove

import numpy as np

cdef enum:
    FRAME = 160
    HISTORY = 1 << 15  # 4 s, enough to go back three robust fragments
    SPACING = 22
    PEAKS = 5
    LEVEL_SAMPLES = 4 * SPACING
    PN_SPAN = 14 * SPACING
    PEAK_SPAN = 54 * SPACING
    SECTIONS = 7
    LANES = 8  # so many partial sums can be made in vector registers
    STEPS_PER_Z = 1024  # no fragment scores over 25
    SLACK = 16 * FRAME  # the delay lines shift only when this is used up

cdef float[15] PN = [1, 1, 1, 1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1, -1]
cdef int[PEAKS] PEAK_DELAY = [1188, 924, 594, 264, 0]
cdef float[PEAKS] PEAK_SIGN = [-1, 1, 1, 1, -1]
cdef float CHIP_LIMIT = 4.7  # a clean chip after gain control is the root of the spacing
cdef float RUMBLE_CORRELATION = 0.75  # between neighbouring samples; chips behind a codec stay below it
cdef float POWER_FLOOR = 0.25  # half a 16-bit step, squared
cdef object FLOAT32 = np.dtype(np.float32)


ctypedef fused Sample:
    float
    int16_t


cdef inline void remember(Sample *ring, int64_t at, const Sample *frame) noexcept nogil:
    cdef int start = at & (HISTORY - 1), fitting = min(HISTORY - start, FRAME)
    memcpy(ring + start, frame, fitting * sizeof(Sample))
    memcpy(ring, frame + fitting, (FRAME - fitting) * sizeof(Sample))


cdef recall(const Sample *ring, float unit, int64_t now, int64_t start, Py_ssize_t count):
    result = np.zeros(count, np.float32)
    cdef float[::1] out = result
    cdef int64_t at
    if start < now:
        for at in range(max(start, now - HISTORY, 0), min(start + count, now)):
            out[at - start] = unit * ring[at & (HISTORY - 1)]
    return result


cdef int copy_frame(frame, float *samples) except -1:
    """Far quicker than a typed memoryview, for which numpy has to describe the array."""
    cdef Py_buffer view
    if frame.dtype is not FLOAT32 and frame.dtype != FLOAT32:
        raise ValueError(f"a frame has single-precision samples, not {frame.dtype}")
    PyObject_GetBuffer(frame, &view, PyBUF_SIMPLE)
    cdef Py_ssize_t count = view.len // sizeof(float)
    if count == FRAME:
        memcpy(samples, view.buf, FRAME * sizeof(float))
    PyBuffer_Release(&view)
    if count != FRAME:
        raise ValueError(f"a frame has {FRAME} samples, not {count}")
    return 0


cdef class Scanner:
    """Takes one frame at a time, keeps the recent past, and reports where either correlation is high."""

    cdef double sections[SECTIONS][5]
    cdef double memory[SECTIONS][2]
    cdef int offset
    cdef float preamble_threshold, fragment_threshold
    cdef float filtered[HISTORY]
    cdef int16_t fragment_steps[HISTORY]
    cdef float power[LEVEL_SAMPLES + FRAME]
    cdef float levelled[PEAK_SPAN + PN_SPAN + SLACK]
    cdef float correlation[PEAK_SPAN + PN_SPAN + SLACK]
    cdef float preamble_z[FRAME]
    cdef readonly int64_t now

    def __init__(self, const double[:, ::1] sections, float preamble_threshold, float fragment_threshold):
        """`sections` are the hum filter's biquads, as rows of b0, b1, b2, a1, a2."""
        if sections.shape[0] != SECTIONS or sections.shape[1] != 5:
            raise ValueError(f"expected {SECTIONS} rows of 5 coefficients")
        for row in range(SECTIONS):
            for column in range(5):
                self.sections[row][column] = sections[row, column]
        self.preamble_threshold, self.fragment_threshold = preamble_threshold, fragment_threshold
        self.offset = FRAME

    def push(self, frame):
        """Take a frame. True if either correlation passed its threshold in it."""
        cdef float samples[FRAME]
        copy_frame(frame, samples)
        # The GIL is kept: a change of threads would cost more than all of this.
        if self.offset == SLACK:
            memmove(self.levelled, self.levelled + SLACK, (PEAK_SPAN + PN_SPAN) * sizeof(float))
            memmove(self.correlation, self.correlation + SLACK, (PEAK_SPAN + PN_SPAN) * sizeof(float))
            self.offset = 0
        self.offset += FRAME
        self._filter(samples)
        self._whiten()
        self._level()
        cdef bint high = self._correlate()
        self.now += FRAME
        return high

    def best_preamble(self):
        """The last frame's likeliest last chip of a preamble: its sample and its z-score."""
        cdef int i, best = 0
        for i in range(FRAME):
            if fabsf(self.preamble_z[i]) > fabsf(self.preamble_z[best]):
                best = i
        return self.now - FRAME + best, self.preamble_z[best]

    def preamble_peaks(self, int64_t last_chip):
        """The five signed peaks of a preamble that ends in the last frame."""
        if not self.now - FRAME <= last_chip < self.now:
            raise ValueError("that sample is not in the last frame")
        cdef const float *correlation = self.correlation + self._frame_start() + (last_chip - self.now + FRAME)
        return [PEAK_SIGN[i] * correlation[-PEAK_DELAY[i]] for i in range(PEAKS)]

    def best_fragment(self):
        """The same for a fragment: its sample and its z-score."""
        cdef int64_t at, best = self.now - FRAME
        for at in range(best, self.now):
            if abs(self.fragment_steps[at & (HISTORY - 1)]) > abs(self.fragment_steps[best & (HISTORY - 1)]):
                best = at
        return best, self.fragment_steps[best & (HISTORY - 1)] / <double>STEPS_PER_Z

    def audio(self, int64_t start, Py_ssize_t count):
        """The filtered line; zero where it is not yet or no longer known."""
        return recall[float](self.filtered, 1, self.now, start, count)

    def fragment_scores(self, int64_t start, Py_ssize_t count):
        """The z-score of a fragment whose last chip is each of these samples."""
        return recall[int16_t](self.fragment_steps, 1.0 / STEPS_PER_Z, self.now, start, count)

    cdef inline int _frame_start(self) noexcept nogil:
        return PEAK_SPAN + PN_SPAN + self.offset - FRAME

    cdef void _filter(self, const float *frame) noexcept nogil:
        cdef float *out = self.levelled + self._frame_start()
        cdef double value, result
        cdef double memory[SECTIONS][2]  # a copy, which can stay in registers
        cdef const double *c
        cdef int i, n
        memcpy(memory, self.memory, sizeof(memory))
        for i in range(FRAME):
            value = frame[i] if fabsf(frame[i]) < 1e9 else 0  # not-a-number would stay in the filter for good
            for n in range(SECTIONS):
                c = self.sections[n]
                result = c[0] * value + memory[n][0]
                memory[n][0] = c[1] * value + memory[n][1] - c[3] * result
                memory[n][1] = c[2] * value - c[4] * result
                value = result
            # Denormal numbers are a hundred times slower, and digital silence decays into them.
            out[i] = value if fabs(value) > 1e-4 else 0
        remember[float](self.filtered, self.now, out)
        memcpy(self.memory, memory, sizeof(memory))
        for n in range(SECTIONS):
            if fabs(self.memory[n][0]) + fabs(self.memory[n][1]) < 1e-6:
                self.memory[n][0] = self.memory[n][1] = 0

    cdef void _whiten(self) noexcept nogil:
        """Predict away rumble and the hum filter's own ringing. White noise and chips pass as they are."""
        cdef float *samples = self.levelled + self._frame_start()
        cdef float padded[FRAME + 2]
        cdef float powers[LANES]
        cdef float products[LANES]
        cdef float power = 1, lagged = 0
        cdef const float *here
        cdef int i, lane
        padded[0] = self.filtered[(self.now - 1) & (HISTORY - 1)]
        memcpy(padded + 1, samples, FRAME * sizeof(float))
        padded[FRAME + 1] = padded[FRAME - 1]  # the next sample has not come yet
        for lane in range(LANES):
            powers[lane] = products[lane] = 0
        for i in range(FRAME // LANES):
            here = padded + i * LANES
            for lane in range(LANES):
                powers[lane] += here[lane] * here[lane] + here[lane + 1] * here[lane + 1]
                products[lane] += 2 * here[lane] * here[lane + 1]
        for lane in range(LANES):
            power += powers[lane]
            lagged += products[lane]
        cdef float share = min(max((lagged / power - RUMBLE_CORRELATION) * 5, 0), 1) * lagged / power
        if share == 0:
            return
        # From both neighbours, so that a chip's peak stays where it is and keeps its sign.
        for i in range(FRAME):
            samples[i] = padded[i + 1] - share / 2 * (padded[i] + padded[i + 2])

    cdef void _level(self) noexcept nogil:
        cdef float *samples = self.levelled + self._frame_start()
        cdef float mean_power[FRAME]
        cdef double total = 0
        cdef int i
        memmove(self.power, self.power + FRAME, LEVEL_SAMPLES * sizeof(float))
        for i in range(FRAME):
            self.power[LEVEL_SAMPLES + i] = samples[i] * samples[i]
        for i in range(LEVEL_SAMPLES):
            total += self.power[i]
        for i in range(FRAME):
            total += <double>self.power[LEVEL_SAMPLES + i] - self.power[i]
            mean_power[i] = fabs(total) * (1.0 / LEVEL_SAMPLES) + POWER_FLOOR
        for i in range(FRAME):
            samples[i] = min(max(samples[i] / sqrtf(mean_power[i]), -CHIP_LIMIT), CHIP_LIMIT)

    cdef bint _correlate(self) noexcept nogil:
        cdef const float *x = self.levelled + self._frame_start()
        cdef float *c = self.correlation + self._frame_start()
        cdef float fragment_z[FRAME]
        cdef int16_t steps[FRAME]
        cdef float totals[FRAME]
        cdef float head, tail, total
        cdef int i, chip, high = 0
        for i in range(FRAME):
            total = 0
            for chip in range(15):
                total += PN[chip] * x[i - PN_SPAN + SPACING * chip]
            totals[i] = total
        memcpy(c, totals, sizeof(totals))
        for i in range(FRAME):
            # The first and the last two sequences overlap by three chips, which must count once.
            tail = c[i - 264] - c[i] + (x[i - 264] + x[i - 286] + x[i - 308])
            head = c[i - 594] + c[i - 924] - c[i - 1188] - (x[i - 1188] + x[i - 1210] + x[i - 1232])
            fragment_z[i] = tail * <float>0.19245009  # 27 chips
            self.preamble_z[i] = (head + tail) * <float>0.12038585  # 69 chips
        for i in range(FRAME):
            high |= fabsf(self.preamble_z[i]) > self.preamble_threshold
            high |= fabsf(fragment_z[i]) > self.fragment_threshold
            steps[i] = <int16_t>(fragment_z[i] * STEPS_PER_Z)
        remember[int16_t](self.fragment_steps, self.now, steps)
        return high
