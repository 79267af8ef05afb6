"""One carrier's whole chain, and what it has heard."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.tetra._loops import Loops
from harness.tetra.air import ROLL_OFF, SYMBOL_RATE_HZ
from harness.tetra.bsch import Sync
from harness.tetra.bursts import KINDS, BurstFinder
from harness.tetra.tuner import Tuner
from modem.arrays import Complexes

MAX_RETUNE_HZ = 8000
KEPT_BURSTS = 8
_HZ_PER_RADIAN = SYMBOL_RATE_HZ / (2 * np.pi)


@dataclass
class Cell:
    latest: Sync
    blocks: int = 0
    evm_sum: float = 0.0
    evm_count: int = 0
    power_sum: float = 0.0
    offset_sum_hz: float = 0.0
    points: deque[Complexes] = field(default_factory=lambda: deque(maxlen=KEPT_BURSTS))


class Demodulator:
    def __init__(self, rate_hz: float, offset_hz: float) -> None:
        self.tuner = Tuner(rate_hz, offset_hz)
        self._loops = Loops()
        self._nominal_hz = offset_hz
        self.power = 0.0

    def process(self, block: Complexes) -> tuple[Complexes, Complexes]:
        """Symbols and phase steps. The carrier loop's offset is then handed to the tuner, to centre the filter."""
        filtered = self.tuner.process(block)
        if len(filtered):
            self.power = float(np.vdot(filtered, filtered).real) / len(filtered) / (1 - ROLL_OFF / 4)
        result = self._loops.process(filtered)
        share = self._loops.radians_per_symbol / 4  # little at a time, since the tuner's change comes through late
        self._loops.radians_per_symbol -= share
        self.retune(share * _HZ_PER_RADIAN)
        return result

    @property
    def offset_hz(self) -> float:
        return float(self.tuner.offset_hz + self._loops.radians_per_symbol * _HZ_PER_RADIAN)

    def retune(self, change_hz: float) -> None:
        moved_hz = self.tuner.offset_hz + change_hz
        self.tuner.offset_hz = moved_hz if abs(moved_hz - self._nominal_hz) < MAX_RETUNE_HZ else self._nominal_hz


class Carrier:
    def __init__(self, rate_hz: float, offset_hz: float) -> None:
        self.demodulator = Demodulator(rate_hz, offset_hz)
        self.restart()

    def restart(self) -> None:
        """Forget the bursts, but not what the loops have learnt."""
        self.bursts = Counter[str]()
        self.cells: dict[tuple[int, int, int], Cell] = {}
        self._finder = BurstFinder()
        self._settling_blocks = 0

    def process(self, block: Complexes) -> None:
        self._settling_blocks -= 1
        for burst in self._finder.process(*self.demodulator.process(block)):
            self.bursts[burst.kind] += 1
            if not burst.sync:
                continue
            if self._finder.quarter_turns and self._settling_blocks <= 0:
                self.demodulator.retune(self._finder.quarter_turns * SYMBOL_RATE_HZ / 4)
                self._settling_blocks = 4
            cell = self.cells.setdefault((burst.sync.mcc, burst.sync.mnc, burst.sync.colour_code), Cell(burst.sync))
            cell.latest, cell.blocks = burst.sync, cell.blocks + 1
            cell.power_sum += self.demodulator.power
            cell.offset_sum_hz += self.demodulator.offset_hz
            if burst.points is not None:
                cell.evm_sum, cell.evm_count = cell.evm_sum + burst.evm, cell.evm_count + 1
                cell.points.append(burst.points)

    def findings(self) -> list[tuple[dict[str, Any], Complexes]]:
        """Each cell's figures, and some of its constellation."""
        heard = sum(count for kind, count in self.bursts.items() if kind.startswith("sync"))
        good = sum(cell.blocks for cell in self.cells.values())
        return [
            (
                {
                    "mcc": cell.latest.mcc,
                    "mnc": cell.latest.mnc,
                    "colour_code": cell.latest.colour_code,
                    "sync_bursts": cell.blocks,
                    "block_error_rate": round(1 - good / heard, 4),
                    "offset_hz": round(cell.offset_sum_hz / cell.blocks),
                    "level_dbfs": round(float(10 * np.log10(cell.power_sum / cell.blocks + 1e-20)), 1),
                    "evm_percent": round(100 * cell.evm_sum / cell.evm_count, 1) if cell.evm_count else None,
                    "iq_swapped": self._finder.swapped,
                    **{name: getattr(cell.latest, name) for name in ("multiframe", "frame", "slot")},
                    "bursts": {kind: self.bursts[kind] for kind in KINDS},
                },
                np.concatenate([np.zeros(0, np.complex64), *cell.points]),
            )
            for cell in self.cells.values()
            if cell.blocks > 1 or heard < 100  # among many bad blocks, one passes a 16-bit CRC by chance
        ]
