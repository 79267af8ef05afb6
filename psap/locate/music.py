"""Resolves paths inside one correlation lobe with root-MUSIC: Dumont's SCID and Borsodi's modified SCID.

The lobe's spectrum, divided by that of a single path, is a sum of one complex exponential per path.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, signal

from modem.arrays import Complexes, Floats
from psap.locate.arrival import Arrival, Reference

WINDOW_SYMBOLS = 16
LOBE_SYMBOLS = 2
# The band ends where a single path's spectrum falls to this share of its peak.
BAND_EDGE = {"scid": 0.05, "modified-scid": 0.12}
SCID_EIGENVALUE_SHARE = 0.01
SCID_ANNULUS = 0.9
MAX_PATHS = 4
# In the modified method a path must cut the misfit by this factor, and be no more than 20 dB under the strongest.
WORTHWHILE_GAIN = 3.0
WEAKEST_PATH = 0.1


def _lobe_spectrum(samples: Complexes, template: Complexes, start: int, size: int) -> Complexes:
    places = start - size // 2 + np.arange(len(template) + size - 1)
    span = samples.take(places, mode="clip") * ((places >= 0) & (places < len(samples)))
    lobe = signal.correlate(span, template, "valid") * signal.windows.tukey(size, 0.5, sym=False)
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(lobe)))


def _roots(noise_vectors: Complexes) -> Complexes:
    """Inside the unit circle, nearest to it first."""
    projector = noise_vectors @ noise_vectors.conj().T
    roots = np.roots([np.trace(projector, offset) for offset in range(len(projector) - 1, -len(projector), -1)])
    return np.asarray(roots[np.argsort(np.abs(roots))][: len(roots) // 2][::-1], complex)


def resolve(samples: Complexes, rate_hz: float, reference: Reference, arrival: Arrival, method: str) -> Arrival:
    """The correlator's arrival, moved to the first path. It stands if no path is found."""
    indexes = reference.known_indexes(rate_hz)
    size = 2 * round(WINDOW_SYMBOLS * reference.symbol_s * rate_hz / 2)
    centre = round(arrival.delay_s * rate_hz)
    template = reference.waveform(indexes / rate_hz)
    around = np.arange(indexes[0] - size, indexes[-1] + size + 1)
    single = reference.waveform((around + centre) / rate_hz - arrival.delay_s)
    heard = _lobe_spectrum(samples, template, centre + indexes[0], size)
    own = _lobe_spectrum(single, template, size, size)
    strong = np.flatnonzero(np.abs(own) > BAND_EDGE[method] * np.abs(own).max())
    band = slice(strong[0], strong[-1] + 1)
    weights = np.sqrt(np.abs(own[band]))
    response = heard[band] * own[band].conj() / (weights**4 + (0.01 * weights.max() ** 2) ** 2)
    if len(response) < 2 * MAX_PATHS:
        return arrival
    # Forward and backward smoothing, since paths of one signal are fully coherent.
    rows = np.lib.stride_tricks.sliding_window_view(response, -(-3 * len(response) // 4))
    vectors, singular, _ = np.linalg.svd(np.concatenate([rows, rows[:, ::-1].conj()]).T)
    if method == "scid":
        count = min(int(np.sum(singular**2 > SCID_EIGENVALUE_SHARE * singular[0] ** 2)), MAX_PATHS)
        roots = _roots(vectors[:, count:])[:count]
        turns = -np.angle(roots[np.abs(roots) >= SCID_ANNULUS]) / (2 * np.pi)
        turns = turns[np.abs(turns) < LOBE_SYMBOLS / WINDOW_SYMBOLS]  # further out lie the code's own side lobes
    else:
        weights[np.arange(size)[band] == size // 2] *= 0.1  # 0 Hz holds the receiver's own offset
        turns = _modified(response, weights, vectors)
    paths_s = tuple(sorted((arrival.delay_s + turns * size / rate_hz).tolist()))
    return replace(arrival, delay_s=paths_s[0], paths_s=paths_s) if paths_s else arrival


def _modified(response: Complexes, weights: Floats, vectors: Complexes) -> Floats:
    """Roots come from a corridor of phases about the lobe.

    Borsodi then corrects their bias with a constant that depends on the code and is not given. We fit the delays to
    the spectrum instead, and let that fit choose the number of paths, which a fixed threshold undercounts.
    """

    def solved(turns: Floats) -> tuple[Complexes, Floats]:
        model = weights[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(len(response)), turns))
        amplitudes = np.linalg.lstsq(model, weights * response)[0]
        return amplitudes, np.asarray(model @ amplitudes - weights * response, complex).view(float)

    best = np.zeros(1)
    least = float(np.sum(solved(best)[1] ** 2))
    for count in range(2, MAX_PATHS + 1):
        turns = -np.angle(_roots(vectors[:, count:])) / (2 * np.pi)
        turns = turns[np.abs(turns) <= 1.5 / WINDOW_SYMBOLS][:count]
        if len(turns) == count:
            fit = optimize.least_squares(lambda turns: solved(turns)[1], turns, method="lm", max_nfev=40)
            sizes = np.abs(solved(fit.x)[0])
            plausible = sizes.min() > WEAKEST_PATH * sizes.max() and sizes.max() < 5 * np.abs(response).max()
            if (
                plausible
                and np.abs(fit.x).max() < LOBE_SYMBOLS / WINDOW_SYMBOLS
                and 2 * fit.cost * WORTHWHILE_GAIN < least
            ):
                best = fit.x
                least = 2 * fit.cost
    return best
