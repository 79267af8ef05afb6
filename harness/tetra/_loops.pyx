# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""The inner loops: gain, Gardner timing with a Farrow interpolator, CMA equaliser, carrier; FIR, Viterbi."""

from libc.math cimport cos, fabs, sin, sqrt

import numpy as np

ctypedef double complex sample

cdef enum:
    HALF_SYMBOL = 2  # input samples
    TAPS = 13  # half a symbol apart, with the centre one on a symbol
    STATES = 16
    MAX_STEPS = 256

cdef double TIMING_GAIN = 0.04, CLOCK_GAIN = 4e-5, MAX_CLOCK_ERROR = 2e-3
cdef double EQUALISER_GAIN = 0.0012, FREQUENCY_GAIN = 0.002
# The carrier's phase is remembered over a few symbols, which beats comparing with the last one alone.
cdef double CARRIER_MEMORY = 0.6
cdef double ROOT_HALF = sqrt(0.5)


cdef inline double power(sample z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double limited(double value, double limit) noexcept nogil:
    return min(max(value, -limit), limit)


cdef inline sample nearest_step(sample z) noexcept nogil:
    return (ROOT_HALF if z.real > 0 else -ROOT_HALF) + 1j * (ROOT_HALF if z.imag > 0 else -ROOT_HALF)


cdef inline sample interpolate(const sample *x, double fraction) noexcept nogil:
    """The cubic through four samples, this far from the second to the third."""
    cdef sample linear = x[2] - x[1] * 0.5 - x[0] * (1.0 / 3) - x[3] * (1.0 / 6)
    cdef sample square = (x[0] + x[2]) * 0.5 - x[1]
    cdef sample cubic = (x[3] - x[0]) * (1.0 / 6) + (x[1] - x[2]) * 0.5
    return x[1] + fraction * (linear + fraction * (square + fraction * cubic))


cdef class Loops:
    """Takes matched-filter output at four samples a symbol, in blocks of any length."""

    cdef sample recent[4]
    cdef sample line[TAPS]
    cdef sample taps[TAPS]
    cdef sample previous, reference
    cdef double until_strobe, clock_error, level, recent_power, phase
    cdef bint on_symbol
    cdef public double radians_per_symbol
    """The carrier's offset. It may be out by a multiple of a quarter turn."""

    def __init__(self):
        self.taps[TAPS // 2] = 1

    def process(self, const float complex[::1] samples):
        """Returns the equalised symbols, and the phase step into each."""
        symbols = np.empty(len(samples) // 2 + 2, np.complex64)
        steps = np.empty_like(symbols)
        cdef float complex[::1] symbols_out = symbols, steps_out = steps
        cdef Py_ssize_t i, count = 0
        cdef sample symbol, step
        with nogil:
            for i in range(samples.shape[0]):
                if self._strobe(samples[i]):
                    symbol = self._equalise()
                    step = self._follow_carrier(&symbol)
                    symbols_out[count] = symbol
                    steps_out[count] = step
                    count += 1
        return symbols[:count], steps[:count]

    cdef inline bint _is_on_air(self) noexcept nogil:
        """Between discontinuous bursts there is nothing to adapt to."""
        return self.recent_power > 0.2 * self.level

    cdef bint _strobe(self, sample value) noexcept nogil:
        """True when a symbol has entered the equaliser's line, which is at most every second sample."""
        cdef sample *x = self.recent
        cdef int k
        value = value if power(value) < 1e20 else 0
        self.recent_power += (power(value) - self.recent_power) / 32
        self.level += (self.recent_power - self.level) * (0.001 if self._is_on_air() else 2e-5)
        self.level = max(self.level, self.recent_power / 3, 1e-30)
        for k in range(3):
            x[k] = x[k + 1]
        x[3] = value * (1 / sqrt(self.level))
        self.until_strobe -= 1
        if self.until_strobe >= 0:
            return False
        for k in range(TAPS - 1, 0, -1):
            self.line[k] = self.line[k - 1]
        self.line[0] = interpolate(x, self.until_strobe + 1)
        self.until_strobe += HALF_SYMBOL + self.clock_error
        self.on_symbol = not self.on_symbol
        cdef double early = limited(((self.line[2] - self.line[0]) * self.line[1].conjugate()).real, 4)
        if self.on_symbol and self._is_on_air():
            self.until_strobe += TIMING_GAIN * early
            self.clock_error = limited(self.clock_error + CLOCK_GAIN * early, MAX_CLOCK_ERROR)
        return self.on_symbol

    cdef sample _equalise(self) noexcept nogil:
        cdef sample output = 0, error
        cdef int k
        for k in range(TAPS):
            output = output + self.taps[k] * self.line[k]
        if self._is_on_air():
            error = output * (EQUALISER_GAIN * limited(1 - power(output), 2))
            for k in range(TAPS):
                self.taps[k] = self.taps[k] + error * self.line[k].conjugate()
        return output

    cdef sample _follow_carrier(self, sample *symbol) noexcept nogil:
        self.phase += self.radians_per_symbol
        self.phase = self.phase if fabs(self.phase) < 1e6 else 0
        symbol[0] = symbol[0] * (cos(self.phase) - 1j * sin(self.phase))
        cdef sample turn = symbol[0] * self.previous.conjugate(), step = symbol[0] * self.reference.conjugate()
        if self._is_on_air():
            self.radians_per_symbol += FREQUENCY_GAIN * limited((turn * nearest_step(turn).conjugate()).imag, 1)
        self.previous = symbol[0]
        self.reference = CARRIER_MEMORY * self.reference * nearest_step(step) + (1 - CARRIER_MEMORY) * symbol[0]
        return step


def fir(const float complex[::1] samples, const float[::1] taps):
    """The correlation with real taps, wherever they lie wholly within the samples."""
    result = np.zeros(max(len(samples) - len(taps) + 1, 0), np.complex64)
    cdef float[::1] out = result.view(np.float32)
    cdef const float *parts
    cdef Py_ssize_t tap, i
    cdef float weight
    if out.shape[0] == 0:
        return result
    with nogil:
        for tap in range(taps.shape[0]):
            weight = taps[tap]
            if weight == 0:  # the search for a burst has many of these
                continue
            parts = <const float *>&samples[tap]
            for i in range(out.shape[0]):
                out[i] += weight * parts[i]
    return result


cdef inline int parity_sign(int bits) noexcept nogil:
    return 1 - 2 * ((bits ^ bits >> 1 ^ bits >> 2 ^ bits >> 3 ^ bits >> 4) & 1)


def viterbi(const float[:, ::1] ratios, int first_polynomial, int second_polynomial):
    """The likeliest input of a 16-state code from state 0 to state 0. Bit n of a polynomial is D^n.

    Each row has one step's two ratios: positive for 0, and zero where punctured.
    """
    if ratios.shape[0] > MAX_STEPS or ratios.shape[1] != 2:
        raise ValueError(f"expected up to {MAX_STEPS} rows of 2 ratios")
    cdef double metrics[STATES]
    cdef double scores[2 * STATES]
    cdef int signs[2 * STATES][2]
    cdef unsigned char oldest_bit[MAX_STEPS][STATES]
    cdef int step, register, state
    for register in range(2 * STATES):
        signs[register][0] = parity_sign(register & first_polynomial)
        signs[register][1] = parity_sign(register & second_polynomial)
    metrics[0] = 0
    for state in range(1, STATES):
        metrics[state] = -1e30
    result = np.empty(ratios.shape[0], np.uint8)
    cdef unsigned char[::1] bits = result
    with nogil:
        for step in range(ratios.shape[0]):
            for register in range(2 * STATES):
                scores[register] = (metrics[register >> 1] + signs[register][0] * ratios[step, 0]
                                    + signs[register][1] * ratios[step, 1])
            for state in range(STATES):
                oldest_bit[step][state] = scores[state + STATES] > scores[state]
                metrics[state] = scores[state + STATES * oldest_bit[step][state]]
        state = 0
        for step in range(ratios.shape[0] - 1, -1, -1):
            bits[step] = state & 1
            state = (state + STATES * oldest_bit[step][state]) >> 1
    return result
