"""The additional data that we can read: ERA-GLONASS and Euro NCAP."""

import re
from typing import Any

from modem.errors import MsdError
from modem.msd import schema

# OID: (format, type in additional.asn).
FORMATS = {
    "1.4.1": ("era-glonass", "EraGlonass1"),
    "1.4.2": ("era-glonass", "EraGlonass2"),
    "8.1": ("euro-ncap", "EuroNcap"),
}
_MORE_FOLLOW = 0x80


def decode_additional(oid: str | None, data: bytes | None) -> dict[str, Any] | None:
    """The fields, with their `format`; None if the OID is not one that we know."""
    if oid not in FORMATS or data is None:
        return None
    name, type_name = FORMATS[oid]
    return {"format": name, **schema.decode("additional", type_name, data)}


def encode_additional(oid: str | None, fields: dict[str, Any]) -> bytes:
    if oid not in FORMATS:
        raise MsdError(f"additional_data needs oid {' or '.join(FORMATS)}; for any other, give additional_data_hex")
    fields = {key: value for key, value in fields.items() if key != "format"}
    data = schema.encode("additional", FORMATS[oid][1], fields)
    if ignored := _paths(fields) - _paths(schema.decode("additional", FORMATS[oid][1], data)):
        raise MsdError(f"additional_data has no field {min(ignored)} under oid {oid}")
    return data


def _paths(value: Any) -> set[str]:
    if not isinstance(value, dict):
        return set()
    return {*value, *(f"{key}.{path}" for key, item in value.items() for path in _paths(item))}


def oid_to_bytes(oid: str) -> bytes:
    if not re.fullmatch(r"[0-9]{1,30}(\.[0-9]{1,30}){0,99}", oid):
        raise MsdError(f"oid {oid!r} must be whole numbers with dots between them, such as 1.4.2")
    return b"".join(_arc_bytes(int(arc)) for arc in oid.split("."))


def _arc_bytes(arc: int) -> bytes:
    """Seven bits in each, the highest first. All but the last say that more follow."""
    encoded = [arc % _MORE_FOLLOW]
    while arc := arc // _MORE_FOLLOW:
        encoded.insert(0, _MORE_FOLLOW + arc % _MORE_FOLLOW)
    return bytes(encoded)


def oid_from_bytes(encoded: bytes) -> str:
    if not encoded or encoded[-1] >= _MORE_FOLLOW:
        raise MsdError("its OID is empty or cut short")
    arcs = []
    arc = 0
    for byte in encoded:
        arc = arc * _MORE_FOLLOW + byte % _MORE_FOLLOW
        if byte < _MORE_FOLLOW:
            arcs.append(str(arc))
            arc = 0
    return ".".join(arcs)
