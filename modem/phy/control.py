"""Reads the BCH words after a preamble.

A higher-layer ACK has an inverted preamble, but also its words in other places. Reading by place as well as by
sign means that the line's polarity need not be known beforehand.
"""

from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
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
    both = sum(scores) / np.sqrt(2)
    if both < max(z, RELIABLE_Z):
        return link
    reliable = min(scores) > RELIABLE_Z and min(leads) > RELIABLE_LEAD_Z
    return Control(end, 4 * values[0] + values[1] if min(scores) > AUDIBLE_Z else None, True, reliable, both)


def _best_word(audio: Floats, words: ControlFormat) -> tuple[int, float, float]:
    """The word at the start of the audio, its score, and its lead over the runner-up."""
    templates, every_pulse = words.filters
    samples = min(len(audio) - len(audio) % CONTROL_SYMBOL_SAMPLES, WORD_SAMPLES)
    symbols = audio[:samples].reshape(-1, CONTROL_SYMBOL_SAMPLES)
    # Scale by what the pulse filter passes anywhere in the symbol, so that coloured noise also scores one.
    power = np.square(symbols @ every_pulse, dtype=np.float64).sum(axis=1) / CONTROL_SYMBOL_SAMPLES
    scales = np.sqrt((power + 0.02 * power.sum() / len(power) + 1.0) * len(symbols))
    scores = templates[:, :samples] @ (symbols / scales[:, None]).ravel()
    runner_up, best = scores.argsort()[-2:]
    return int(best), float(scores[best]), float(scores[best] - scores[runner_up])
