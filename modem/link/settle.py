"""Settles a table set's unconfirmed conventions from one transmission, and compares the archive's waveforms with ours.

The turbo code is decoded under each reading of the trellis, the interleaver and the buffer. The CRC then picks
its own two conventions, the parity bits rank what is left, and the MSD's version byte gives the bit order.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from modem.arrays import Bits, Floats, Indexes
from modem.errors import TableError
from modem.fec.acceptance import Heard, convincing, evidence_bits
from modem.fec.conventions import CHOICES, Conventions
from modem.fec.harq import Attempt
from modem.fec.sizes import CODE_BITS, RV_SYMBOLS
from modem.fec.tables import CodeTables
from modem.link.stream import Framer, as_samples
from modem.msd.model import VERSIONS
from modem.phy import learned, waveforms
from modem.phy.frontend import FrontEnd
from modem.phy.transmission import Transmission, first_symbol

# Readings whose evidence is this close cannot be told apart.
TIE_BITS = 4.0


@dataclass(frozen=True)
class Settled:
    tables: CodeTables
    payload: bytes
    open_questions: tuple[str, ...]
    """The conventions that this transmission left open; each keeps its likeliest value."""


def transmissions(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """The symbol likelihoods of each transmission that has its sync frame and most of an RV, in any column."""
    channels: list[_Channel] = []
    for block in blocks:
        channels = channels or [_Channel() for _ in block.T]
        for channel, audio in zip(channels, block.T, strict=True):
            yield from channel.ended_in(audio)
    for channel in channels:
        yield from channel.ended_in(np.zeros(waveforms.SAMPLE_RATE_HZ, np.float32))
        yield from channel.so_far()


class _Channel:
    def __init__(self) -> None:
        self._front_end, self._framer = FrontEnd(uplink=True, demodulator=learned.Demodulator), Framer()
        self._current: Transmission | None = None

    def ended_in(self, audio: Floats) -> Iterator[Floats]:
        for frame in self._framer.frames(as_samples(audio)):
            self._front_end.push(frame)
            if self._front_end.transmission is not self._current:
                yield from self.so_far()
                self._current = self._front_end.transmission

    def so_far(self) -> Iterator[Floats]:
        current = self._current
        if current and current.confirmed_symbol >= first_symbol(2):
            yield current.learned[: max(current.confirmed_symbol, min(current.end_symbol, RV_SYMBOLS))]


def settle(tables: CodeTables, likelihoods: Floats) -> Settled | None:
    """None if no combination of conventions gives a good CRC."""
    fits: list[tuple[float, CodeTables, Bits]] = []
    for candidate in _readings(tables, "trellis_index", "interleaver_direction", "buffer_order"):
        code = candidate.code
        heard = Heard(likelihoods, code.positions[: len(likelihoods)])
        bits = next(Attempt(code, heard, padding=True).candidates(iterative=True, ordered=False))
        codeword = code.turbo.encode(bits)
        if convincing(codeword, code.payload(bits), heard):
            evidence = evidence_bits(codeword, np.zeros(CODE_BITS, np.uint8), heard)
            readings = _readings(candidate, "crc_coefficients", "crc_bits", "bit_order")
            fits += [(evidence, reading, bits) for reading in readings if reading.code.crc_passes(bits)]
    if not fits:
        return None
    strongest = max(evidence for evidence, _, _ in fits)
    best = [
        (reading, reading.code.payload(bits)) for evidence, reading, bits in fits if evidence > strongest - TIE_BITS
    ]
    best = [(reading, payload) for reading, payload in best if payload[0] in VERSIONS] or best
    unsettled = tuple(name for name in CHOICES if len({getattr(reading.conventions, name) for reading, _ in best}) > 1)
    return Settled(replace(best[0][0], checked=True), best[0][1], unsettled)


def _readings(tables: CodeTables, *names: str) -> Iterator[CodeTables]:
    """The table set under each valid combination of these conventions, likeliest first."""
    for values in itertools.product(*(CHOICES[name] for name in names)):
        conventions: Conventions = replace(tables.conventions, **dict(zip(names, values, strict=True)))
        try:
            yield replace(tables, conventions=conventions)
        except TableError:
            continue


def waveform_differences(arrays: dict[str, tuple[int, ...]]) -> dict[str, str | None]:
    """For each waveform array present, how it differs from what we send; None if it does not."""
    ours: dict[str, list[Indexes]] = {
        "m4smp_ulPulse": [waveforms.FAST.alphabet[0]],
        "m8smp_ulPulse": [waveforms.ROBUST.alphabet[0]],
        # The array is a preamble with the 32 samples before it, which may be the tone's or silence.
        "syncFrame": [waveforms.preamble(), waveforms.preamble(raised=True)],
        "dlPcmData": [waveforms.WORDS.ravel()],
    }
    differences: dict[str, str | None] = {}
    for name in ours.keys() & arrays.keys():
        size = len(ours[name][0])
        theirs = np.array(arrays[name][32:] if name == "syncFrame" else arrays[name])
        if len(theirs) != size:
            differences[name] = f"it has {len(arrays[name])} samples, which is not the expected number"
            continue
        closest = min(ours[name], key=lambda wave: np.count_nonzero(wave != theirs))
        wrong = np.flatnonzero(closest != theirs)
        differences[name] = (
            f"{len(wrong)} of {size} samples differ; the first is {theirs[wrong[0]]} where we send {closest[wrong[0]]}"
            if len(wrong)
            else None
        )
    return dict(sorted(differences.items()))
