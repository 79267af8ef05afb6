"""Reads the BCH words after a preamble.

A higher-layer ACK has an inverted preamble, but also its words in other places. Reading by place as well as by
sign means that the line's polarity need not be known beforehand.
"""

import math
from dataclasses import dataclass

from modem.arrays import Floats
from modem.phy._filters import word_scores
from modem.phy._scanner import Scanner
from modem.phy.equaliser import LOOKAHEAD_SAMPLES, Equaliser
from modem.phy.waveforms import (
    CONTROL_SYMBOL_SAMPLES,
    HIGHER_LAYER_WORD_OFFSETS,
    LINK_WORD_OFFSET,
    WORD_SAMPLES,
    ControlFormat,
)

# Samples from the preamble's end until each kind of message can be read.
LINK_READY_SAMPLES = LINK_WORD_OFFSET + WORD_SAMPLES + LOOKAHEAD_SAMPLES
EARLY_READY_SAMPLES = LINK_WORD_OFFSET + 7 * CONTROL_SYMBOL_SAMPLES + LOOKAHEAD_SAMPLES
ALL_READY_SAMPLES = HIGHER_LAYER_WORD_OFFSETS[1] + WORD_SAMPLES + LOOKAHEAD_SAMPLES

# Word scores are z-scores: standard normal on noise, about 13 on a clean line.
AUDIBLE_Z = 2.8
RELIABLE_Z = 4.2
CERTAIN_Z = 6.0
RELIABLE_LEAD_Z = 2.0


@dataclass(frozen=True)
class Control:
    """A control message, as far as it could be read."""

    end: int
    """The sample after its preamble."""
    value: int | None
    higher_layer: bool = False
    reliable: bool = False
    z: float = 0.0


def read_control(scanner: Scanner, equaliser: Equaliser, end: int, words: ControlFormat) -> Control:
    """The likeliest message after the preamble that ends here and that the equaliser turns upright.

    From EARLY_READY_SAMPLES on, a link-layer word is judged by as much of it as has come.
    """
    audio = equaliser.read(scanner, end, ALL_READY_SAMPLES - LOOKAHEAD_SAMPLES)
    value, z, lead = _best_word(audio[LINK_WORD_OFFSET : scanner.now - end - LOOKAHEAD_SAMPLES], words)
    link = Control(end, value if z > AUDIBLE_Z else None, False, z > RELIABLE_Z and lead > RELIABLE_LEAD_Z, z)
    if scanner.now < end + ALL_READY_SAMPLES:
        return link
    values, scores, leads = zip(
        *(_best_word(-audio[offset:], words) for offset in HIGHER_LAYER_WORD_OFFSETS), strict=True
    )
    both = sum(scores) / math.sqrt(2)
    if both < max(z, RELIABLE_Z):
        return link
    reliable = min(scores) > RELIABLE_Z and min(leads) > RELIABLE_LEAD_Z
    return Control(end, 4 * values[0] + values[1] if min(scores) > AUDIBLE_Z else None, True, reliable, both)


def _best_word(audio: Floats, words: ControlFormat) -> tuple[int, float, float]:
    """The word at the start of the audio, its score, and its lead over the runner-up."""
    scores = word_scores(audio, *words.filters)
    runner_up, best = sorted(scores)[-2:]
    return scores.index(best), best, best - runner_up
