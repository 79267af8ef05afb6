"""Every sample that either modem sends (TS 26.267 clauses 5.1 and 6.1). air.py has what a table set may change."""

import enum
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from modem.arrays import Bits, Floats, Indexes, Pcm, frozen, to_pcm

SAMPLE_RATE_HZ = 8000
FRAME_SAMPLES = 160

PULSE = (40, -200, 560, -991, -1400, 7636, 15000, 7636, -1400, -991, 560, -200, 40)

TONE_SAMPLES = 512
TONE_AMPLITUDE = 10000
PN = (1, 1, 1, 1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1, -1)
CHIPS: Floats = frozen(np.array([-c for c in PN[:12]] + 3 * list(PN) + [-c for c in PN[3:]], np.float32))
CHIP_AMPLITUDE = 20000
CHIP_SPACING = 22
FIRST_CHIP = 71
PREAMBLE_SAMPLES = 1568
SYNC_SAMPLES = TONE_SAMPLES + PREAMBLE_SAMPLES
FRAGMENT_SAMPLES = 640
FRAGMENT_SILENCE = 64
FRAGMENT_CHIPS = 27
RAISED_LEVELS = {1: 25000, -1: -15000, 0: 12000}

BLOCKS_PER_RV = 3

MAX_SENDS = 5
MESSAGE_SAMPLES = 20 * FRAME_SAMPLES
CONTROL_SYMBOL_SAMPLES = 32
WORD_SAMPLES = 3 * FRAME_SAMPLES
# Where the words start, counted from the end of the sync frame.
LINK_WORD_OFFSET = 3 * FRAME_SAMPLES
HIGHER_LAYER_WORD_OFFSETS = (FRAME_SAMPLES, FRAME_SAMPLES + WORD_SAMPLES)


class Message(enum.IntEnum):
    """The link-layer control messages. SEND goes up; the others come down."""

    START = 0
    NACK = 1
    ACK = 2
    SEND = 3


BCH_WORDS = ("A72F29841FAB376", "4C41FD66ED27179", "97A8C41FAB37693", "DBE9397946107EA")


def _padded_pulse(samples: int, leading_zeros: int) -> tuple[int, ...]:
    return (*[0] * leading_zeros, *PULSE, *[0] * (samples - leading_zeros - len(PULSE)))


def bipolar_shapes(pulse: tuple[int, ...], step: int, offset: int = 0) -> Pcm:
    """Bipolar PPM: the pulse at each shift, then the same with the sign turned, in reverse order."""
    positive = np.array([np.roll(pulse, offset + shift) for shift in range(0, len(pulse), step)], np.int16)
    return frozen(np.concatenate([positive, -positive[::-1]]))


@dataclass(frozen=True)
class Mode:
    """One of the uplink's two modulations."""

    name: str
    tone_hz: int
    pulse: tuple[int, ...] = field(repr=False)
    """As long as a symbol."""
    data_frames: tuple[int, ...]
    mute_frames: tuple[int, ...]
    """Before each data block, and after the last fragment."""
    gap_frames: tuple[int, ...] = (0, 0, 0)
    """Between each data block and its fragment."""
    offset_samples: int = 0
    """Every symbol is shifted cyclically by this much more."""
    symbol_map: tuple[int, ...] = tuple(range(8))
    """For each value of three bits, its row of `shapes`."""
    tone_samples: int = TONE_SAMPLES
    tone_amplitude: int = TONE_AMPLITUDE
    preamble: tuple[int, ...] | None = field(default=None, repr=False)
    """In place of the usual one."""

    @cached_property
    def symbol_samples(self) -> int:
        return len(self.pulse)

    @cached_property
    def shapes(self) -> Pcm:
        return bipolar_shapes(self.pulse, self.symbol_samples // 4, self.offset_samples)

    @cached_property
    def alphabet(self) -> Pcm:
        """By value."""
        return frozen(self.shapes[list(self.symbol_map)])

    @cached_property
    def unit_pulses(self) -> Floats:
        """The four positive shapes, at unit energy."""
        return frozen((self.shapes[:4] / np.linalg.norm(self.shapes[0].astype(float))).astype(np.float32))

    @cached_property
    def filters(self) -> tuple[Floats, float]:
        """A column for each of those and for each one's slope, and the samples of delay per unit of slope output."""
        pulses = self.unit_pulses
        slopes = (np.roll(pulses, 1, axis=1) - np.roll(pulses, -1, axis=1)) / 2
        return frozen(np.concatenate([pulses, slopes]).T.copy()), 1 / float(slopes[0] @ slopes[0])

    @cached_property
    def rv_samples(self) -> int:
        return self._places[2][1] + self.mute_frames[3] * FRAME_SAMPLES

    def block_symbols(self, block: int) -> int:
        """Blocks are numbered through the transmission, three to an RV; each is followed by a fragment."""
        return self.data_frames[block % 3] * FRAME_SAMPLES // self.symbol_samples

    def first_symbol(self, block: int) -> int:
        return block // 3 * self._first_symbols[3] + self._first_symbols[block % 3]

    def block_start(self, block: int) -> int:
        """Samples from the end of the sync frame to the block's first symbol."""
        return block // 3 * self.rv_samples + self._places[block % 3][0]

    def fragment_end(self, block: int) -> int:
        """Samples from the end of the sync frame to the end of the fragment after the block."""
        return block // 3 * self.rv_samples + self._places[block % 3][1]

    @cached_property
    def _first_symbols(self) -> list[int]:
        return [sum(map(self.block_symbols, range(block))) for block in range(4)]

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        places = []
        end = 0
        for mute, data, gap in zip(self.mute_frames, self.data_frames, self.gap_frames, strict=False):
            start = end + mute * FRAME_SAMPLES
            places.append((start, end := start + (data + gap) * FRAME_SAMPLES + FRAGMENT_SAMPLES))
        return places


FAST = Mode("fast", 500, _padded_pulse(16, 3), (15, 15, 16), (1, 2, 2, 3))
ROBUST = Mode("robust", 800, _padded_pulse(32, 5), (30, 30, 32), (1, 4, 4, 3))
MODES = (FAST, ROBUST)

CONTROL_PULSE = _padded_pulse(CONTROL_SYMBOL_SAMPLES, 0)
WORD_DIGITS: Indexes = frozen(np.array([[int(digit, 16) for digit in word] for word in BCH_WORDS]))


@dataclass(frozen=True)
class ControlFormat:
    """The control messages of both directions."""

    words: tuple[int, ...] = field(repr=False)
    """The four, one after the other."""
    tone_amplitude: int = TONE_AMPLITUDE
    preamble: tuple[int, ...] | None = field(default=None, repr=False)
    """In place of the usual raised one."""

    @cached_property
    def waves(self) -> Pcm:
        return frozen(np.array(self.words, np.int16).reshape(-1, WORD_SAMPLES))

    @cached_property
    def filters(self) -> tuple[Floats, Floats]:
        """A row for each word, with unit energy a symbol; and a column for a symbol at each shift."""
        words = self.waves / np.linalg.norm(self.waves.astype(float), axis=1, keepdims=True)
        symbols = (words * np.sqrt(WORD_SAMPLES / CONTROL_SYMBOL_SAMPLES)).astype(np.float32)
        shifts = [np.roll(symbols[0, :CONTROL_SYMBOL_SAMPLES], shift) for shift in range(CONTROL_SYMBOL_SAMPLES)]
        return frozen(symbols), frozen(np.array(shifts).T.copy())

    def link_message(self, message: Message) -> Pcm:
        return self._link_messages[message]

    def higher_layer_ack(self, value: int) -> Pcm:
        if not 0 <= value <= 15:
            raise ValueError(f"a higher-layer ACK has four bits; {value} does not fit")
        return self._higher_layer_acks[value]

    @cached_property
    def _link_messages(self) -> list[Pcm]:
        return [self._message(1, {LINK_WORD_OFFSET: message}) for message in Message]

    @cached_property
    def _higher_layer_acks(self) -> list[Pcm]:
        return [self._message(-1, dict(zip(HIGHER_LAYER_WORD_OFFSETS, divmod(n, 4), strict=True))) for n in range(16)]

    def _message(self, sync_sign: int, words: dict[int, int]) -> Pcm:
        samples = np.zeros(MESSAGE_SAMPLES, np.int16)
        samples[:TONE_SAMPLES] = tone(FAST.tone_hz, amplitude=self.tone_amplitude)
        samples[TONE_SAMPLES:SYNC_SAMPLES] = self.preamble or preamble(raised=True)
        samples *= sync_sign
        for offset, word in words.items():
            samples[SYNC_SAMPLES + offset : SYNC_SAMPLES + offset + WORD_SAMPLES] = self.waves[word]
        return frozen(samples)


CONTROL = ControlFormat(tuple(bipolar_shapes(CONTROL_PULSE, 4)[WORD_DIGITS].ravel().tolist()))
link_message = CONTROL.link_message
higher_layer_ack = CONTROL.higher_layer_ack


def tone(frequency_hz: float, samples: int = TONE_SAMPLES, amplitude: int = TONE_AMPLITUDE) -> Pcm:
    return to_pcm(amplitude * np.sin(2 * np.pi * frequency_hz / SAMPLE_RATE_HZ * np.arange(samples)))


def preamble(raised: bool = False) -> Pcm:
    """The uplink's preamble, or the raised one of the control messages."""
    samples = np.full(PREAMBLE_SAMPLES, RAISED_LEVELS[0] if raised else 0, np.int16)
    samples[FIRST_CHIP::CHIP_SPACING] = [RAISED_LEVELS[int(c)] if raised else CHIP_AMPLITUDE * c for c in CHIPS]
    return samples


def sync_frame(mode: Mode) -> Pcm:
    return np.concatenate([tone(mode.tone_hz, mode.tone_samples, mode.tone_amplitude), _preamble_of(mode)])


def redundancy_version(symbols: Bits, mode: Mode) -> Pcm:
    """One RV: three data blocks, each followed by a sync fragment, with mute frames between."""
    samples = np.zeros(mode.rv_samples, np.int16)
    chips = _preamble_of(mode)[FRAGMENT_SILENCE - FRAGMENT_SAMPLES :]
    for block, part in enumerate(np.split(symbols, [mode.first_symbol(1), mode.first_symbol(2)])):
        start = mode.block_start(block)
        end = mode.fragment_end(block)
        samples[start : start + len(part) * mode.symbol_samples] = mode.alphabet[part].ravel()
        samples[end - len(chips) : end] = chips
    return samples


def uplink(rv_symbols: Bits, mode: Mode) -> Pcm:
    """The sync frame, then one RV for each row of symbols."""
    return np.concatenate([sync_frame(mode), *(redundancy_version(row, mode) for row in rv_symbols)])


def _preamble_of(mode: Mode) -> Pcm:
    return np.array(mode.preamble, np.int16) if mode.preamble else preamble()
