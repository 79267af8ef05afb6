# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The equaliser's and the matched filter's loops. A run has too few symbols for array expressions to pay."""

from libc.math cimport copysign, expf, fabs, sqrt

from modem.kernels cimport vectorised

import numpy as np

cdef enum:
    POSITIONS = 4
    SHAPES = 8
    MEASURED_SYMBOLS = 10
    MOST_CHIPS = 69
    SPACING = 22
    WORDS = 4
    WORD_SYMBOLS = 15
    CONTROL_SYMBOL = 32
    BLOCK = 32  # so many sums stay in vector registers


cdef vectorised slide(const float *audio, const float *taps, Py_ssize_t tap_count, float *out,
                      Py_ssize_t count) noexcept nogil:
    """`out` begins as zeros."""
    cdef Py_ssize_t whole = count - count % BLOCK, block, start, tap, i
    cdef float sums[BLOCK]
    for block in range(count // BLOCK):
        start = block * BLOCK
        for i in range(BLOCK):
            sums[i] = 0
        for tap in range(tap_count):
            for i in range(BLOCK):
                sums[i] += taps[tap] * audio[start + tap + i]
        for i in range(BLOCK):
            out[start + i] = sums[i]
    for tap in range(tap_count):
        for i in range(whole, count):
            out[i] += taps[tap] * audio[tap + i]


def correlate(const float[::1] audio, const float[::1] taps):
    """As numpy's: the taps against the audio, at each place where they lie wholly in it."""
    if not 0 < taps.shape[0] <= audio.shape[0] + 1:
        raise ValueError(f"{taps.shape[0]} taps do not fit {audio.shape[0]} samples")
    result = np.zeros(audio.shape[0] - taps.shape[0] + 1, np.float32)
    cdef float[::1] out = result
    slide(&audio[0], &taps[0], taps.shape[0], &out[0], out.shape[0])
    return result


cdef double fourth_largest(const double *powers, Py_ssize_t count) noexcept nogil:
    cdef double largest[4]
    cdef double power
    cdef Py_ssize_t i, rank
    largest[:] = [0, 0, 0, 0]
    for i in range(count):
        power = powers[i]
        for rank in range(4):
            if power > largest[rank]:
                power, largest[rank] = largest[rank], power
    return largest[3]


def mean_chip(const float[::1] audio, const float[::1] chips, const double[:, ::1] slow):
    """The line's impulse response, from a row of audio for each chip. `slow` has orthonormal rows of rumble."""
    cdef Py_ssize_t count = chips.shape[0], chip, shape, i
    if not 4 <= count <= MOST_CHIPS or audio.shape[0] != count * SPACING or slow.shape[1] != SPACING:
        raise ValueError(f"expected 4 to {MOST_CHIPS} chips of {SPACING} samples")
    cdef double rows[MOST_CHIPS][SPACING]
    cdef double powers[MOST_CHIPS]
    cdef double rumble[SPACING]
    cdef double power, slow_power, part, mean, noise
    for chip in range(count):
        power = slow_power = 0
        for i in range(SPACING):
            rows[chip][i], rumble[i] = audio[chip * SPACING + i], 0
            power += rows[chip][i] * rows[chip][i]
        for shape in range(slow.shape[0]):
            part = 0
            for i in range(SPACING):
                part += rows[chip][i] * slow[shape, i]
            for i in range(SPACING):
                rumble[i] += part * slow[shape, i]
            slow_power += part * part
        # Where rumble or the hum filter's ringing is nearly all of a row, it would bury the chip.
        if slow_power > 0.7 * power:
            power = max(power - slow_power, 0)
            for i in range(SPACING):
                rows[chip][i] -= rumble[i]
        powers[chip] = power / SPACING
    # Equal weight for each chip that is there at all, so that one loud stretch does not decide.
    cdef double floor = 0.1 * fourth_largest(powers, count) + 1e-9
    for chip in range(count):
        part = chips[chip] / sqrt(powers[chip] + floor)
        for i in range(SPACING):
            rows[chip][i] *= part
    result = np.empty(SPACING)
    cdef double[::1] response = result
    for i in range(SPACING):
        mean = power = 0
        for chip in range(count):
            mean += rows[chip][i]
            power += rows[chip][i] * rows[chip][i]
        mean /= count
        # Shrink a tap that does not stand out of its own estimation noise.
        noise = (power / count - mean * mean) / count
        response[i] = mean * max(1 - 3 * noise / (mean * mean + 1e-12), 0)
    return result


def word_scores(const float[::1] audio, const float[:, ::1] words, const float[:, ::1] every_pulse):
    """Each control word's z-score, on as many of its symbols as the audio holds.

    A symbol is scaled by what the pulse filter passes anywhere in it, so that coloured noise also scores one.
    """
    if (words.shape[0], words.shape[1]) != (WORDS, WORD_SYMBOLS * CONTROL_SYMBOL):
        raise ValueError(f"expected {WORDS} words of {WORD_SYMBOLS} symbols")
    if not every_pulse.shape[0] == every_pulse.shape[1] == CONTROL_SYMBOL:
        raise ValueError(f"expected a pulse of {CONTROL_SYMBOL} samples at each shift")
    cdef Py_ssize_t count = min(audio.shape[0] // CONTROL_SYMBOL, WORD_SYMBOLS), symbol, word, shift, i
    cdef float passed[CONTROL_SYMBOL]
    cdef double powers[WORD_SYMBOLS]
    cdef double totals[WORDS]
    cdef double mean_power = 0, match
    for symbol in range(count):
        for shift in range(CONTROL_SYMBOL):
            passed[shift] = 0
        for i in range(CONTROL_SYMBOL):
            for shift in range(CONTROL_SYMBOL):
                passed[shift] += audio[symbol * CONTROL_SYMBOL + i] * every_pulse[i, shift]
        powers[symbol] = 0
        for shift in range(CONTROL_SYMBOL):
            powers[symbol] += <double>passed[shift] * passed[shift] / CONTROL_SYMBOL
        mean_power += powers[symbol] / count
    for word in range(WORDS):
        totals[word] = 0
        for symbol in range(count):
            match = 0
            for i in range(symbol * CONTROL_SYMBOL, (symbol + 1) * CONTROL_SYMBOL):
                match += audio[i] * words[word, i]
            totals[word] += match / sqrt((powers[symbol] + 0.02 * mean_power + 1) * count)
    return totals


def match_symbols(const float[::1] audio, const float[:, ::1] filters):
    """A row of correlations for each symbol, and five sums over the symbols.

    `filters` has a row for each sample of a symbol, with the four pulses and then their slopes. The sums are of the
    strongest correlation's size and its square, of all four squares, and of that pulse's slope and its square.
    """
    cdef Py_ssize_t size = filters.shape[0], symbol, i
    if filters.shape[1] != SHAPES or size == 0 or audio.shape[0] % size:
        raise ValueError(f"expected whole symbols, and {SHAPES} filters")
    result = np.empty((audio.shape[0] // size, POSITIONS))
    cdef double[:, ::1] rows = result
    cdef float outputs[SHAPES]
    cdef double strongest = 0, in_pulses = 0, total = 0, slopes = 0, squared_slopes = 0, slope
    cdef int k, best
    for symbol in range(rows.shape[0]):
        for k in range(SHAPES):
            outputs[k] = 0
        for i in range(size):
            for k in range(SHAPES):
                outputs[k] += audio[symbol * size + i] * filters[i, k]
        best = 0
        for k in range(POSITIONS):
            rows[symbol, k] = outputs[k]
            total += rows[symbol, k] * rows[symbol, k]
            best = k if fabs(outputs[k]) > fabs(outputs[best]) else best
        slope = outputs[POSITIONS + best] * copysign(1, outputs[best])
        strongest += fabs(rows[symbol, best])
        in_pulses += rows[symbol, best] * rows[symbol, best]
        slopes += slope
        squared_slopes += slope * slope
    return result, strongest, in_pulses, total, slopes, squared_slopes


def scores(const double[:, ::1] correlations):
    """Each shape's log-likelihood in white noise, with amplitude and noise measured on about a frame at a time."""
    if correlations.shape[1] != POSITIONS:
        raise ValueError(f"expected rows of {POSITIONS} correlations")
    cdef Py_ssize_t count = correlations.shape[0], first = 0, stop, symbol
    result = np.empty((count, SHAPES), np.float32)
    cdef float[:, ::1] rows = result
    cdef double signal, noise, square, largest, amplitude, gain
    cdef int k
    while first < count:
        stop = first + MEASURED_SYMBOLS if first + 2 * MEASURED_SYMBOLS <= count else count
        signal = noise = 0
        for symbol in range(first, stop):
            largest = 0
            for k in range(POSITIONS):
                square = correlations[symbol, k] * correlations[symbol, k]
                largest = max(largest, square)
                noise += square
            signal += largest
        signal, noise = signal / (stop - first), (noise - signal) / (3 * (stop - first))
        # The largest of four noisy outputs overstates the amplitude and understates the noise.
        amplitude = sqrt(max(signal - 3 * noise, 0))
        gain = amplitude / (1.3 * noise + 0.02 * amplitude * amplitude + 1)
        for symbol in range(first, stop):
            for k in range(POSITIONS):
                rows[symbol, k] = gain * correlations[symbol, k]
                rows[symbol, SHAPES - 1 - k] = -rows[symbol, k]
        first = stop
    return result


def normalised(const float[:, ::1] log_likelihoods, float floor):
    """Rows of eight probabilities, with `floor` of each row spread evenly."""
    if log_likelihoods.shape[1] != SHAPES:
        raise ValueError(f"expected rows of {SHAPES} log-likelihoods")
    result = np.empty((log_likelihoods.shape[0], SHAPES), np.float32)
    cdef float[:, ::1] rows = result
    cdef float largest, total
    cdef Py_ssize_t symbol
    cdef int k
    for symbol in range(rows.shape[0]):
        largest, total = log_likelihoods[symbol, 0], 0
        for k in range(SHAPES):
            largest = max(largest, log_likelihoods[symbol, k])
        for k in range(SHAPES):
            rows[symbol, k] = expf(max(log_likelihoods[symbol, k] - largest, -60))  # beyond lie denormal numbers
            total += rows[symbol, k]
        for k in range(SHAPES):
            rows[symbol, k] = rows[symbol, k] * ((1 - floor) / total) + floor / SHAPES
    return result
