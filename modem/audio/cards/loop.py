"""The loop test: what a known signal looks like when it has come back, and what to turn if it looks wrong.

The probe is the modem's own data, so it survives a speech codec. Its bursts are a second apart: loud, quiet, loud,
and one that flutters between the two. Clipping flattens that flutter, and gain control is too slow to.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
from modem.host.checks import Finding
from modem.phy.waveforms import FAST, SAMPLE_RATE_HZ

BURST_SAMPLES = 6400
QUIET = 0.125
LEVELS = (1, 1, 1, 1, QUIET, QUIET, QUIET, 1, 1, 1, 1)
LAST_QUIET = 6
LAST_LOUD = 9
FLUTTER_SAMPLES = 320
# Short enough that a clock error does not blur it.
MATCHED_SAMPLES = 1600
PEAK_GAIN = 25000 / 15000  # as loud as a control message's preamble
LONGEST_DELAY_SAMPLES = 2 * SAMPLE_RATE_HZ
LONGEST_ROUND_TRIP_MS = 600
DRIFT_SAMPLES = 200
ONSET_SAMPLES = 800
LEAST_LIKENESS = 0.2
GOOD_GAIN_DB = (-20.0, 2.0)
MOST_CLOCK_PPM = 500


@dataclass(frozen=True)
class Loop:
    gain_db: float
    delay_ms: float
    inverted: bool
    clock_ppm: float
    clipped_db: float
    """How much of the flutter is lost."""
    compression_db: float
    """How much more the quiet bursts are amplified."""
    fading_db: float
    """How much weaker the last burst is than the onset of the first."""


def probe() -> Floats:
    symbols = np.random.default_rng(0).integers(8, size=(len(LEVELS), BURST_SAMPLES // FAST.symbol_samples))
    bursts = FAST.shapes[symbols].reshape(len(LEVELS), -1) * PEAK_GAIN * np.array(LEVELS)[:, None]
    bursts[-1].reshape(-1, 2, FLUTTER_SAMPLES)[:, 1] *= QUIET
    spaced = np.pad(bursts, ((0, 0), (0, SAMPLE_RATE_HZ - BURST_SAMPLES)))
    return np.pad(spaced.ravel(), (0, LONGEST_DELAY_SAMPLES + SAMPLE_RATE_HZ // 5)).astype(np.float32)


def measure(heard: Floats) -> Loop | None:
    """`heard` began when the probe did. None if the probe is not in it."""
    sent = probe().astype(float)
    back = np.pad(heard[: len(sent)], (DRIFT_SAMPLES, max(0, len(sent) - len(heard)))).astype(float)
    scores = _likeness(back[: LONGEST_DELAY_SAMPLES + MATCHED_SAMPLES], sent[:MATCHED_SAMPLES])
    start = max(int(np.abs(scores).argmax()), DRIFT_SAMPLES)
    if abs(scores[start]) < LEAST_LIKENESS:
        return None
    sign = np.sign(scores[start])
    places = []
    gains_db = []
    for at in SAMPLE_RATE_HZ * np.arange(len(LEVELS)):
        burst = sent[at:][:BURST_SAMPLES]
        around = back[at + start - DRIFT_SAMPLES :]
        places.append(_peak(sign * _likeness(around[: MATCHED_SAMPLES + 2 * DRIFT_SAMPLES], burst[:MATCHED_SAMPLES])))
        returned = around[round(places[-1]) :][:BURST_SAMPLES]
        gains_db.append(_db(returned[BURST_SAMPLES // 2 :].std() / burst.std()))
    loud, quiet = returned.reshape(-1, 2, FLUTTER_SAMPLES)[2:, :, FLUTTER_SAMPLES // 2 : -16].std(axis=(0, 2))
    onset_db = _db(back[start:][:ONSET_SAMPLES].std() / sent[:ONSET_SAMPLES].std())
    return Loop(
        gain_db=gains_db[LAST_LOUD],
        delay_ms=1000 * (start - DRIFT_SAMPLES) / SAMPLE_RATE_HZ,
        inverted=bool(sign < 0),
        clock_ppm=float(1e6 * np.median(np.diff(places)) / SAMPLE_RATE_HZ),
        clipped_db=_db(quiet / (loud + 1e-9) / QUIET),
        compression_db=gains_db[LAST_QUIET] - gains_db[LAST_LOUD],
        fading_db=onset_db - gains_db[LAST_LOUD],
    )


def _db(ratio: float) -> float:
    return float(20 * np.log10(max(ratio, 1e-6)))


def _likeness(audio: np.ndarray, burst: np.ndarray) -> np.ndarray:
    """The correlation at each lag, from -1 to 1. Differences drop the hum and the offset."""
    audio = np.diff(audio)
    burst = np.diff(burst)
    products = np.fft.irfft(np.fft.rfft(audio, 1 << 15) * np.fft.rfft(burst, 1 << 15).conj())
    energy = np.concatenate([[0], np.cumsum(audio**2)])
    energies = energy[len(burst) :] - energy[: -len(burst)]
    return np.asarray(products[: len(energies)] / np.sqrt((energies + 1) * (burst @ burst)))


def _peak(scores: np.ndarray) -> float:
    """Between samples, by a parabola."""
    best = int(scores[1:-1].argmax()) + 1
    before, at, after = scores[best - 1 : best + 2]
    return float(best + (before - after) / (2 * (before - 2 * at + after) - 1e-12))


def findings(loop: Loop | None) -> Iterator[Finding]:
    def judged(check: str, good: bool, measured: str, advice: str) -> Finding:
        return Finding(check, "ok", measured) if good else Finding(check, "failed", f"{measured}; {advice}")

    if loop is None:
        advice = "check the cable or the far end, the channel and the mixer, and turn echo cancelling off"
        yield Finding("loop", "failed", f"the probe did not come back within 2 s; {advice}")
        return
    off = "turn it off in the module (modem_path), the mixer and the sound server"
    clipped = 1.5 < loop.compression_db < 1.5 * loop.clipped_db
    compressed = loop.compression_db > 4
    cancelled = loop.fading_db - max(loop.compression_db, 0) > 8
    yield judged("echo cancelling", not cancelled, f"the probe fades by {loop.fading_db:.0f} dB", off)
    if cancelled:  # what is left of the probe says nothing about the rest
        return
    low, high = GOOD_GAIN_DB
    turn = (
        f"{'raise' if loop.gain_db < low else 'lower'} the capture or playback gain by {abs(loop.gain_db + 6):.0f} dB"
    )
    yield judged("loop level", low <= loop.gain_db <= high, f"{loop.gain_db:+.1f} dB", turn)
    less = "lower audio.output_gain_db, or the capture gain, by 6 dB and test again"
    yield judged("clipping", not clipped, f"loud peaks lose {max(loop.clipped_db, 0):.1f} dB", less)
    yield judged("gain control", clipped or not compressed, f"quiet sound gains {loop.compression_db:.1f} dB more", off)
    shorter = "lower audio.buffer_ms, and bypass any sound server"
    yield judged("delay", loop.delay_ms <= LONGEST_ROUND_TRIP_MS, f"{loop.delay_ms:.0f} ms round", shorter)
    one_card = "use one card for both directions, at its own rate"
    yield judged("clock", abs(loop.clock_ppm) <= MOST_CLOCK_PPM, f"{loop.clock_ppm:+.0f} ppm", one_card)
    swapped = Finding("polarity", "warning", "inverted; a modem must cope, but swapping one pair of wires is safer")
    yield swapped if loop.inverted else Finding("polarity", "ok", "upright")
