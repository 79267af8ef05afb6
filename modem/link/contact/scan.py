"""Finds the preambles and sync fragments of a recording, without assuming where the fragments belong."""

import itertools
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
from modem.phy.control import ALL_READY_SAMPLES
from modem.phy.sync import FRAGMENT_Z, Peak, SyncDetector
from modem.phy.waveforms import (
    CHIP_SPACING,
    CHIPS,
    FRAGMENT_CHIPS,
    FRAGMENT_SAMPLES,
    FRAME_SAMPLES,
    MODES,
    PREAMBLE_SAMPLES,
    SAMPLE_RATE_HZ,
    SYNC_SAMPLES,
    TONE_SAMPLES,
)

# A fragment, or data, can pass for a preamble, but only for a much weaker one than the transmission's own.
REAL_PREAMBLE_SHARE = 0.6
REAL_FRAGMENT_SHARE = 0.55
LONGEST_STEP_SAMPLES = 100 * FRAME_SAMPLES
LONGEST_UPLINK_SAMPLES = 24 * SAMPLE_RATE_HZ
_FRAGMENT_OF_PREAMBLE = np.sqrt(FRAGMENT_CHIPS / len(CHIPS))


@dataclass(frozen=True)
class Excerpt:
    """A stretch of one channel, which an equaliser can read as it would a scanner."""

    raw: Floats
    filtered: Floats

    @property
    def now(self) -> int:
        return len(self.raw)

    def audio(self, start: int, count: int) -> Floats:
        return cut(self.filtered, start, count)

    def part(self, start: int, stop: int) -> "Excerpt":
        return Excerpt(
            cut(self.raw, start, min(stop, self.now) - start), self.audio(start, min(stop, self.now) - start)
        )


@dataclass(frozen=True)
class Burst:
    """A preamble with what follows it: a transmission if it has fragments, and otherwise perhaps a control message."""

    excerpt: Excerpt
    """From SYNC_SAMPLES before the preamble's end."""
    z: float
    fragments: list[Peak]
    """Counted from the preamble's end."""

    @property
    def quality(self) -> float:
        """About 1 with no codec."""
        scores = [abs(self.z) * _FRAGMENT_OF_PREAMBLE, *(abs(each.z) for each in self.fragments)]
        return float((np.mean(scores) + min(scores)) / 2 / np.sqrt(FRAGMENT_CHIPS * CHIP_SPACING))

    def tone_shares(self) -> dict[int, float]:
        """By frequency."""
        return {
            mode.tone_hz: tone_share(self.excerpt.audio(TONE_SAMPLES // 4, 3 * TONE_SAMPLES // 4), mode.tone_hz)
            for mode in MODES
        }


def cut(audio: Floats, start: int, count: int) -> Floats:
    """With zeros beyond its ends."""
    piece = np.zeros(count, np.float32)
    inside = audio[max(start, 0) : max(start + count, 0)]
    piece[max(-start, 0) :][: len(inside)] = inside
    return piece


def tone_share(audio: Floats, frequency_hz: int) -> float:
    """Of the energy. With a row for each stretch, the greatest."""
    samples = np.atleast_2d(audio).astype(float)
    turning = np.exp(2j * np.pi * frequency_hz / SAMPLE_RATE_HZ * np.arange(samples.shape[1]))
    return float(
        np.max(2 * np.abs(samples @ turning) ** 2 / (len(turning) * (np.square(samples).sum(axis=1) + 1)), initial=0)
    )


def bursts_in(audio: Floats) -> list[Burst]:
    detector = SyncDetector(fragments=False)
    peaks = list[Peak]()
    filtered = []
    scores = []
    padded = cut(audio, 0, (len(audio) + ALL_READY_SAMPLES) // FRAME_SAMPLES * FRAME_SAMPLES + 2 * FRAME_SAMPLES)
    for frame in padded.reshape(-1, FRAME_SAMPLES):
        detector.push(frame)
        now = detector.scanner.now
        filtered.append(detector.scanner.audio(now - FRAME_SAMPLES, FRAME_SAMPLES))
        scores.append(detector.scanner.fragment_scores(now - FRAME_SAMPLES, FRAME_SAMPLES))
        if detector.preamble and now > detector.preamble.end + ALL_READY_SAMPLES:
            peaks, detector.preamble = [*peaks, detector.preamble], None
    whole = Excerpt(audio, np.concatenate(filtered)[: len(audio)])
    fragment_z = np.concatenate(scores)
    bursts = []
    busy_until = 0
    least_z = 0.0
    for number, peak in enumerate(peaks):
        if peak.end < busy_until and abs(peak.z) < least_z:
            continue
        least_z = REAL_PREAMBLE_SHARE * abs(peak.z)
        later = (each.end - PREAMBLE_SAMPLES for each in peaks[number + 1 :] if abs(each.z) >= least_z)
        stop = min(next(later, len(fragment_z)), peak.end + LONGEST_UPLINK_SAMPLES)
        fragments = _fragments(np.sign(peak.z) * fragment_z[peak.end : stop], abs(peak.z))
        busy_until = peak.end + (fragments[-1].end + LONGEST_STEP_SAMPLES // 2 if fragments else ALL_READY_SAMPLES)
        reach = min(stop, busy_until) if fragments else busy_until + FRAME_SAMPLES
        bursts.append(Burst(whole.part(peak.end - SYNC_SAMPLES, reach), peak.z, fragments))
    return bursts


def _fragments(scores: Floats, preamble_z: float) -> list[Peak]:
    """Each high peak that is the highest within a fragment's length, up to the first long pause."""
    scores[:FRAGMENT_SAMPLES] = 0
    found = []
    floor = max(FRAGMENT_Z, REAL_FRAGMENT_SHARE * _FRAGMENT_OF_PREAMBLE * preamble_z)
    while len(scores) and scores[best := int(scores.argmax())] > floor:
        found.append(Peak(best + 1, float(scores[best])))
        scores[max(0, best - FRAGMENT_SAMPLES) : best + FRAGMENT_SAMPLES] = 0
    steps = itertools.pairwise([Peak(0, 0), *sorted(found, key=lambda peak: peak.end)])
    return [
        later for _, later in itertools.takewhile(lambda pair: pair[1].end - pair[0].end < LONGEST_STEP_SAMPLES, steps)
    ]
