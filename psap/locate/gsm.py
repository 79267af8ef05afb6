"""Time of arrival of GSM normal bursts. The arrival is the start of the burst's first bit."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from modem.arrays import Bits, Complexes, Floats
from psap.locate.arrival import Arrival, Reference, detect, refine

BIT_S = 48e-6 / 13
FRAME_S = 1250 * BIT_S
BURST_BITS = 148
TRAINING = slice(61, 87)
TAIL_BITS = 3
BANDWIDTH_TIME = 0.3
# TS 45.002, recalled; a test checks that each has the flat autocorrelation that it was chosen for.
TRAINING_SEQUENCES = (0x0970897, 0x0B778B7, 0x10EE90E, 0x11ED11E, 0x06B906B, 0x13AC13A, 0x29F629F, 0x3BC4BBC)
# What the search for the carrier may leave over.
_OFFSETS_HZ = np.linspace(-2000, 2000, 161)
# The known bits that come out wrong may add up to this share of one good bit.
MOST_DOUBT = 0.5
# A mobile may shift its timing by a bit from one frame to the next.
SLOT_SHIFT_BITS = 2
_REACH = 3  # bits on either side that one bit's pulse touches
_MAIN_PULSE_BITS = 0.63  # the width of the bell that is closest to GMSK's main linear pulse

_SPREAD = math.sqrt(math.log(2)) / (2 * math.pi * BANDWIDTH_TIME)
_GRID = np.linspace(-_REACH - 1, _REACH + 1, 4097)


def _ramp(bits: Floats) -> Floats:
    """The integral of a step behind the Gaussian filter, at these times from the step."""
    z = bits / _SPREAD
    return np.asarray(_SPREAD * (z * special.ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)))


# The same for a rectangle that is one bit long.
_PHASE_PULSE = _ramp(_GRID + 0.5) - _ramp(_GRID - 0.5)


def training_bits(code: int) -> Bits:
    return (TRAINING_SEQUENCES[code] >> np.arange(26)[::-1] & 1).astype(np.uint8)


def gmsk(bits: Bits, known_bits: tuple[float, float] | None = None) -> Reference:
    """With GSM's differential encoding, and ones before and after."""
    padded = np.pad(bits, 2 * _REACH + 1, constant_values=1)
    turns = 1 - 2.0 * (padded ^ np.roll(padded, 1))
    completed = np.cumsum(turns) - turns

    def waveform(times_s: Floats) -> Complexes:
        places = np.clip(times_s / BIT_S, -_REACH, len(bits) + _REACH) + 2 * _REACH + 1
        near = places.astype(int)[:, None] + np.arange(-_REACH, _REACH + 1)
        under_way = np.sum(turns[near] * np.interp(places[:, None] - near - 0.5, _GRID, _PHASE_PULSE), axis=1)
        return np.asarray(np.exp(0.5j * np.pi * (completed[near[:, 0]] + under_way)))

    first, last = known_bits or (0, len(bits))
    return Reference(waveform, (first * BIT_S, last * BIT_S), BIT_S)


def training_reference(code: int) -> Reference:
    """Differential encoding makes the phase at each bit depend on that bit alone, so unknown data does not matter."""
    bits = np.zeros(BURST_BITS, np.uint8)
    bits[TRAINING] = training_bits(code)
    return gmsk(bits, (TRAINING.start + 1.5, TRAINING.stop - 0.5))


def is_burst(samples: Complexes, rate_hz: float, code: int, delay_s: float) -> bool:
    """Demodulated, it has this training sequence and its tail bits. Noise may turn a bit, but only faintly."""
    values = _soft_bits(*_burst_at(samples, rate_hz, delay_s), code)
    # Only the known bits can differ from what was heard.
    expected = with_known_bits((values < 0).astype(np.uint8), code)
    doubt = np.abs(values[expected != (values < 0)]).sum()
    return bool(doubt < MOST_DOUBT * np.abs(values[TRAINING]).mean())


def with_known_bits(bits: Bits, code: int) -> Bits:
    """A burst's bits, with the training sequence and the tails in their places."""
    burst = bits.copy()
    burst[TRAINING] = training_bits(code)
    burst[:TAIL_BITS] = 0
    burst[-TAIL_BITS:] = 0
    return burst


def _burst_at(samples: Complexes, rate_hz: float, delay_s: float) -> tuple[Complexes, Floats]:
    """Its samples, and their times from its start."""
    start = max(0, round((delay_s - _REACH * BIT_S) * rate_hz))
    burst = samples[start : start + round((BURST_BITS + 2 * _REACH) * BIT_S * rate_hz)]
    return burst, (start + np.arange(len(burst))) / rate_hz - delay_s


def _soft_bits(burst: Complexes, times_s: Floats, code: int) -> Floats:
    """Positive for a zero."""
    ends_s = BIT_S * np.arange(1, BURST_BITS + 1)
    matched = np.exp(-0.5 * ((times_s - ends_s[:, None]) / (_MAIN_PULSE_BITS * BIT_S)) ** 2) @ burst
    symbols = matched * (-1j) ** np.arange(BURST_BITS)
    # Squaring removes the data, and leaves twice the carrier's offset and phase.
    tones = np.exp(-4j * np.pi * np.outer(_OFFSETS_HZ, ends_s)) @ symbols**2
    best = int(np.abs(tones).argmax())
    values = (symbols * np.exp(-2j * np.pi * _OFFSETS_HZ[best] * ends_s - 0.5j * np.angle(tones[best]))).real
    return np.asarray(values * np.sign(values[TRAINING] @ (1 - 2.0 * training_bits(code))))


def whole_burst(samples: Complexes, rate_hz: float, code: int, rough: Arrival) -> Arrival:
    """Demodulates the burst, and uses all its 148 bits as the reference."""
    burst, times_s = _burst_at(samples, rate_hz, rough.delay_s)
    bits = with_known_bits((_soft_bits(burst, times_s, code) < 0).astype(np.uint8), code)
    reference = gmsk(bits, (1, BURST_BITS - 1))
    wiped = burst * reference.waveform(times_s).conj()
    offset_hz = _OFFSETS_HZ[np.abs(np.exp(-2j * np.pi * np.outer(_OFFSETS_HZ, times_s)) @ wiped).argmax()]
    fine = refine(burst * np.exp(-2j * np.pi * offset_hz * times_s), rate_hz, reference, -times_s[0])
    return replace(fine, delay_s=fine.delay_s + rough.delay_s + times_s[0])


def burst_arrival(samples: Complexes, rate_hz: float, code: int, whole: bool = True) -> Arrival | None:
    reference = training_reference(code)
    delay_s = detect(samples, rate_hz, reference)
    if delay_s is None:
        return None
    rough = refine(samples, rate_hz, reference, delay_s)
    return whole_burst(samples, rate_hz, code, rough) if whole else rough


def second_slot(samples: Complexes, rate_hz: float, code: int, first: Arrival, whole: bool = True) -> Arrival | None:
    """The same mobile's burst one frame later, with the frame's length taken off.

    Gimenez's joint likelihood for the delay and the mobile's shift is a sum of one term for each slot, so its maximum
    is each slot's own. That cannot improve the delay. But the shift is the same at every station, so the mean of
    the two is as good a time of arrival for an unknown send time, with half the variance.
    """
    reference = training_reference(code)
    expected_s = first.delay_s + FRAME_S
    known_from_s, known_until_s = reference.known_s
    start = round((expected_s + known_from_s - SLOT_SHIFT_BITS * BIT_S) * rate_hz)
    end = round((expected_s + known_until_s + SLOT_SHIFT_BITS * BIT_S) * rate_hz)
    delay_s = detect(samples[start:end], rate_hz, reference)
    if delay_s is None:
        return None
    rough = refine(samples, rate_hz, reference, delay_s + start / rate_hz)
    arrival = whole_burst(samples, rate_hz, code, rough) if whole else rough
    return replace(arrival, delay_s=arrival.delay_s - FRAME_S)
