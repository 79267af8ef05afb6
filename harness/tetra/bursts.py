"""Finds the bursts in a carrier's symbols, and reads the synchronisation ones.

The correlation with a synchronisation burst's fixed parts is complex. Its phase shows a carrier loop that has locked
a quarter turn a symbol out, and trying its conjugate too shows I and Q swapped.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harness.tetra import bsch
from harness.tetra._loops import fir
from harness.tetra.air import BSCH_BITS, FIELDS, SILENT_SYMBOLS, SLOT_SYMBOLS, as_bits, phase_steps, soft_bits
from modem.arrays import Complexes

KINDS = ("sync_continuous", "sync_discontinuous", "normal_continuous", "normal_discontinuous")
# Shares of a perfect match. A burst that passes both still needs its CRC to count for a cell.
SYNC_MATCH = 0.6
TRAINING_MATCH = 0.6
SLOTS_ON_GRID = 300
EVM_WINDOW = 25
EVM_EVERY = 4
_OVERLAP = 8  # symbols kept from before the next place to search


def _template(*names: str) -> Complexes:
    steps = np.zeros(SLOT_SYMBOLS, np.complex64)
    for first_bit, digits in (FIELDS[name] for name in names):
        steps[first_bit // 2 :][: len(digits) // 2] = phase_steps(as_bits(digits))
    return np.asarray(steps / np.count_nonzero(steps))


_SYNC = _template("frequency", "sync")
_SYNC_TRAINING = _template("sync")
_SYNC_SYMBOLS = 126
_SYNC_PARTS = [np.ascontiguousarray(part[:_SYNC_SYMBOLS], np.float32) for part in (_SYNC.real, _SYNC.imag)]
_NORMAL = [_template("one channel"), _template("two channels")]
_ENDS = _template("head", "tail")[SILENT_SYMBOLS]
_ENDS /= np.abs(_ENDS).sum()


@dataclass(frozen=True)
class Burst:
    kind: str
    sync: bsch.Sync | None = None
    """If it is a synchronisation burst with a good CRC."""
    points: Complexes | None = None
    """For some of those: its symbols, with the carrier's phase and level taken out."""
    evm: float = 0.0


class BurstFinder:
    def __init__(self) -> None:
        self.swapped = False
        self.quarter_turns = 0
        """By which the carrier loop was out at the last synchronisation burst."""
        self._symbols: Complexes = np.zeros(0, np.complex64)
        self._steps: Complexes = np.zeros(0, np.complex64)
        self._next_slot = 0
        self._slots_left = 0
        self._good_blocks = 0

    def process(self, symbols: Complexes, steps: Complexes) -> Iterator[Burst]:
        self._symbols, self._steps = np.concatenate([self._symbols, symbols]), np.concatenate([self._steps, steps])
        # A peak is judged against those up to a slot later.
        settled = len(self._steps) - 2 * SLOT_SYMBOLS
        if settled <= 2 * _OVERLAP:
            return
        clipped = self._steps / np.maximum(np.abs(self._steps), 0.5)
        views = np.stack([clipped, clipped.conj()])
        reach = clipped[: settled + SLOT_SYMBOLS + _SYNC_SYMBOLS]
        in_phase, quadrature = (fir(reach, part) for part in _SYNC_PARTS)
        matches = np.stack([in_phase - 1j * quadrature, (in_phase + 1j * quadrature).conj()])
        strength = np.abs(matches).max(axis=0)
        for start in (_OVERLAP + np.flatnonzero(strength[_OVERLAP:settled] > SYNC_MATCH)).tolist():
            swapped = int(np.abs(matches[:, start]).argmax())
            training = abs(np.vdot(_SYNC_TRAINING, views[swapped, start : start + SLOT_SYMBOLS]))
            if training > TRAINING_MATCH and strength[start] >= strength[max(0, start - 30) : start + 30].max():
                yield from self._normal_bursts(start - _OVERLAP)
                self.swapped = bool(swapped)
                self._next_slot = start + SLOT_SYMBOLS
                self._slots_left = SLOTS_ON_GRID
                self.quarter_turns = round(np.angle(matches[swapped, start]) / (np.pi / 2)) * (-1 if swapped else 1)
                yield self._sync_burst(start)
        yield from self._normal_bursts(settled - _OVERLAP)
        self._symbols, self._steps = self._symbols[settled - _OVERLAP :], self._steps[settled - _OVERLAP :]
        self._next_slot -= settled - _OVERLAP

    def _slot(self, start: int) -> Complexes:
        steps = self._steps[start : start + SLOT_SYMBOLS] * (-1j) ** self.quarter_turns
        return steps.conj() if self.swapped else steps

    def _normal_bursts(self, before: int) -> Iterator[Burst]:
        """Their training sequences are too short to search for, so they are looked for on the slot grid."""
        while self._slots_left and self._next_slot < before:
            steps = self._slot(self._next_slot)
            self._next_slot, self._slots_left = self._next_slot + SLOT_SYMBOLS, self._slots_left - 1
            if max(np.vdot(training, steps).real for training in _NORMAL) > TRAINING_MATCH:
                yield Burst(f"normal_{_continuity(steps)}")

    def _sync_burst(self, start: int) -> Burst:
        steps = self._slot(start)
        kind = f"sync_{_continuity(steps)}"
        bits = bsch.decode(soft_bits(steps)[BSCH_BITS])
        sync = None if bits is None else bsch.Sync.of(bits)
        if sync is None or not (1 <= sync.frame <= 18 and 1 <= sync.multiframe <= 60):
            return Burst(kind)
        self._good_blocks += 1
        if self._good_blocks > EVM_EVERY and self._good_blocks % EVM_EVERY:
            return Burst(kind, sync)
        inner = slice(start + 8, start + SLOT_SYMBOLS - 8)
        ideal = np.cumprod((np.sign(self._steps[inner].real) + 1j * np.sign(self._steps[inner].imag)) / np.sqrt(2))
        carrier = np.convolve(self._symbols[inner] * ideal.conj(), np.ones(EVM_WINDOW), "same")
        points = self._symbols[inner] * np.exp(-1j * np.angle(carrier))
        points /= np.abs(np.vdot(ideal, points)) / len(points) + 1e-9
        return Burst(kind, sync, points, float(np.sqrt(np.mean(np.abs(points - ideal) ** 2))))


def _continuity(steps: Complexes) -> str:
    return "continuous" if np.vdot(_ENDS, steps[SILENT_SYMBOLS]).real > 0.5 else "discontinuous"
