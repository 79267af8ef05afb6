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
MAX_CARRIER_OFFSET_HZ = 2000
# A mobile may shift its timing by a bit from one frame to the next.
SLOT_SHIFT_BITS = 2
_REACH = 3  # bits on either side that one bit's pulse touches
_MAIN_PULSE_BITS = 0.63  # the width of the bell that is closest to GMSK's main linear pulse

_SPREAD = math.sqrt(math.log(2)) / (2 * math.pi * BANDWIDTH_TIME)
_GRID = np.linspace(-_REACH - 1, _REACH + 1, 4097)
_EDGES = [(_GRID + side) / _SPREAD for side in (0.5, -0.5)]
# The integral of a one-bit rectangle behind the Gaussian filter.
_PHASE_PULSE = _SPREAD * np.subtract(
    *(z * special.ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi) for z in _EDGES)
)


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


def whole_burst(samples: Complexes, rate_hz: float, code: int, rough: Arrival) -> Arrival:
    """Demodulates the burst, and uses all its 148 bits as the reference."""
    start = max(0, round((rough.delay_s - _REACH * BIT_S) * rate_hz))
    burst = samples[start : start + round((BURST_BITS + 2 * _REACH) * BIT_S * rate_hz)]
    delay_s, times_s = rough.delay_s - start / rate_hz, np.arange(len(burst)) / rate_hz
    ends_s = delay_s + BIT_S * np.arange(1, BURST_BITS + 1)
    matched = np.exp(-0.5 * ((times_s - ends_s[:, None]) / (_MAIN_PULSE_BITS * BIT_S)) ** 2) @ burst
    symbols = matched * (-1j) ** np.arange(BURST_BITS)
    # Squaring removes the data, and leaves twice the carrier's offset and phase.
    offsets_hz = np.linspace(-MAX_CARRIER_OFFSET_HZ, MAX_CARRIER_OFFSET_HZ, 161)
    tones = np.exp(-4j * np.pi * np.outer(offsets_hz, ends_s)) @ symbols**2
    best = int(np.abs(tones).argmax())
    values = (symbols * np.exp(-2j * np.pi * offsets_hz[best] * ends_s - 0.5j * np.angle(tones[best]))).real
    bits = (values * (values[TRAINING] @ (1 - 2.0 * training_bits(code))) < 0).astype(np.uint8)
    bits[TRAINING], bits[:TAIL_BITS], bits[-TAIL_BITS:] = training_bits(code), 0, 0
    reference = gmsk(bits, (1, BURST_BITS - 1))
    wiped = burst * reference.waveform(times_s - delay_s).conj()
    offset_hz = offsets_hz[np.abs(np.exp(-2j * np.pi * np.outer(offsets_hz, times_s)) @ wiped).argmax()]
    fine = refine(burst * np.exp(-2j * np.pi * offset_hz * times_s), rate_hz, reference, delay_s)
    return replace(fine, delay_s=fine.delay_s + start / rate_hz)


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
    start, end = (
        round((first.delay_s + FRAME_S + edge_s + side * SLOT_SHIFT_BITS * BIT_S) * rate_hz)
        for edge_s, side in zip(reference.known_s, (-1, 1), strict=True)
    )
    delay_s = detect(samples[start:end], rate_hz, reference)
    if delay_s is None:
        return None
    rough = refine(samples, rate_hz, reference, delay_s + start / rate_hz)
    arrival = whole_burst(samples, rate_hz, code, rough) if whole else rough
    return replace(arrival, delay_s=arrival.delay_s - FRAME_S)
