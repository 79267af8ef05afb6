"""IS-54 uplink signals as references (Borsodi, section 3.6). The arrival is the middle of the first sync symbol."""

from collections.abc import Sequence

import numpy as np

from modem.arrays import Complexes, Floats
from psap.locate.arrival import Reference
from psap.locate.pulses import root_raised_cosine

SYMBOL_S = 1 / 24_300
ROLL_OFF = 0.35
# Phase steps in eighths of a turn, for slots 1 to 6 (table 3.6).
SYNC_WORDS = (
    (-1, -1, -1, 3, 1, 3, -3, 3, -3, -1, 3, 1, -1, -1),
    (-1, -1, -1, 3, -3, 3, 1, 3, 1, -1, 3, -3, -1, -1),
    (-3, 1, 3, -3, -3, -1, 1, -3, -3, 1, 1, 1, -3, 1),
    (1, -3, 3, 1, 1, -1, -3, 1, 1, -3, -3, -3, 1, -3),
    (1, 3, 1, -3, -3, -1, 1, -1, 1, -3, -3, 3, 1, 3),
    (-3, 3, -3, 1, 1, -1, -3, -1, -3, 1, 1, 3, -3, 3),
)
# Symbols of zeros after each colour code. Recalled; with them the burst has a slot's 162 symbols.
ZERO_RUNS = (0, 2, 4, 6, 8)
_STEP_FOR_BITS = (1, 3, -1, -3)
_PULSE_REACH = 8


def dqpsk(steps: Sequence[int], known_symbols: tuple[float, float] | None = None) -> Reference:
    symbols = np.pad(np.exp(0.25j * np.pi * np.cumsum(steps)), 1)

    def waveform(times_s: Floats) -> Complexes:
        near = np.rint(times_s / SYMBOL_S).astype(int)[:, None] + np.arange(-_PULSE_REACH, _PULSE_REACH + 1)
        pulses = root_raised_cosine(times_s[:, None] / SYMBOL_S - near, ROLL_OFF)
        return np.asarray(np.sum(symbols.take(near + 1, mode="clip") * pulses, axis=1))

    first, last = known_symbols or (0, len(steps) - 1)
    return Reference(waveform, (first * SYMBOL_S, last * SYMBOL_S), SYMBOL_S)


def sync_word(slot: int) -> Reference:
    """A sync word is 14 steps, so it also fixes the symbol before it."""
    word = dqpsk((0, *SYNC_WORDS[slot - 1]))
    return Reference(lambda times_s: word.waveform(times_s + SYMBOL_S), (-0.5 * SYMBOL_S, 12.5 * SYMBOL_S), SYMBOL_S)


def shortened_burst_steps(slot: int, coded_colour: int) -> list[int]:
    """`coded_colour` is the 12-bit CDVCC as it is sent."""
    colour = [_STEP_FOR_BITS[coded_colour >> shift & 3] for shift in range(10, -1, -2)]
    word = list(SYNC_WORDS[slot - 1])
    return [step for zeros in ZERO_RUNS for step in (*word, *colour, *[1] * zeros)] + word


def sync_word_offsets_s() -> Floats:
    """Where the shortened burst's six sync words begin."""
    return np.asarray(np.cumsum([0, *(20 + zeros for zeros in ZERO_RUNS)]) * SYMBOL_S)


def _steps(samples: Complexes, rate_hz: float, start_s: float, count: int) -> Complexes:
    centres = (start_s + SYMBOL_S * np.arange(-1, count)) * rate_hz
    reach = round(4 * SYMBOL_S * rate_hz)
    near = np.rint(centres).astype(int)[:, None] + np.arange(-reach, reach + 1)
    pulses = root_raised_cosine((near - centres[:, None]) / (SYMBOL_S * rate_hz), ROLL_OFF)
    symbols = np.sum(samples.take(near, mode="clip") * pulses * ((near >= 0) & (near < len(samples))), axis=1)
    return np.asarray(symbols[1:] * symbols[:-1].conj())


def is_sync_word(samples: Complexes, rate_hz: float, slot: int, delay_s: float) -> bool:
    """Demodulated, each of its steps is this word's."""
    errors = _steps(samples, rate_hz, delay_s, 14) * np.exp(-0.25j * np.pi * np.array(SYNC_WORDS[slot - 1]))
    against = np.maximum(0, np.abs(errors.imag) - errors.real)
    return bool(against.sum() < 0.4 * np.abs(errors).mean())


def shortened_burst(samples: Complexes, rate_hz: float, slot: int, delay_s: float) -> Reference | None:
    """The whole burst whose sync word, any of the six, is at this delay; its colour code is read off the air.

    The reference's time 0 is the first sync word, so search with it afresh.
    """
    offsets_s = sync_word_offsets_s()
    word = np.exp(0.25j * np.pi * np.array(SYNC_WORDS[slot - 1]))

    readings = [
        np.array([_steps(samples, rate_hz, delay_s - own_s + at_s, 20) for at_s in offsets_s]) for own_s in offsets_s
    ]
    steps = max(readings, key=lambda reading: abs(np.sum(reading[:, :14] @ word.conj())))
    turn = np.sum(steps[:, :14] @ word.conj())
    if abs(turn) < 0.5 * np.abs(steps[:, :14]).sum():
        return None
    colour = steps[:5, 14:].sum(axis=0) * turn.conj()
    pairs = 2 * (colour.imag < 0) + (colour.real < 0)
    return dqpsk(shortened_burst_steps(slot, int(pairs @ 4 ** np.arange(5, -1, -1))))
