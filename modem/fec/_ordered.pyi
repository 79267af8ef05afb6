from modem.arrays import Bits, Floats

CHECK_LIMIT: int

def nearest_codeword(generator: Bits, channel: Floats, posterior: Floats) -> Bits: ...
