"""MSD values to bytes and back."""

from dataclasses import replace
from typing import Any

from modem.errors import MsdError
from modem.fec.sizes import MSD_BYTES
from modem.msd import model, schema
from modem.msd.additional import decode_additional, oid_from_bytes, oid_to_bytes
from modem.msd.model import PROPULSIONS, VEHICLE_TYPES, VERSIONS, VIN_ALPHABET, Msd

_CONTROL = ("automatic", "test_call", "position_trusted")
_PLACE = ("timestamp", "latitude_mas", "longitude_mas", "direction")


def check_msd(msd: Msd) -> None:
    """Raises MsdError for a value that has no meaning. Only encoding finds one that is too large for its field."""
    if problems := _unencodable(msd) + _implausible(msd):
        raise MsdError("; ".join(problems))


def encode_msd(msd: Msd) -> bytes:
    """The MSD's bytes, without padding. Raises MsdError for a value that does not fit."""
    check_msd(msd)
    main: dict[str, Any] = {
        "message_id": msd.message_id,
        "control": {name: getattr(msd, name) for name in _CONTROL},
        "vehicle_type": str(msd.vehicle_type).lower(),
        "vin": [VIN_ALPHABET.index(character) for character in msd.vin],
        "propulsion": dict.fromkeys(msd.propulsion, True),
        "place": {name: getattr(msd, name) for name in _PLACE},
    }
    for name, delta in (("n1", msd.n1), ("n2", msd.n2)):
        if delta is not None or msd.version == 3:
            main[name] = list(delta or (0, 0))
    if msd.occupants is not None:
        main["occupants"] = msd.occupants
    message: dict[str, Any] = {"main": main}
    if msd.oid is not None:
        message["additional"] = {"oid": oid_to_bytes(msd.oid), "data": msd.additional_data}
    body = schema.encode("msd", f"Message{msd.version}", message)
    if len(body) > MSD_BYTES - (1 if msd.version == 1 else 3):
        raise MsdError(f"the message takes {len(body)} bytes, too many for a {MSD_BYTES}-byte MSD; shorten the data")
    length = bytes([len(body)]) if len(body) < 128 else (0x8000 + len(body)).to_bytes(2)
    return bytes([msd.version]) + (b"" if msd.version == 1 else length) + body


def decode_msd(data: bytes) -> Msd:
    """Read an MSD, ignoring any padding.

    Raises MsdError if the main part is unsound. If only the rest is, the result has `warnings`.
    """
    version, body, warnings = _open_envelope(data)
    main = schema.decode("msd", f"Head{version}", body)["main"]
    for place, index in enumerate(main["vin"], 1):
        if index >= len(VIN_ALPHABET):
            raise MsdError(f"VIN character {place} has index {index}, outside the alphabet of {len(VIN_ALPHABET)}")
    msd = Msd(
        version=version,
        message_id=main["message_id"],
        vehicle_type=next((name for name in VEHICLE_TYPES if name.lower() == main["vehicle_type"]), None),
        vin="".join(VIN_ALPHABET[index] for index in main["vin"]),
        propulsion=tuple(name for name in PROPULSIONS if main["propulsion"].get(name)),
        n1=tuple(main["n1"]) if "n1" in main else None,
        n2=tuple(main["n2"]) if "n2" in main else None,
        occupants=main.get("occupants"),
        **main["control"],
        **main["place"],
    )
    try:
        if additional := schema.decode("msd", f"Message{version}", body).get("additional"):
            msd = replace(msd, oid=oid_from_bytes(additional["oid"]), additional_data=bytes(additional["data"]))
            decode_additional(msd.oid, msd.additional_data)
    except MsdError as error:
        warnings.append(f"the additional data is broken: {error}")
    if msd.vehicle_type is None:
        warnings.append("the vehicle type is from a later standard")
    return replace(msd, warnings=(*warnings, *_implausible(msd)))


def _open_envelope(data: bytes) -> tuple[int, bytes, list[str]]:
    if not 3 <= len(data) <= MSD_BYTES:
        raise MsdError(f"{len(data)} bytes cannot be an MSD, which has about 30 to {MSD_BYTES}")
    version = data[0]
    if version not in VERSIONS:
        raise MsdError(f"the first byte is {version}, which is no MSD version (1, 2 or 3)")
    if version == 1:
        return version, data[1:], []
    length, rest = (data[1], data[2:]) if data[1] < 0x80 else (int.from_bytes(data[1:3]) - 0x8000, data[3:])
    warnings = [f"the length byte says {length}, but only {len(rest)} bytes follow"] if length > len(rest) else []
    return version, rest[:length], warnings


def _unencodable(msd: Msd) -> list[str]:
    if msd.version not in VERSIONS:
        return [f"version is {msd.version}; it must be 1, 2 or 3"]
    problems = []
    if len(msd.vin) != model.VIN_LENGTH or set(msd.vin) - set(VIN_ALPHABET):
        problems.append(f"vin {msd.vin!r} must be 17 digits and capital letters, without I, O or Q")
    types = list(VEHICLE_TYPES)[: None if msd.version == 3 else model.VEHICLE_TYPES_BEFORE_VERSION_3]
    if msd.vehicle_type not in types:
        problems.append(f"vehicle_type {msd.vehicle_type!r} is not one of version {msd.version}'s: {', '.join(types)}")
    fuels = PROPULSIONS[: -1 if msd.version == 1 else None]
    if unknown := sorted(set(msd.propulsion) - set(fuels)):
        problems.append(f"propulsion {unknown[0]!r} is not one of version {msd.version}'s: {', '.join(fuels)}")
    if (msd.oid is None) != (msd.additional_data is None):
        problems.append("oid and additional data go together")
    return problems


def _implausible(msd: Msd) -> list[str]:
    """Values that fit their fields but mean nothing."""
    problems = [
        f"{name} is {value}, beyond {limit_deg} degrees"
        for name, value, limit_deg in (
            ("latitude_mas", msd.latitude_mas, 90),
            ("longitude_mas", msd.longitude_mas, 180),
        )
        if value != model.UNKNOWN_POSITION and abs(value) > limit_deg * model.MAS_PER_DEGREE
    ]
    if msd.heading_deg is None and msd.direction != model.UNKNOWN_DIRECTION:
        problems.append(f"direction is {msd.direction}; it must be 0 to 179, in steps of 2 degrees, or 255")
    return problems
