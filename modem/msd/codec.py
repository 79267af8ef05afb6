"""MSD values to bytes and back."""

from dataclasses import replace
from functools import lru_cache

from modem.errors import MsdError
from modem.fec.sizes import MSD_BYTES
from modem.msd import model, schema
from modem.msd.additional import decode_additional, oid_from_bytes
from modem.msd.model import PROPULSIONS, VEHICLE_TYPES, VERSIONS, VIN_ALPHABET, Msd
from modem.msd.writer import message_bytes, with_length


def encode_msd(msd: Msd) -> bytes:
    """The MSD's bytes, without padding. Raises MsdError for a value that does not fit."""
    if problems := _unencodable(msd) + _implausible(msd):
        raise MsdError("; ".join(problems))
    body = message_bytes(msd)
    data = bytes([msd.version]) + (body if msd.version == 1 else with_length(body))
    if len(data) > MSD_BYTES:
        raise MsdError(f"the MSD takes {len(data)} bytes, and may have {MSD_BYTES}; shorten the additional data")
    return data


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


@lru_cache(maxsize=64)  # a PSAP asks three times about each
def is_whole_msd(data: bytes) -> bool:
    """It can be read, and was not cut short. Padding would turn the missing end of one that was into wrong values."""
    try:
        decode_msd(data)
        return not _open_envelope(data)[2]
    except MsdError:
        return False


def without_padding(data: bytes) -> bytes:
    """Of an MSD that can be read. Version 1 does not say where it ends, so it stays as it is."""
    if data[0] == 1:
        return data
    envelope_bytes = 3 if data[1] & 0x80 else 2
    return data[: envelope_bytes + len(_open_envelope(data)[1])]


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
