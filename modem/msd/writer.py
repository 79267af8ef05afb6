"""Writes the bits of msd.asn directly.

asn1tools reads them, and the tests hold the two against each other. But importing it costs 23 MB, which would put the
IVS, which only ever writes, over its 60 MB.
"""

from modem.errors import MsdError
from modem.msd.additional import oid_to_bytes
from modem.msd.model import PROPULSIONS, VEHICLE_TYPES, VIN_ALPHABET, Msd

LONGEST_SHORT_LENGTH = 127
LONGEST_LENGTH = 0x3FFF
_LONG_LENGTH_MARK = 0x8000


def _number(name: str, value: int, width: int, signed: bool = False) -> str:
    lowest = -(2 ** (width - 1)) if signed else 0
    highest = lowest + 2**width - 1
    if not lowest <= value <= highest:
        raise MsdError(f"{name} is {value}; it must be from {lowest} to {highest}")
    return f"{value - lowest:0{width}b}"


def _flags(*values: object) -> str:
    return "".join("1" if value else "0" for value in values)


def with_length(data: bytes) -> bytes:
    if len(data) <= LONGEST_SHORT_LENGTH:
        return bytes([len(data)]) + data
    return (_LONG_LENGTH_MARK + min(len(data), LONGEST_LENGTH)).to_bytes(2) + data


def _earlier_positions(msd: Msd) -> str:
    """Version 3 always has both, so it sends zeros for one that is unknown."""
    bits = ""
    for name, delta in (("n1", msd.n1), ("n2", msd.n2)):
        if delta or msd.version == 3:
            for steps in delta or (0, 0):
                bits += _number(name, steps, 10, signed=True)
    return bits


def message_bytes(msd: Msd) -> bytes:
    """Without the envelope. Each leading 0 below is an extension marker."""
    optional = (msd.n1, msd.n2) if msd.version < 3 else ()
    kinds_of_fuel = 6 if msd.version == 1 else 7
    fuels = [name in msd.propulsion for name in PROPULSIONS[:kinds_of_fuel]]
    vehicle_type_bits = 5 if msd.version == 3 else 4
    additional = b""
    if msd.oid is not None and msd.additional_data is not None:
        additional = with_length(oid_to_bytes(msd.oid)) + with_length(msd.additional_data)
    fields = [
        _flags(0, additional),
        _flags(0, *optional, msd.occupants is not None),
        _number("message_id", msd.message_id, 8),
        _flags(msd.automatic, msd.test_call, msd.position_trusted),
        "0" + _number("vehicle_type", list(VEHICLE_TYPES).index(str(msd.vehicle_type)), vehicle_type_bits),
        *(_number("vin", VIN_ALPHABET.index(character), 6) for character in msd.vin),
        _flags(0, *fuels) + "1" * sum(fuels),
        _number("timestamp", msd.timestamp, 32),
        _number("latitude_mas", msd.latitude_mas, 32, signed=True),
        _number("longitude_mas", msd.longitude_mas, 32, signed=True),
        _number("direction", msd.direction, 8),
        _earlier_positions(msd),
        "" if msd.occupants is None else _number("occupants", msd.occupants, 8),
        *(f"{byte:08b}" for byte in additional),
    ]
    bits = "".join(fields)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)
