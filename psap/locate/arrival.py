"""The maximum-likelihood delay and amplitude of a known signal in white noise (Gimenez, chapter 4)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from modem.arrays import Complexes, Floats, lanczos

# White noise passes this once in a million searches, however long.
DETECTION_NAT = 14.0
# Of several bursts, the first that matches nearly as well as the best, so that all stations take the same.
NEARLY_BEST = 0.85
LEAST_COLOURING = 1.5
_SINC_HALF_TAPS = 16


@dataclass(frozen=True)
class Reference:
    waveform: Callable[[Floats], Complexes]
    """At any times, in seconds from the moment that counts as the arrival."""
    known_s: tuple[float, float]
    """The span that does not depend on unknown data."""
    symbol_s: float

    @classmethod
    def from_samples(cls, samples: Complexes, rate_hz: float) -> "Reference":
        def waveform(times_s: Floats) -> Complexes:
            near = np.floor(times_s * rate_hz).astype(int)[:, None] + np.arange(
                1 - _SINC_HALF_TAPS, _SINC_HALF_TAPS + 1
            )
            lags = times_s[:, None] * rate_hz - near
            taps = lanczos(lags, _SINC_HALF_TAPS) * ((near >= 0) & (near < len(samples)))
            return np.asarray(np.sum(samples.take(near, mode="clip") * taps, axis=1))

        # The main lobe is about one symbol wide at half its height.
        lobe = np.abs(signal.correlate(samples, samples)[len(samples) - 1 :])
        return cls(waveform, (0, len(samples) / rate_hz), 2 * max(int(np.argmax(lobe < 0.55 * lobe[0])), 0.5) / rate_hz)

    def known_indexes(self, rate_hz: float) -> np.ndarray[tuple[int], np.dtype[np.int_]]:
        return np.arange(math.ceil(self.known_s[0] * rate_hz), math.floor(self.known_s[1] * rate_hz))


@dataclass(frozen=True)
class Arrival:
    delay_s: float
    amplitude: complex
    sigma_s: float
    """The Cramer-Rao bound, taking what the fit leaves over for noise, at its level within the signal's band."""
    snr_db: float
    """Per sample."""
    paths_s: tuple[float, ...] = ()
    """If they were resolved; `delay_s` is then the first."""


def vertex(before: float, peak: float, after: float) -> float:
    """Of the parabola through (-1, before), (0, peak) and (1, after): its slope is (after - before) / 2 at 0."""
    curvature = before - 2 * peak + after
    return float(np.clip((before - after) / (2 * curvature), -2, 2)) if curvature < 0 else 0.0


def matches(samples: Complexes, template: Complexes) -> tuple[Floats, Floats]:
    """At each lag, the energy that the template explains, and its share of the energy there."""
    total = np.concatenate([[0], np.cumsum(np.abs(samples) ** 2, dtype=float)])
    energy = total[len(template) :] - total[: -len(template)]
    peaks = np.abs(signal.oaconvolve(samples, template[::-1].conj(), "valid")) ** 2 / (
        np.vdot(template, template).real + 1e-30
    )
    return peaks, peaks / (energy + 1e-4 * energy.max() + 1e-30)


def least_match(template_samples: int, searches: int) -> float:
    return 1 - math.exp(-(math.log(searches) + DETECTION_NAT) / (template_samples - 1))


def colouring(residual: Complexes, shape: Complexes) -> float:
    """How much stronger the residual is in this shape's band than white noise would be. Chance alone counts as 1."""
    left, band = (np.abs(np.fft.fft(each * np.hanning(len(each) + 2)[1:-1])) ** 2 for each in (residual, shape))
    ratio = float(left @ band / (left.mean() * band.sum() + 1e-300))
    return ratio if ratio > LEAST_COLOURING else 1.0


def detect(samples: Complexes, rate_hz: float, reference: Reference) -> float | None:
    """The delay to the nearest sample, if the signal is there."""
    indexes = reference.known_indexes(rate_hz)
    if not 2 <= len(indexes) <= len(samples):
        return None
    peaks, match = matches(samples, reference.waveform(indexes / rate_hz))
    if match.max() < least_match(len(indexes), len(match)):
        return None
    first = int(np.argmax(match >= NEARLY_BEST * match.max()))
    first += int(peaks[first : first + math.ceil(2 * reference.symbol_s * rate_hz)].argmax())
    return float(first - indexes[0]) / rate_hz


def delay_bound_s(reference: Reference, times_s: Floats, snr: float) -> float:
    """The Cramer-Rao bound with the complex amplitude unknown. `snr` is its squared size over the noise power."""
    step_s = reference.symbol_s / 200
    shape = reference.waveform(times_s)
    slope = (reference.waveform(times_s + step_s) - reference.waveform(times_s - step_s)) / (2 * step_s)
    information = np.vdot(slope, slope).real - abs(np.vdot(shape, slope)) ** 2 / np.vdot(shape, shape).real
    return 1 / math.sqrt(max(2 * snr * float(information), 1e-30))


def refine(samples: Complexes, rate_hz: float, reference: Reference, delay_s: float) -> Arrival:
    """Parabolas through ever closer delays. One through the sample grid alone would be biased."""
    indexes = reference.known_indexes(rate_hz) + round(delay_s * rate_hz)
    indexes = indexes[(indexes >= 0) & (indexes < len(samples))]
    heard = samples[indexes]
    times_s = indexes / rate_hz

    def likelihood(delay_s: float) -> float:
        shape = reference.waveform(times_s - delay_s)
        return float(abs(np.vdot(shape, heard)) ** 2 / (np.vdot(shape, shape).real + 1e-30))

    for step_s in reference.symbol_s * np.array([0.3, 0.1, 0.02]):
        delay_s += step_s * vertex(*(likelihood(delay_s + side * step_s) for side in (-1, 0, 1)))
    shape = reference.waveform(times_s - delay_s)
    amplitude = complex(np.vdot(shape, heard) / (np.vdot(shape, shape).real + 1e-30))
    snr = abs(amplitude) ** 2 / (float(np.mean(np.abs(heard - amplitude * shape) ** 2)) + 1e-30) + 1e-30
    snr_db = 10 * math.log10(snr * float(np.mean(np.abs(shape) ** 2)) + 1e-30)
    in_band = snr / colouring(heard - amplitude * shape, shape)
    return Arrival(float(delay_s), amplitude, delay_bound_s(reference, times_s - delay_s, in_band), snr_db)
