"""Finds a known signal whose carrier is off tune, and does not take another signal of its kind for it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from modem.arrays import Complexes
from psap.locate.arrival import DETECTION_NAT, Reference, colouring, least_match, matches, refine

MAX_OFFSET_HZ = 30_000
# Offsets are tried this many turns apart over the template, which loses 0.3 dB at worst.
STEP_TURNS = 0.3
LONGEST_TEMPLATE_S = 1e-3
MOST_CANDIDATES = 400
# Of several bursts the first is taken that is nearly as good as the best, so that all stations take the same.
GOOD_SHARE = 0.7


@dataclass(frozen=True)
class Sighting:
    samples: Complexes
    """A stretch around it, with the carrier's offset taken out."""
    start_s: float
    """Of that stretch."""
    delay_s: float
    """Within it."""
    offset_hz: float


def tuned(samples: Complexes, rate_hz: float, offset_hz: float) -> Complexes:
    return np.asarray(samples * np.exp(-2j * np.pi * offset_hz / rate_hz * np.arange(len(samples))))


def find(
    samples: Complexes, rate_hz: float, reference: Reference, reach_s: float, is_it: Callable[[Sighting], bool]
) -> Sighting | None:
    """The stretch reaches `reach_s` beyond the known part on either side."""
    indexes = reference.known_indexes(rate_hz)
    reach = round(reach_s * rate_hz)
    if not 2 <= len(indexes) <= len(samples):
        return None
    whole = reference.waveform(indexes / rate_hz)
    for lag, offset_hz, step_hz in _candidates(samples, rate_hz, whole, reference.symbol_s):
        start = max(0, lag - reach)
        stretch = samples[start : lag + len(indexes) + reach]
        delay_s = (lag - start - indexes[0]) / rate_hz
        for _ in range(2):  # the offset and the delay each help to measure the other
            shape = reference.waveform((indexes + round(delay_s * rate_hz)) / rate_hz - delay_s)
            heard = stretch.take(indexes + round(delay_s * rate_hz), mode="clip")
            offset_hz = _tone_near(heard * shape.conj(), rate_hz, offset_hz, step_hz)
            delay_s = refine(tuned(stretch, rate_hz, offset_hz), rate_hz, reference, delay_s).delay_s
        if is_it(sighting := Sighting(tuned(stretch, rate_hz, offset_hz), start / rate_hz, delay_s, offset_hz)):
            return sighting
    return None


def _candidates(
    samples: Complexes, rate_hz: float, whole: Complexes, symbol_s: float
) -> Iterator[tuple[int, float, float]]:
    """Each one's lag, offset, and how far that may be wrong. A long signal is sought whole only in tune."""
    head = whole[: max(2, round(LONGEST_TEMPLATE_S * rate_hz))]
    step_hz = STEP_TURNS * rate_hz / len(head)
    steps = math.ceil(min(MAX_OFFSET_HZ, rate_hz / 2) / step_hz)
    searches = [(head, step_hz * np.arange(-steps, steps + 1))]
    for template, offsets_hz in ([(whole, np.zeros(1))] if len(whole) > len(head) else []) + searches:
        lags = len(samples) - len(whole) + 1
        best = np.zeros(lags)
        best_hz = np.zeros(lags)
        for offset_hz in sorted(offsets_hz, key=abs):
            match = matches(samples, tuned(template, rate_hz, -offset_hz))[1][:lags]
            better = match > best
            best[better] = match[better]
            best_hz[better] = offset_hz
        floor = max(least_match(len(template), lags * len(offsets_hz)), GOOD_SHARE * best.max())
        found = []
        places = np.flatnonzero(best >= floor)
        apart = math.ceil(2 * symbol_s * rate_hz)
        for lag in places[np.argsort(-best[places])][: 50 * MOST_CANDIDATES]:
            if best[lag] == best[max(0, lag - apart) : lag + apart + 1].max():
                found.append(int(lag))
        yield from (
            (lag, float(best_hz[lag]), STEP_TURNS * rate_hz / len(template)) for lag in sorted(found[:MOST_CANDIDATES])
        )


def _tone_near(wiped: Complexes, rate_hz: float, offset_hz: float, reach_hz: float) -> float:
    size = 1 << (32 * len(wiped)).bit_length()
    spectrum = np.abs(np.fft.fft(tuned(wiped, rate_hz, offset_hz), size))
    hz = np.fft.fftfreq(size, 1 / rate_hz)
    return offset_hz + float(hz[np.argmax(spectrum * (np.abs(hz) <= reach_hz))])


def stands_out(sighting: Sighting, rate_hz: float, reference: Reference, searches: int) -> bool:
    """For a signal that we cannot demodulate: it must stand out of whatever else is in its own band."""
    indexes = reference.known_indexes(rate_hz) + round(sighting.delay_s * rate_hz)
    heard = sighting.samples.take(indexes, mode="clip")
    shape = reference.waveform(indexes / rate_hz - sighting.delay_s)
    residual = heard - shape * np.vdot(shape, heard) / (np.vdot(shape, shape).real + 1e-30)
    nat = len(heard) * math.log(np.vdot(heard, heard).real / (np.vdot(residual, residual).real + 1e-30) + 1e-30)
    colour = colouring(residual, shape)
    # Another signal of the same modulation matches by chance twice as well as noise does.
    return nat / (colour * (2 if colour > 1 else 1)) > math.log(searches) + DETECTION_NAT
