"""Which of the ordered search's codewords are worth a look at their CRC.

A few codewords often explain the symbols about equally well, and then only the CRC can tell them apart. But each
wrong one is a chance to fool it. So a transmission has a budget of those, and spends it only on likely ones.
"""

from collections.abc import Callable, Iterator

import numpy as np

from modem.arrays import Bits, Floats

# How likely a candidate must be, by the number that have failed before it. Once several have, the line has probably
# made the demodulator too sure. After the last, only iteration can give the MSD.
LEAST_CHANCES = (0.25, 0.25, 0.25, 0.9, 0.9)


class Shortlist:
    """For one transmission."""

    def __init__(self) -> None:
        self._failed: set[bytes] = set()

    @property
    def is_spent(self) -> bool:
        return len(self._failed) == len(LEAST_CHANCES)

    def likeliest(self, costs: Floats, candidates: Bits, convinces: Callable[[Bits], bool]) -> Iterator[Bits]:
        """Costs are in nat, and each row of `candidates` has systematic bits. Asking for more says that one failed."""
        order = np.argsort(costs, kind="stable")
        for rank, row in enumerate(order):
            bits = candidates[row]
            if bits.tobytes() in self._failed:
                continue
            chance = 1 / np.exp(costs[row] - costs[order[rank:]]).sum()
            if self.is_spent or chance < LEAST_CHANCES[len(self._failed)] or not convinces(bits):
                return
            yield bits
            self._failed.add(bits.tobytes())
