from collections.abc import Sequence

from modem.arrays import Bits, Floats

_Pattern = tuple[float, list[tuple[int, int]]]

class FieldTree:
    bits: int
    def __init__(self, chances: Sequence[float], layouts: list[list[list[_Pattern]]]) -> None: ...
    def prior(self, ratios: Floats) -> Floats: ...
    def log_odds(self, msds: Bits) -> Floats: ...
