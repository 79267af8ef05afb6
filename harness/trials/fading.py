"""Fading statistics of a received test tone (Li, section 4.2).

The distribution is taken about the median, and crossings and fades about the RMS, as Li takes them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.channel.fading import Dropouts, MeasuredGain
from modem.arrays import Floats
from modem.errors import EcallError
from modem.phy.waveforms import SAMPLE_RATE_HZ

STEP_SAMPLES = 8
STEP_MS = 1000 * STEP_SAMPLES / SAMPLE_RATE_HZ
WINDOW_SAMPLES = 48
LEVELS_DB = tuple(range(-40, 11))
FADE_DB = -10
# Without it, noise on a slow crossing would count as many.
HYSTERESIS_DB = 0.5
# The tone's share of the power, over 20 ms; white noise gives about 0.06.
TONE_SHARE = 0.4
# Longer than a sync tone, so that the modem's own signals are not taken for the start of a test tone.
SHORTEST_TONE_MS = 150
SHORTEST_PIECE_MS = 40
LONGEST_FADE_S = 5.0
EDGE_MS = 6
_FLOOR_POWER = 1e-6


def tone_power(blocks: Iterable[Floats], tone_hz: float) -> tuple[Floats, Floats]:
    """Each millisecond's power at the tone, and in all. Both have a column per channel."""
    # Long enough to reject the tone's own image.
    size = max(WINDOW_SAMPLES, round(3 * SAMPLE_RATE_HZ / min(tone_hz, SAMPLE_RATE_HZ / 2 - tone_hz) / 2))
    window = np.hanning(size + 2)[1:-1] / np.hanning(size + 2).sum()
    probe = np.sqrt(2) * window * np.exp(2j * np.pi * tone_hz / SAMPLE_RATE_HZ * np.arange(size))
    narrow = []
    wide = []
    rest = None
    for block in blocks:
        rest = block if rest is None else np.concatenate([rest, block])
        if len(rest) >= size:
            spans = np.lib.stride_tricks.sliding_window_view(rest, size, axis=0)[::STEP_SAMPLES]
            spans, rest = spans - (spans @ window)[..., None], rest[len(spans) * STEP_SAMPLES :]
            narrow.append((np.abs(spans @ probe) ** 2).astype(np.float32))
            wide.append((spans**2 @ window).astype(np.float32))
    return (np.concatenate(narrow), np.concatenate(wide)) if narrow else (np.zeros((0, 1)), np.zeros((0, 1)))


def _runs(flags: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """The start and end of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def tone_spans(narrow: Floats, wide: Floats, longest_fade_s: float = LONGEST_FADE_S) -> list[slice]:
    """Where a tone sounds in one channel. Silence before it, after it, and for longer than any fade, is left out."""
    if len(narrow) < SHORTEST_TONE_MS:
        return []
    in_tone, in_all = (np.convolve(power, np.ones(20) / 20, "same") for power in (narrow, wide))
    runs = _runs((in_tone > TONE_SHARE * in_all) & (in_tone > 1))
    runs = runs[runs[:, 1] - runs[:, 0] >= SHORTEST_PIECE_MS]
    # A tone that fades too often to have a long run still comes back sooner than a modem's sync tones do.
    soon = np.diff(runs[:, 0]) < 2 * SHORTEST_TONE_MS
    chopped = np.convolve(soon, np.ones(8))[3 : 3 + len(runs)] >= 4 if len(runs) > 8 else False
    runs = runs[(runs[:, 1] - runs[:, 0] >= SHORTEST_TONE_MS) | chopped]
    breaks = np.flatnonzero(runs[1:, 0] - runs[:-1, 1] > 1000 * longest_fade_s / STEP_MS) + 1
    spans = []
    for group in np.split(runs, breaks) if len(runs) else []:
        start = group[0, 0]
        power = narrow[group[0, 0] : group[-1, 1]]
        loud = np.flatnonzero(power > np.median(power) / 10)  # a codec lets a tone swell and ring out
        if loud[-1] - loud[0] >= SHORTEST_TONE_MS:
            spans.append(slice(start + loud[0] + EDGE_MS, start + loud[-1] - EDGE_MS))
    return spans


@dataclass(frozen=True)
class Fades:
    """Counts of milliseconds and of crossings at each of LEVELS_DB, so that recordings can be added together."""

    steps: int = 0
    below_median: tuple[int, ...] = (0,) * len(LEVELS_DB)
    below_rms: tuple[int, ...] = (0,) * len(LEVELS_DB)
    crossings: tuple[int, ...] = (0,) * len(LEVELS_DB)
    longest_steps: int = 0

    @classmethod
    def of(cls, power: Floats) -> "Fades":
        about_median, about_rms = (decibels(power, reference) for reference in (np.median(power), np.mean(power)))
        crossings = []
        for level_db in LEVELS_DB:
            decided = about_rms[(about_rms < level_db) | (about_rms > level_db + HYSTERESIS_DB)] < level_db
            crossings.append(int(np.count_nonzero(decided[1:] > decided[:-1])))
        fades = _runs(about_rms < FADE_DB)
        below = (tuple(np.searchsorted(np.sort(levels), LEVELS_DB).tolist()) for levels in (about_median, about_rms))
        return cls(len(power), next(below), next(below), tuple(crossings), int(np.diff(fades).max(initial=0)))

    def __add__(self, other: "Fades") -> "Fades":
        def total(name: str) -> tuple[int, ...]:
            return tuple(map(sum, zip(getattr(self, name), getattr(other, name), strict=True)))

        longest = max(self.longest_steps, other.longest_steps)
        return Fades(self.steps + other.steps, total("below_median"), total("below_rms"), total("crossings"), longest)

    @property
    def duration_s(self) -> float:
        return self.steps * STEP_MS / 1000

    def levels(self) -> list[dict[str, float]]:
        """`afd_ms` is 0 at a level that is never crossed. `density` is per dB, just below the level."""
        counts = zip(
            LEVELS_DB, self.below_median, (0, *self.below_median), self.below_rms, self.crossings, strict=False
        )
        return [
            {
                "level_db": level_db,
                "probability": round(median / self.steps, 6),
                "density": round((median - lower) / self.steps, 6),
                "lcr_per_s": round(crossings / self.duration_s, 4),
                "afd_ms": round(rms * STEP_MS / crossings, 2) if crossings else 0.0,
                "probability_about_rms": round(rms / self.steps, 6),
            }
            for level_db, median, lower, rms, crossings in counts
        ]

    def at_fade_level(self) -> dict[str, float]:
        return self.levels()[LEVELS_DB.index(FADE_DB)] | {"longest_fade_ms": self.longest_steps * STEP_MS}

    @property
    def doppler_hz(self) -> float:
        """Of the Rayleigh channel that crosses -10 dB as often."""
        return self.at_fade_level()["lcr_per_s"] / float(rayleigh(np.array(FADE_DB), 1.0)["lcr_per_s"])


def decibels(power: Floats, reference: Any) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, _FLOOR_POWER) / max(float(reference), _FLOOR_POWER)))


def rayleigh(levels_db: Floats, doppler_hz: float) -> dict[str, Floats]:
    """The closed forms, under the keys of `Fades.levels`."""
    ratio = 10 ** (levels_db / 10)
    rate = np.sqrt(2 * np.pi * ratio) * doppler_hz * np.exp(-ratio)
    below = 1 - 2.0**-ratio
    density = below - (1 - 2.0 ** -(ratio / 10**0.1))
    return {"probability": below, "density": density, "lcr_per_s": rate, "afd_ms": -1000 * np.expm1(-ratio) / rate}


def tones_in(blocks: Iterable[Floats], tone_hz: float, longest_fade_s: float = LONGEST_FADE_S) -> list[list[Floats]]:
    """For each channel, the power of each tone in it."""
    narrow, wide = tone_power(blocks, tone_hz)
    return [[a[span] for span in tone_spans(a, b, longest_fade_s)] for a, b in zip(narrow.T, wide.T, strict=True)]


def fades_of(tones: list[Floats]) -> Fades:
    return sum(map(Fades.of, tones), Fades())


def fitted_profile(tones: list[Floats]) -> Dropouts:
    figures = fades_of(tones).at_fade_level()
    if not figures["lcr_per_s"]:
        raise EcallError(f"the tone never fades below {FADE_DB} dB, so there is nothing to fit")
    relative = np.concatenate([power / power.mean() for power in tones])
    faded = relative < 10 ** (FADE_DB / 10)
    depth_db = float(decibels(np.median(relative[faded]), relative[~faded].mean()))
    return Dropouts(figures["lcr_per_s"], figures["afd_ms"], round(depth_db, 1))


def measured_gain(tones: list[Floats]) -> MeasuredGain:
    gains_db = np.concatenate([decibels(power, np.median(power)) for power in tones]).clip(-90, 20)
    return MeasuredGain(STEP_MS, tuple(gains_db.astype(float).round(1).tolist()))
