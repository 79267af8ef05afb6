"""Measures the control words. Each is known by which of its 15 digits are equal, whatever shapes stand for those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from modem.arrays import Floats, Pcm
from modem.link.contact.scan import Burst
from modem.phy.air import Air
from modem.phy.equaliser import Equaliser
from modem.phy.waveforms import (
    CHIPS,
    CONTROL,
    CONTROL_PULSE,
    CONTROL_SYMBOL_SAMPLES,
    FAST,
    LINK_WORD_OFFSET,
    SYNC_SAMPLES,
    WORD_DIGITS,
    WORD_SAMPLES,
    ControlFormat,
    Message,
    bipolar_shapes,
)

STEP_SAMPLES = 4
DIGITS = 16
# Noise puts about 0.4 of its energy in the best of a symbol's eight places.
LEAST_PURITY = 0.65
# The pattern of another word explains about 0.8.
LEAST_FIT = 0.92
LEAST_LOUDNESS_RATIO = 2.0
# A codec garbles the first symbols after a mute part.
ONSET_SYMBOLS = 2


@dataclass(frozen=True)
class Words:
    control: ControlFormat
    heard: tuple[Message, ...]

    @property
    def complete(self) -> bool:
        return {*WORD_DIGITS[list(self.heard)].ravel()} == {*WORD_DIGITS.ravel()}


def word_in(burst: Burst) -> Floats | None:
    """Its symbols, a row each, if it has the form of a link-layer message."""
    audio = Equaliser.fit(burst.excerpt, SYNC_SAMPLES, len(CHIPS)).read(
        burst.excerpt, SYNC_SAMPLES, LINK_WORD_OFFSET + WORD_SAMPLES
    )
    mute = np.diff(audio[LINK_WORD_OFFSET // 2 : LINK_WORD_OFFSET - 8])
    word = audio[LINK_WORD_OFFSET:]
    if burst.fragments or np.diff(word).std() <= LEAST_LOUDNESS_RATIO * mute.std():
        return None
    symbols = word.reshape(-1, CONTROL_SYMBOL_SAMPLES)
    return np.asarray(symbols / (np.linalg.norm(symbols, axis=1, keepdims=True) + 1))


def _symbols_of(air: Air) -> Pcm:
    """By digit. While the words are still our own, they are taken to use the uplink's pulse."""
    if air.control.words == CONTROL.words and air.fast.pulse != FAST.pulse:
        pulse = np.trim_zeros(np.array(air.fast.pulse))
        padded = np.pad(pulse, (0, CONTROL_SYMBOL_SAMPLES - len(pulse)))
        return bipolar_shapes(tuple(np.roll(padded, np.argmax(CONTROL_PULSE) - np.abs(padded).argmax())), STEP_SAMPLES)
    symbols = np.zeros((DIGITS, CONTROL_SYMBOL_SAMPLES), np.int16)
    symbols[WORD_DIGITS] = air.control.waves.reshape(*WORD_DIGITS.shape, -1)
    return symbols


def settle_words(air: Air, words: Sequence[Floats]) -> Words:
    """With none heard, or none that is clear, the format stays as it is."""
    control = air.control
    present = _symbols_of(air)
    pulse = tuple(present[WORD_DIGITS[0, 0]].tolist())
    offsets = (bipolar_shapes(pulse, STEP_SAMPLES, offset) for offset in range(STEP_SAMPLES))
    shapes = max(offsets, key=lambda each: sum(float((word @ each.T).max(axis=1).sum()) for word in words))
    votes = np.zeros((DIGITS, DIGITS))
    heard = set()
    for scores in (word @ shapes.T / np.linalg.norm(pulse) for word in words):
        if (message := _identified(scores)) is not None:
            scores[:ONSET_SYMBOLS] /= len(words)
            np.add.at(votes, WORD_DIGITS[message], scores)
            heard.add(message)
    seen = np.unique(WORD_DIGITS[sorted(heard)])
    chosen = votes[seen].argmax(axis=1)
    if not heard or len({*chosen}) < len(chosen):
        return Words(control, ())
    symbols = present if _alike(shapes[chosen], present[seen]) else _completed(present, shapes, seen, chosen)
    if symbols is present and control.words != CONTROL.words:
        return Words(control, tuple(sorted(heard)))
    return Words(replace(control, words=tuple(symbols[WORD_DIGITS].ravel().tolist())), tuple(sorted(heard)))


def _alike(measured: Pcm, present: Pcm) -> bool:
    """An archive's words need not be exact shifts of one pulse."""
    first = measured.astype(float)
    second = present.astype(float)
    return bool(
        np.all((first * second).sum(axis=1) > 0.95 * np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1))
    )


def _identified(scores: Floats) -> Message | None:
    best = scores.max(axis=1)
    if best @ best < LEAST_PURITY * np.square(scores).sum() / 2:
        return None
    for message, digits in zip(Message, WORD_DIGITS, strict=True):
        sums = np.array([scores[digits == digit].sum(axis=0) for digit in np.unique(digits)])
        alike = len(sums) - len({*sums.argmax(axis=1)})
        if sums.max(axis=1).sum() >= LEAST_FIT * best.sum() and alike <= ONSET_SYMBOLS:
            return message
    return None


def _completed(present: Pcm, shapes: Pcm, seen: np.ndarray, chosen: np.ndarray) -> Pcm:
    """The digits that were not heard follow the others' sign and offset, or else take the shapes that are left."""
    for sign in (1, -1):
        for shift in range(CONTROL_SYMBOL_SAMPLES):
            if np.array_equal((moved := sign * np.roll(present, shift, axis=1))[seen], shapes[chosen]):
                return moved
    symbols = np.empty_like(present)
    everyone = np.arange(DIGITS)
    symbols[seen], symbols[np.setdiff1d(everyone, seen)] = shapes[chosen], shapes[np.setdiff1d(everyone, chosen)]
    return symbols
