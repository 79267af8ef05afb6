from collections.abc import Sequence

from modem.arrays import Bits, Floats, Indexes

def instruction_sets() -> tuple[str, ...]: ...
def bit_ratios(likelihoods: Floats, positions: Indexes) -> Floats: ...

class TurboCode:
    def __init__(
        self,
        next_state: Sequence[int],
        parity: Sequence[int],
        interleaver: Sequence[int],
        instruction_set: str | None = None,
    ) -> None: ...
    def encode(self, bits: Bits) -> Bits: ...
    def decode(self, ratios: Floats, iterations: int) -> Floats: ...
    def decode_symbols(
        self, likelihoods: Floats, positions: Indexes, prior: Floats, rounds: int
    ) -> tuple[Floats, Floats]: ...
