# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""The per-sample work of listening: hum filter, gain control, and correlation with the preamble's PN sequence.

After gain control the signal has unit power, so a correlation divided by the root of its length is a z-score:
standard normal on noise of any level.
"""

from cpython.buffer cimport PyBuffer_Release
from libc.math cimport fabs, fabsf, sqrtf
from libc.stdint cimport int16_t, int64_t
from libc.stdlib cimport abs
from libc.string cimport memcpy, memmove

from modem.kernels cimport borrow, vectorised

import numpy as np

cdef enum:
    FRAME = 160
    HISTORY = 1 << 15  # 4 s, enough to go back three robust fragments
    SPACING = 22
    PEAKS = 5
    LEVEL_SAMPLES = 4 * SPACING
    PN_SPAN = 14 * SPACING
    PEAK_SPAN = 54 * SPACING
    PAIRS = 4
    SECTIONS = 2 * PAIRS
    LANES = 8  # so many partial sums can be made in vector registers
    STEPS_PER_Z = 1024  # no fragment scores over 25
    SLACK = 16 * FRAME  # the delay lines shift only when this is used up

cdef float[15] PN = [1, 1, 1, 1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1, -1]
cdef int[PEAKS] PEAK_DELAY = [1188, 924, 594, 264, 0]
cdef float[PEAKS] PEAK_SIGN = [-1, 1, 1, 1, -1]
cdef float CHIP_LIMIT = 4.7  # a clean chip after gain control is the root of the spacing
cdef float RUMBLE_CORRELATION = 0.75  # between neighbouring samples; chips behind a codec stay below it
cdef float POWER_FLOOR = 0.25  # half a 16-bit step, squared
cdef object FLOAT32 = np.dtype(np.float32), zeros = np.zeros


ctypedef fused Sample:
    float
    int16_t


cdef inline void remember(Sample *ring, int64_t at, const Sample *frame) noexcept nogil:
    cdef int start = at & (HISTORY - 1), fitting = min(HISTORY - start, FRAME)
    memcpy(ring + start, frame, fitting * sizeof(Sample))
    memcpy(ring, frame + fitting, (FRAME - fitting) * sizeof(Sample))


cdef recall(const Sample *ring, float unit, int64_t now, int64_t start, Py_ssize_t count):
    result = zeros(count, FLOAT32)
    cdef Py_buffer view
    borrow(result, &view)
    cdef int64_t at = max(start, now - HISTORY, 0), end = min(min(start, now) + count, now)
    cdef int place, fitting, i
    while at < end:
        place = at & (HISTORY - 1)
        fitting = min(end - at, HISTORY - place)
        for i in range(fitting):
            (<float *>view.buf)[at - start + i] = unit * ring[place + i]
        at += fitting
    PyBuffer_Release(&view)
    return result


# Two-pole sections that all take the same input, and whose outputs are added. So they can run side by side.
cdef struct Filter:
    double b0[SECTIONS]
    double b1[SECTIONS]
    double a1[SECTIONS]
    double a2[SECTIONS]
    double last[SECTIONS]
    double before_last[SECTIONS]


cdef vectorised run_filter(Filter *state, const float *frame, float *out) noexcept nogil:
    cdef Filter f = state[0]  # a copy, which can stay in registers
    cdef float inputs[FRAME]
    cdef double outputs[SECTIONS]
    cdef double pairs[FRAME][PAIRS]
    cdef double value
    cdef int i, n
    for i in range(FRAME):
        inputs[i] = frame[i] if fabsf(frame[i]) < <float>1e9 else 0  # not-a-number would stay in the filter for good
    for i in range(FRAME):
        for n in range(SECTIONS):
            value = inputs[i] - f.a2[n] * f.before_last[n] - f.a1[n] * f.last[n]
            outputs[n] = f.b0[n] * value + f.b1[n] * f.last[n]
            f.before_last[n] = f.last[n]
            f.last[n] = value
        for n in range(PAIRS):
            pairs[i][n] = outputs[n] + outputs[PAIRS + n]
    for i in range(FRAME):
        out[i] = (pairs[i][0] + pairs[i][1]) + (pairs[i][2] + pairs[i][3])
    # Denormal numbers are a hundred times slower, and digital silence decays into them.
    for i in range(FRAME):
        out[i] = out[i] if fabsf(out[i]) > <float>1e-4 else 0
    for n in range(SECTIONS):
        if fabs(f.last[n]) + fabs(f.before_last[n]) < 1e-6:
            f.last[n] = f.before_last[n] = 0
    state[0] = f


cdef vectorised whiten(float *samples, float previous) noexcept nogil:
    """Predict away rumble and the hum filter's own ringing. White noise and chips pass as they are."""
    cdef float padded[FRAME + 2]
    cdef float powers[LANES]
    cdef float products[LANES]
    cdef float power = 1, lagged = 0
    cdef const float *here
    cdef int i, lane
    padded[0] = previous
    for i in range(FRAME):
        padded[i + 1] = samples[i]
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
    if share != 0:
        # From both neighbours, so that a chip's peak stays where it is and keeps its sign.
        for i in range(FRAME):
            samples[i] = padded[i + 1] - share / 2 * (padded[i] + padded[i + 2])


cdef vectorised level(float *samples, float *earlier_power) noexcept nogil:
    """Divide each sample by the level of the LEVEL_SAMPLES that end with it. `earlier_power` is brought up to date."""
    cdef float power[LEVEL_SAMPLES + FRAME]
    cdef float of_eight[LEVEL_SAMPLES + FRAME - 8]
    cdef float total
    cdef int i, n
    memcpy(power, earlier_power, LEVEL_SAMPLES * sizeof(float))
    for i in range(FRAME):
        power[LEVEL_SAMPLES + i] = samples[i] * samples[i]
    memcpy(earlier_power, power + FRAME, LEVEL_SAMPLES * sizeof(float))
    # A running sum would need fewer additions, but each would have to wait for the last.
    for i in range(LEVEL_SAMPLES + FRAME - 8):
        total = 0
        for n in range(8):
            total += power[i + 1 + n]
        of_eight[i] = total
    for i in range(FRAME):
        total = 0
        for n in range(LEVEL_SAMPLES // 8):
            total += of_eight[i + 8 * n]
        samples[i] /= sqrtf(total * <float>(1.0 / LEVEL_SAMPLES) + POWER_FLOOR)
    for i in range(FRAME):
        samples[i] = min(max(samples[i], -CHIP_LIMIT), CHIP_LIMIT)


cdef struct Thresholds:
    float preamble, fragment


cdef vectorised correlate(const float *x, float *c, float *preamble_z, int16_t *fragment_steps, Thresholds thresholds,
                          bint *is_high) noexcept nogil:
    """`x` is the levelled frame, and `c` gets its correlation with one PN sequence. Each follows its past."""
    cdef float totals[FRAME]
    cdef float preamble[FRAME]
    cdef float fragment[FRAME]
    cdef float head, tail, total
    cdef int i, chip, high = 0
    for i in range(FRAME):
        total = 0
        for chip in range(15):
            total += PN[chip] * x[i - PN_SPAN + SPACING * chip]
        totals[i] = total
    for i in range(FRAME):
        c[i] = totals[i]
    for i in range(FRAME):
        # The first and the last two sequences overlap by three chips, which must count once.
        tail = c[i - 264] - c[i] + (x[i - 264] + x[i - 286] + x[i - 308])
        head = c[i - 594] + c[i - 924] - c[i - 1188] - (x[i - 1188] + x[i - 1210] + x[i - 1232])
        fragment[i] = tail * <float>0.19245009  # 27 chips
        preamble[i] = (head + tail) * <float>0.12038585  # 69 chips
    for i in range(FRAME):
        high |= fabsf(preamble[i]) > thresholds.preamble
        high |= fabsf(fragment[i]) > thresholds.fragment
        preamble_z[i] = preamble[i]
        fragment_steps[i] = <int16_t>(fragment[i] * STEPS_PER_Z)
    is_high[0] = high


cdef class Scanner:
    """Takes frames, keeps the recent past, and reports where either correlation is high."""

    cdef readonly int64_t now
    cdef int offset
    cdef Thresholds thresholds
    cdef Filter hum_filter
    cdef float power[LEVEL_SAMPLES]
    cdef float preamble_z[FRAME]
    cdef float levelled[PEAK_SPAN + PN_SPAN + SLACK]
    cdef float correlation[PEAK_SPAN + PN_SPAN + SLACK]
    cdef float filtered[HISTORY]
    cdef int16_t fragment_steps[HISTORY]

    def __init__(self, const double[:, ::1] sections, float preamble_threshold, float fragment_threshold):
        """`sections` are those of the hum filter, whose outputs are added. Each is a row of b0, b1, a1, a2."""
        if sections.shape[0] != SECTIONS or sections.shape[1] != 4:
            raise ValueError(f"expected {SECTIONS} rows of 4 coefficients")
        for n in range(SECTIONS):
            self.hum_filter.b0[n] = sections[n, 0]
            self.hum_filter.b1[n] = sections[n, 1]
            self.hum_filter.a1[n] = sections[n, 2]
            self.hum_filter.a2[n] = sections[n, 3]
        self.thresholds = Thresholds(preamble_threshold, fragment_threshold)
        self.offset = FRAME

    def push(self, frames, double until=0):
        """Take the first frame, and more until `now` reaches `until`.

        It stops early after a frame in which either correlation passed its threshold, and then returns True.
        """
        if frames.dtype is not FLOAT32 and frames.dtype != FLOAT32:
            raise ValueError(f"a frame has single-precision samples, not {frames.dtype}")
        cdef Py_buffer view
        borrow(frames, &view)
        cdef Py_ssize_t count = view.len // sizeof(float), frame
        cdef bint high = False
        # The GIL is kept: a change of threads would cost more than all of this.
        if count % FRAME == 0:
            for frame in range(count // FRAME):
                high = self._take(<const float *>view.buf + frame * FRAME)
                if high or self.now >= until:
                    break
        PyBuffer_Release(&view)
        if count == 0 or count % FRAME:
            raise ValueError(f"a frame has {FRAME} samples, not {count}")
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

    cdef bint _take(self, const float *frame) noexcept nogil:
        cdef int16_t steps[FRAME]
        if self.offset == SLACK:
            memmove(self.levelled, self.levelled + SLACK, (PEAK_SPAN + PN_SPAN) * sizeof(float))
            memmove(self.correlation, self.correlation + SLACK, (PEAK_SPAN + PN_SPAN) * sizeof(float))
            self.offset = 0
        self.offset += FRAME
        cdef float *samples = self.levelled + self._frame_start()
        cdef bint high
        run_filter(&self.hum_filter, frame, samples)
        remember[float](self.filtered, self.now, samples)
        whiten(samples, self.filtered[(self.now - 1) & (HISTORY - 1)])
        level(samples, self.power)
        correlate(samples, self.correlation + self._frame_start(), self.preamble_z, steps, self.thresholds, &high)
        remember[int16_t](self.fragment_steps, self.now, steps)
        self.now += FRAME
        return high
