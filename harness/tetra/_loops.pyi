from modem.arrays import Bits, Complexes, Floats

class Loops:
    radians_per_symbol: float
    def process(self, samples: Complexes) -> tuple[Complexes, Complexes]: ...

def viterbi(ratios: Floats, first_polynomial: int, second_polynomial: int) -> Bits: ...
