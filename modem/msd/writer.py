"""Writes the bits of msd.asn directly.

asn1tools reads them, and the tests hold the two against each other. But importing it costs 23 MB, which would put the
IVS, which only ever writes, over its 60 MB.
"""

from modem.errors import MsdError
from modem.msd.additional import oid_to_bytes
from modem.msd.model import PROPULSIONS, VEHICLE_TYPES, VIN_ALPHABET, Msd


def _number(name: str, value: int, width: int, signed: bool = False) -> str:
    lowest = -(1 << width - 1) if signed else 0
    if not 0 <= value - lowest < 1 << width:
        raise MsdError(f"{name} is {value}; it must be from {lowest} to {lowest + (1 << width) - 1}")
    return f"{value - lowest:0{width}b}"


def _flags(*values: object) -> str:
    return "".join("1" if value else "0" for value in values)


def with_length(data: bytes) -> bytes:
    return (bytes([len(data)]) if len(data) < 128 else (0x8000 + min(len(data), 0x3FFF)).to_bytes(2)) + data


def message_bytes(msd: Msd) -> bytes:
    """Without the envelope. Each leading 0 below is an extension marker."""
    deltas = {"n1": msd.n1, "n2": msd.n2}
    optional = deltas.values() if msd.version < 3 else ()
    deltas = {name: delta or (0, 0) for name, delta in deltas.items() if delta or msd.version == 3}
    fuels = [name in msd.propulsion for name in PROPULSIONS[: 6 + (msd.version > 1)]]
    additional = b""
    if msd.oid is not None and msd.additional_data is not None:
        additional = with_length(oid_to_bytes(msd.oid)) + with_length(msd.additional_data)
    fields = [
        _flags(0, additional),
        _flags(0, *optional, msd.occupants is not None),
        _number("message_id", msd.message_id, 8),
        _flags(msd.automatic, msd.test_call, msd.position_trusted),
        "0" + _number("vehicle_type", list(VEHICLE_TYPES).index(str(msd.vehicle_type)), 4 + (msd.version == 3)),
        *(_number("vin", VIN_ALPHABET.index(character), 6) for character in msd.vin),
        _flags(0, *fuels) + "1" * sum(fuels),
        _number("timestamp", msd.timestamp, 32),
        _number("latitude_mas", msd.latitude_mas, 32, signed=True),
        _number("longitude_mas", msd.longitude_mas, 32, signed=True),
        _number("direction", msd.direction, 8),
        *(_number(name, steps, 10, signed=True) for name, delta in deltas.items() for steps in delta or ()),
        "" if msd.occupants is None else _number("occupants", msd.occupants, 8),
        *(f"{byte:08b}" for byte in additional),
    ]
    bits = "".join(fields)
    return (int(bits, 2) << -len(bits) % 8).to_bytes((len(bits) + 7) // 8)
