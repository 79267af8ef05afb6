"""Every sample that either modem sends (TS 26.267 clauses 5.1 and 6.1). docs/limits.md lists what is unconfirmed."""

import enum
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from modem.arrays import Bits, Floats, Pcm, frozen, to_pcm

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


def _alphabet(samples: int, leading_zeros: int, shift: int) -> Pcm:
    """Bipolar PPM: the pulse at each shift, then the same with the sign turned, in reverse order."""
    basic = np.zeros(samples, np.int16)
    basic[leading_zeros : leading_zeros + len(PULSE)] = PULSE
    positive = np.array([np.roll(basic, n) for n in range(0, samples, shift)])
    return frozen(np.concatenate([positive, -positive[::-1]]))


@dataclass(frozen=True)
class Mode:
    """One of the uplink's two modulations."""

    name: str
    tone_hz: int
    symbol_samples: int
    leading_zeros: int
    data_frames: tuple[int, int, int]
    mute_frames: tuple[int, int, int, int]
    """Before each data block, and after the last fragment."""
    tone_samples: int = TONE_SAMPLES

    @cached_property
    def alphabet(self) -> Pcm:
        return _alphabet(self.symbol_samples, self.leading_zeros, self.symbol_samples // 4)

    @cached_property
    def rv_samples(self) -> int:
        return (sum(self.data_frames) + sum(self.mute_frames)) * FRAME_SAMPLES + 3 * FRAGMENT_SAMPLES

    def block_symbols(self, block: int) -> int:
        """Blocks are numbered through the transmission, three to an RV; each is followed by a fragment."""
        return self.data_frames[block % 3] * FRAME_SAMPLES // self.symbol_samples

    def block_start(self, block: int) -> int:
        """Samples from the end of the sync frame to the block's first symbol."""
        return block // 3 * self.rv_samples + self._block_offsets[block % 3]

    @cached_property
    def _block_offsets(self) -> list[int]:
        frames = (sum(self.mute_frames[: slot + 1]) + sum(self.data_frames[:slot]) for slot in range(3))
        return [count * FRAME_SAMPLES + slot * FRAGMENT_SAMPLES for slot, count in enumerate(frames)]

    def fragment_end(self, block: int) -> int:
        """Samples from the end of the sync frame to the end of the fragment after the block."""
        return self.block_start(block) + self.data_frames[block % 3] * FRAME_SAMPLES + FRAGMENT_SAMPLES


FAST = Mode("fast", 500, 16, 3, (15, 15, 16), (1, 2, 2, 3))
ROBUST = Mode("robust", 800, 32, 5, (30, 30, 32), (1, 4, 4, 3))
MODES = (FAST, ROBUST)

_CONTROL_ALPHABET = _alphabet(CONTROL_SYMBOL_SAMPLES, 0, 4)
WORDS: Pcm = frozen(np.array([_CONTROL_ALPHABET[[int(digit, 16) for digit in word]].ravel() for word in BCH_WORDS]))


def tone(frequency_hz: float, samples: int = TONE_SAMPLES) -> Pcm:
    return to_pcm(TONE_AMPLITUDE * np.sin(2 * np.pi * frequency_hz / SAMPLE_RATE_HZ * np.arange(samples)))


def preamble(raised: bool = False) -> Pcm:
    """The uplink's preamble, or the raised one of the control messages."""
    samples = np.full(PREAMBLE_SAMPLES, RAISED_LEVELS[0] if raised else 0, np.int16)
    samples[FIRST_CHIP::CHIP_SPACING] = [RAISED_LEVELS[int(c)] if raised else CHIP_AMPLITUDE * c for c in CHIPS]
    return samples


def sync_frame(mode: Mode) -> Pcm:
    return np.concatenate([tone(mode.tone_hz, mode.tone_samples), preamble()])


def redundancy_version(symbols: Bits, mode: Mode) -> Pcm:
    """One RV: three data blocks, each followed by a sync fragment, with mute frames between."""
    samples = np.zeros(mode.rv_samples, np.int16)
    chips = preamble()[FRAGMENT_SILENCE - FRAGMENT_SAMPLES :]
    splits = np.cumsum([mode.block_symbols(0), mode.block_symbols(1)])
    for block, part in enumerate(np.split(symbols, splits)):
        start, end = mode.block_start(block), mode.fragment_end(block)
        samples[start : end - FRAGMENT_SAMPLES] = mode.alphabet[part].ravel()
        samples[end - len(chips) : end] = chips
    return samples


def uplink(rv_symbols: Bits, mode: Mode) -> Pcm:
    """The sync frame, then one RV for each row of symbols."""
    return np.concatenate([sync_frame(mode), *(redundancy_version(row, mode) for row in rv_symbols)])


@cache
def link_message(message: Message) -> Pcm:
    return _control(1, {LINK_WORD_OFFSET: message})


@cache
def higher_layer_ack(value: int) -> Pcm:
    if not 0 <= value <= 15:
        raise ValueError(f"a higher-layer ACK has four bits; {value} does not fit")
    return _control(-1, dict(zip(HIGHER_LAYER_WORD_OFFSETS, divmod(value, 4), strict=True)))


def _control(sync_sign: int, words: dict[int, int]) -> Pcm:
    samples = np.zeros(MESSAGE_SAMPLES, np.int16)
    samples[:SYNC_SAMPLES] = sync_sign * np.concatenate([tone(FAST.tone_hz), preamble(raised=True)])
    for offset, word in words.items():
        samples[SYNC_SAMPLES + offset : SYNC_SAMPLES + offset + WORD_SAMPLES] = WORDS[word]
    return frozen(samples)
