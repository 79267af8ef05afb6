"""The uplink code for one table set: MSD bytes to channel symbols, and decided bits back to bytes."""

from functools import cached_property

import numpy as np

from modem.arrays import Bits, Floats, Indexes, frozen
from modem.fec import _bits, _turbo
from modem.fec.sizes import BITS_PER_SYMBOL, CRC_BITS, INFO_BITS, MSD_BITS, MSD_BYTES, RV_COUNT, RV_SYMBOLS


def padded(payload: bytes) -> bytes:
    """The 140 bytes that go on the wire."""
    if not 1 <= len(payload) <= MSD_BYTES:
        raise ValueError(f"an MSD has 1 to {MSD_BYTES} bytes, not {len(payload)}")
    return bytes(payload).ljust(MSD_BYTES, b"\0")


class UplinkCode:
    """Immutable, so every modem that uses a table set shares one. Get it from `CodeTables.code`."""

    def __init__(
        self,
        *,
        scrambler: Bits,
        interleaver: Indexes,
        sent_positions: Indexes,
        crc_polynomial: int,
        next_state: Indexes,
        parity: Indexes,
        top_bit_first: bool,
        crc_highest_first: bool,
    ) -> None:
        self.scrambler: Bits = frozen(scrambler)
        # The sign of each MSD bit's ratio where that bit is 0 before scrambling.
        self.zero_signs: Floats = frozen(1 - 2 * scrambler[:MSD_BITS].astype(np.float32))
        # For each symbol of the eight RVs, where its three bits lie in the code buffer.
        self.positions: Indexes = frozen(sent_positions.astype(np.int16).reshape(-1, BITS_PER_SYMBOL))
        self.turbo = _turbo.TurboCode(next_state.ravel().tolist(), parity.ravel().tolist(), interleaver.tolist())
        self._crc_polynomial = crc_polynomial
        self.top_bit_first = top_bit_first
        self._crc_powers = np.arange(CRC_BITS)[:: -1 if crc_highest_first else 1]

    def encode(self, payload: bytes) -> Bits:
        """The code buffer for an MSD of 1 to 140 bytes."""
        octets = np.frombuffer(padded(payload), np.uint8)
        bits = np.unpackbits(octets, bitorder="big" if self.top_bit_first else "little")
        return self.turbo.encode(_bits.scramble(np.concatenate([bits, self._crc(bits)]), self.scrambler))

    def symbols(self, payload: bytes) -> Bits:
        """The symbols, 0 to 7, of the eight RVs: one row each."""
        return symbol_values(self.encode(payload), self.positions).reshape(RV_COUNT, RV_SYMBOLS)

    def payload(self, info_bits: Bits) -> bytes:
        """The 140 bytes in these systematic bits, whatever their CRC."""
        bits = _bits.scramble(info_bits, self.scrambler)[:MSD_BITS]
        return np.packbits(bits, bitorder="big" if self.top_bit_first else "little").tobytes()

    def crc_passes(self, info_bits: Bits) -> bool:
        bits = _bits.scramble(info_bits, self.scrambler)
        return bool(np.array_equal(self._crc(bits[:MSD_BITS]), bits[MSD_BITS:]))

    @cached_property
    def generator(self) -> Bits:
        """For each code bit after the systematic ones, the systematic bits that it sums, packed low bit first."""
        columns = np.array([self.turbo.encode(unit)[INFO_BITS:] for unit in np.eye(INFO_BITS, dtype=np.uint8)])
        return frozen(np.ascontiguousarray(np.packbits(columns.T, axis=1, bitorder="little")))

    def _crc(self, bits: Bits) -> Bits:
        return (_bits.crc28(bits, self._crc_polynomial) >> self._crc_powers & 1).astype(np.uint8)


def symbol_values(code_bits: Bits, positions: Indexes) -> Bits:
    """Group code bits into symbols, first bit highest."""
    bits = code_bits.take(positions)
    return np.asarray(4 * bits[..., 0] + 2 * bits[..., 1] + bits[..., 2])
