# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""Turbo encoder, soft decoder and symbol demapper. Ratios are in nat outside, in 1/16 nat inside, positive for 0."""

from libc.math cimport expf
from libc.stdint cimport int16_t, int32_t, uint8_t
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "siso.h" nogil:
    enum:
        SISO_WINDOWS
        SISO_STEPS
        SISO_LIMIT
    ctypedef struct siso_trellis:
        uint8_t next[8][2]
        uint8_t next_label[8][2]
        uint8_t previous[8][2]
        uint8_t previous_label[8][2]
        uint8_t label_from[4][4]
        uint8_t label_to[4][4]
    ctypedef struct siso_state:
        int16_t *systematic
        int16_t *parity
        int16_t *systematic_out
        int16_t *parity_out
    ctypedef void (*siso_function)(const siso_trellis *, siso_state *) noexcept nogil
    void siso_reset(siso_state *)
    siso_function siso_named(const char *)

cdef enum:
    INFO = 1148
    TAIL = 3
    STEPS = INFO + TAIL
    PARITY_START = INFO + 2 * TAIL
    CODE = 3456
    MAX_SYMBOLS = 8 * 460
    UNITS_PER_NAT = 16
    ODDS_LIMIT = 255  # beyond 16 nat a prior is as good as certain, and products of odds still fit a float

cdef float ODDS_OF_ONE[2 * ODDS_LIMIT + 1]
for _ratio in range(-ODDS_LIMIT, ODDS_LIMIT + 1):
    ODDS_OF_ONE[_ratio + ODDS_LIMIT] = expf(-_ratio / <float>UNITS_PER_NAT)

cdef struct Work:
    siso_state first, second
    int32_t channel[CODE]
    int32_t extrinsic[CODE]


def instruction_sets():
    """The constituent decoders that run here, fastest first."""
    return tuple(name for name in ("avx2", "sse2", "neon", "portable") if siso_named(name.encode()) != NULL)


cdef inline int clamp(int value, int limit) noexcept nogil:
    return min(max(value, -limit), limit)


cdef inline int to_units(float nat) noexcept nogil:
    cdef float units = nat * <float>UNITS_PER_NAT
    if -SISO_LIMIT < units < SISO_LIMIT:
        return <int>(units + <float>1024.5) - 1024
    return SISO_LIMIT * ((units > 0) - (units < 0))  # not-a-number says nothing


cdef inline int log_units(float value) noexcept nogil:
    """The logarithm, less a constant, read off the float's own exponent and mantissa: within half a unit."""
    cdef int32_t bits
    memcpy(&bits, &value, 4)
    cdef int32_t mantissa = bits >> 13 & 1023
    cdef int32_t log2 = (bits >> 13 & 0x3FFFF) + (mantissa * (1024 - mantissa) * 355 >> 20)
    return log2 * 2839 >> 18


cdef void demap(const float[:, ::1] likelihoods, const int16_t[:, ::1] positions, const int32_t *belief,
                int16_t *messages, int32_t *channel) noexcept nogil:
    """Turn symbol likelihoods into bit ratios, given the belief about each symbol's other two bits.

    `messages` holds what each symbol last told each of its bits; `channel` holds their sums.
    """
    cdef Py_ssize_t symbol
    cdef int bit, message, position
    cdef float odds[3]
    cdef float zero[3]
    cdef float one[3]
    cdef float low_pair[4]
    cdef const float *p
    for symbol in range(likelihoods.shape[0]):
        p = &likelihoods[symbol, 0]
        for bit in range(3):
            position = positions[symbol, bit]
            odds[bit] = ODDS_OF_ONE[ODDS_LIMIT + clamp(belief[position] - messages[3 * symbol + bit], ODDS_LIMIT)]
        zero[0] = p[0] + odds[2] * p[1] + odds[1] * (p[2] + odds[2] * p[3])
        one[0] = p[4] + odds[2] * p[5] + odds[1] * (p[6] + odds[2] * p[7])
        for bit in range(4):
            low_pair[bit] = p[bit] + odds[0] * p[bit + 4]
        zero[1], one[1] = low_pair[0] + odds[2] * low_pair[1], low_pair[2] + odds[2] * low_pair[3]
        zero[2], one[2] = low_pair[0] + odds[1] * low_pair[2], low_pair[1] + odds[1] * low_pair[3]
        for bit in range(3):
            message = clamp(log_units(zero[bit]) - log_units(one[bit]), ODDS_LIMIT)
            channel[positions[symbol, bit]] += message - messages[3 * symbol + bit]
            messages[3 * symbol + bit] = message


cdef int check_symbols(const float[:, ::1] likelihoods, const int16_t[:, ::1] positions) except -1:
    cdef Py_ssize_t count = likelihoods.shape[0], i
    if count > MAX_SYMBOLS or likelihoods.shape[1] != 8 or positions.shape[0] != count or positions.shape[1] != 3:
        raise ValueError(f"expected up to {MAX_SYMBOLS} rows of 8 likelihoods, and as many rows of 3 positions")
    cdef bint outside = False
    for i in range(3 * count):
        outside |= <unsigned short>(&positions[0, 0])[i] >= CODE
    if outside:
        raise ValueError("a position lies outside the code buffer")
    return 0


cdef int read_ratios(const float[::1] ratios, int32_t *units) except -1:
    if ratios.shape[0] != CODE:
        raise ValueError(f"expected {CODE} ratios, not {ratios.shape[0]}")
    cdef int i
    for i in range(CODE):
        units[i] = to_units(ratios[i])
    return 0


cdef object in_nat(const int32_t *units):
    result = np.empty(CODE, np.float32)
    cdef float[::1] out = result
    cdef int i
    for i in range(CODE):
        out[i] = units[i] / <float>UNITS_PER_NAT
    return result


cdef void add(const int32_t *a, const int32_t *b, int32_t *total) noexcept nogil:
    cdef int i
    for i in range(CODE):
        total[i] = a[i] + b[i]


def bit_ratios(const float[:, ::1] likelihoods, const int16_t[:, ::1] positions):
    """What the symbols alone say of each code bit, with repeats added up."""
    check_symbols(likelihoods, positions)
    cdef int32_t nothing[CODE]
    cdef int32_t channel[CODE]
    cdef int16_t messages[3 * MAX_SYMBOLS]
    with nogil:
        memset(nothing, 0, sizeof(nothing))
        memset(channel, 0, sizeof(channel))
        memset(messages, 0, 3 * likelihoods.shape[0] * sizeof(int16_t))
        demap(likelihoods, positions, nothing, messages, channel)
    return in_nat(channel)


cdef class TurboCode:
    """A rate 1/3 turbo code. The buffer order is systematic, tail 1, tail 2, parity 1, parity 2."""

    cdef siso_trellis trellis
    cdef siso_function siso
    cdef int16_t interleaver[INFO]
    cdef int16_t slot[STEPS + 1]  # where siso.h keeps each step
    cdef int16_t second_slot[INFO]  # where the second decoder keeps each systematic bit
    cdef uint8_t tail_for[8]

    def __init__(self, next_state, parity, interleaver, instruction_set=None):
        self.siso = siso_named((instruction_set or instruction_sets()[0]).encode())
        if self.siso == NULL:
            raise ValueError(f"{instruction_set} is not one of {instruction_sets()}")
        if sorted(interleaver) != list(range(INFO)):
            raise ValueError(f"the interleaver must be a permutation of {INFO} indexes")
        labels = [2 * (branch % 2) + bit for branch, bit in enumerate(parity) if bit in (0, 1)]
        if sorted(next_state) != sorted(2 * list(range(8))) or sorted(labels) != sorted(4 * list(range(4))):
            raise ValueError("the trellis needs two branches into each state and four with each label")
        self._arrange_trellis(next_state, labels)
        cdef int k
        for k in range(STEPS + 1):
            self.slot[k] = k % SISO_STEPS * SISO_WINDOWS + k // SISO_STEPS
        for k in range(INFO):
            self.interleaver[k] = interleaver[k]
            self.second_slot[self.interleaver[k]] = self.slot[k]

    cdef _arrange_trellis(self, next_state, labels):
        ways_in, with_label = [0] * 8, [0] * 4
        for branch, (target, label) in enumerate(zip(next_state, labels)):
            state, bit = divmod(branch, 2)
            self.trellis.next[state][bit], self.trellis.next_label[state][bit] = target, label
            self.trellis.previous[target][ways_in[target]] = state
            self.trellis.previous_label[target][ways_in[target]] = label
            self.trellis.label_from[label][with_label[label]] = state
            self.trellis.label_to[label][with_label[label]] = target
            ways_in[target] += 1
            with_label[label] += 1
        for state in range(8):
            for tail in range(8):
                end = state
                for step in range(TAIL):
                    end = next_state[2 * end + (tail >> step & 1)]
                if end == 0:
                    self.tail_for[state] = tail

    def encode(self, const uint8_t[::1] bits):
        """The code buffer for 1148 systematic bits."""
        if bits.shape[0] != INFO:
            raise ValueError(f"expected {INFO} bits, not {bits.shape[0]}")
        result = np.empty(CODE, np.uint8)
        cdef uint8_t[::1] code = result
        cdef int encoder, k, state, bit, tail = 0
        with nogil:
            for encoder in range(2):
                state = 0
                for k in range(STEPS):
                    if k < INFO:
                        code[k] = bits[k] & 1
                        bit = bits[self.interleaver[k] if encoder else k] & 1
                        tail = self.tail_for[self.trellis.next[state][bit]]
                    else:
                        bit = code[k + TAIL * encoder] = tail >> (k - INFO) & 1
                    code[PARITY_START + STEPS * encoder + k] = self.trellis.next_label[state][bit] & 1
                    state = self.trellis.next[state][bit]
        return result

    def decode(self, const float[::1] ratios, int iterations):
        """The posterior ratios of the systematic bits after exactly this many iterations."""
        cdef Work work
        read_ratios(ratios, work.channel)
        with nogil:
            self._reset(&work)
            self._load_redundancy(&work)
            for _ in range(iterations):
                self._iterate(&work)
            add(work.channel, work.extrinsic, work.extrinsic)
        return in_nat(work.extrinsic)[:INFO]

    def decode_symbols(self, const float[:, ::1] likelihoods, const int16_t[:, ::1] positions,
                       const float[::1] prior, int rounds):
        """Iterate between demapper and decoder until the result is certain or stops improving.

        Returns the channel's and the posterior ratios of every code bit; both include the prior.
        """
        check_symbols(likelihoods, positions)
        cdef Work work
        cdef int32_t belief[CODE]
        cdef int16_t messages[3 * MAX_SYMBOLS]
        cdef int k, doubt, least_doubt = 1 << 30, stalled = 0
        read_ratios(prior, work.channel)
        with nogil:
            self._reset(&work)
            memset(messages, 0, 3 * likelihoods.shape[0] * sizeof(int16_t))
            add(work.channel, work.extrinsic, belief)
            for _ in range(rounds):
                demap(likelihoods, positions, belief, messages, work.channel)
                self._load_redundancy(&work)
                self._iterate(&work)
                self._collect_redundancy(&work)
                add(work.channel, work.extrinsic, belief)
                doubt = 0
                for k in range(INFO):
                    doubt += max(0, 8 * UNITS_PER_NAT - max(belief[k], -belief[k]))
                stalled = stalled + 1 if doubt > least_doubt - least_doubt // 100 else 0
                least_doubt = min(doubt, least_doubt)
                if doubt == 0 or stalled == 2:
                    break
        return in_nat(work.channel), in_nat(belief)

    cdef void _reset(self, Work *work) noexcept nogil:
        siso_reset(&work.first)
        siso_reset(&work.second)
        memset(work.extrinsic, 0, sizeof(work.extrinsic))
        # The windows hold one step more than the code has: a known 0 that keeps the encoder in state 0.
        work.first.systematic[self.slot[STEPS]] = work.second.systematic[self.slot[STEPS]] = SISO_LIMIT

    cdef void _load_redundancy(self, Work *work) noexcept nogil:
        cdef int k
        for k in range(STEPS):
            work.first.parity[self.slot[k]] = clamp(work.channel[PARITY_START + k], SISO_LIMIT)
            work.second.parity[self.slot[k]] = clamp(work.channel[PARITY_START + STEPS + k], SISO_LIMIT)
        for k in range(INFO, STEPS):
            work.first.systematic[self.slot[k]] = clamp(work.channel[k], SISO_LIMIT)
            work.second.systematic[self.slot[k]] = clamp(work.channel[k + TAIL], SISO_LIMIT)

    cdef void _collect_redundancy(self, Work *work) noexcept nogil:
        cdef int k
        for k in range(STEPS):
            work.extrinsic[PARITY_START + k] = work.first.parity_out[self.slot[k]]
            work.extrinsic[PARITY_START + STEPS + k] = work.second.parity_out[self.slot[k]]
        for k in range(INFO, STEPS):
            work.extrinsic[k] = work.first.systematic_out[self.slot[k]]
            work.extrinsic[k + TAIL] = work.second.systematic_out[self.slot[k]]

    cdef void _iterate(self, Work *work) noexcept nogil:
        cdef int k
        for k in range(INFO):
            work.first.systematic[self.slot[k]] = clamp(
                work.channel[k] + work.second.systematic_out[self.second_slot[k]], SISO_LIMIT)
        self.siso(&self.trellis, &work.first)
        for k in range(INFO):
            work.second.systematic[self.second_slot[k]] = clamp(
                work.channel[k] + work.first.systematic_out[self.slot[k]], SISO_LIMIT)
        self.siso(&self.trellis, &work.second)
        for k in range(INFO):
            work.extrinsic[k] = (work.first.systematic_out[self.slot[k]]
                                 + work.second.systematic_out[self.second_slot[k]])
