"""The MSD object of the command line and the API, and hex as people paste it."""

import contextlib
import difflib
import re
from typing import Any

from modem.errors import MsdError, note
from modem.fec.sizes import MSD_BYTES
from modem.msd import model
from modem.msd.additional import decode_additional, encode_additional
from modem.msd.codec import decode_msd
from modem.msd.model import Msd

_WIRE_KEYS = (
    *("version", "message_id", "automatic", "test_call", "position_trusted", "vehicle_type", "vin", "propulsion"),
    *("timestamp", "latitude_mas", "longitude_mas", "direction", "n1", "n2", "occupants", "oid"),
)
_FLAGS = ("automatic", "test_call", "position_trusted")
# A key in degrees: (the wire's key, wire units per degree).
_IN_DEGREES = {
    "latitude_deg": ("latitude_mas", model.MAS_PER_DEGREE),
    "longitude_deg": ("longitude_mas", model.MAS_PER_DEGREE),
    "heading_deg": ("direction", 1 / model.DEGREES_PER_DIRECTION),
}
_READ_KEYS = (*_WIRE_KEYS, *_IN_DEGREES, "additional_data_hex", "additional_data")
# Printed beside the values that they come from.
_DERIVED = {"time_utc": "timestamp", "earlier_positions_deg": "n1", "warnings": "vin", "hex": "vin"}
_MEANT = {
    **dict.fromkeys(("lat", "latitude"), "latitude_deg"),
    **dict.fromkeys(("lon", "lng", "long", "longitude"), "longitude_deg"),
    **dict.fromkeys(("time", "time_utc", "utc", "date", "datetime"), "timestamp"),
    **dict.fromkeys(("passengers", "people", "persons", "seats"), "occupants"),
    **dict.fromkeys(("fuel", "energy", "engine"), "propulsion"),
    **dict.fromkeys(("heading", "course", "bearing"), "heading_deg"),
    **dict.fromkeys(("type", "class", "category"), "vehicle_type"),
    **dict.fromkeys(("manual", "auto", "activation"), "automatic"),
    "test": "test_call",
    "trusted": "position_trusted",
    "position": "latitude_deg",
    "id": "message_id",
    "earlier_positions_deg": "n1",
}


def parse_hex(text: str) -> bytes:
    """1 to 140 bytes, in either case, with any of spaces, commas, colons, 0x and the brackets of an array."""
    if len(text) > 64 * MSD_BYTES:
        raise MsdError(f"the hex is {len(text)} characters long; an MSD has at most {MSD_BYTES} bytes")
    groups = re.findall(r"(?i)(?:0x|\\x)?(?:(?!0x|\\x)[^\s,;:\-\[\]{}()'\"\ufeff\u200b])+", text)
    # In "3 24 a" a lone digit is a byte; at the end of a wrapped line it is half of one.
    bytewise = len(groups) > 1 and all(len(group) <= 2 for group in groups)
    digits = ""
    for group in groups:
        bare = re.sub(r"(?i)^(0x|\\x)", "", group)
        if stray := re.search(r"[^0-9a-fA-F]", bare):
            raise MsdError(f"{stray[0]!r} in {group[:20]!r} is not a hex digit")
        digits += bare.zfill(2) if bare != group or bytewise else bare
    if len(digits) % 2:
        raise MsdError(f"the hex has an odd number of digits ({len(digits)}); one is missing or extra")
    if not 1 <= len(digits) // 2 <= MSD_BYTES:
        raise MsdError(f"the hex holds {len(digits) // 2} bytes; an MSD has 1 to {MSD_BYTES}")
    return bytes.fromhex(digits)


def msd_to_object(msd: Msd) -> dict[str, Any]:
    """The wire's values under their fixed keys, then the same in everyday units, with None for 'unknown'."""
    values = {key: list(value) if isinstance(value := getattr(msd, key), tuple) else value for key in _WIRE_KEYS}
    latitude, longitude = (round(degrees, 7) for degrees in msd.position_deg) if msd.position_deg else (None, None)
    additional = None
    with contextlib.suppress(MsdError):  # already among the warnings
        additional = decode_additional(msd.oid, msd.additional_data)
    return {
        **values,
        "additional_data_hex": None if msd.additional_data is None else msd.additional_data.hex().upper(),
        "additional_data": additional,
        "latitude_deg": latitude,
        "longitude_deg": longitude,
        "heading_deg": msd.heading_deg,
        "earlier_positions_deg": [[round(degrees, 7) for degrees in place] for place in msd.earlier_positions_deg],
        "time_utc": _time_text(msd),
        "warnings": list(msd.warnings),
    }


def describe_payload(payload: bytes) -> dict[str, Any]:
    """`hex` always; then `msd`, or None and the reason in `msd_error`."""
    try:
        return {"hex": payload.hex(), "msd": msd_to_object(decode_msd(payload)), "msd_error": None}
    except MsdError as error:
        return {"hex": payload.hex(), "msd": None, "msd_error": str(error)}


def msd_from_object(content: object) -> Msd:
    """Only `vin` is required; a null or missing value takes Msd's default. Any other key is named."""
    if not isinstance(content, dict):
        raise MsdError("an MSD object is a JSON object, with keys such as vin and latitude_mas")
    given: dict[str, Any] = {}
    for written, value in content.items():
        key = str(written).strip().lower()
        if value is not None and given.setdefault(key, value) is not value and given[key] != value:
            raise MsdError(f"{key} is given twice, with different values")
    _account_for(
        [key for key in given if key not in _READ_KEYS and _DERIVED.get(key) not in given and given[key] != []]
    )
    if "vin" not in given:
        raise MsdError("the MSD object has no vin")
    values = {key: _checked(key, given[key]) for key in _WIRE_KEYS if key in given}
    for key, (wire_key, units) in _IN_DEGREES.items():
        if key in given:
            if type(given[key]) not in (int, float) or not abs(given[key]) <= 360:
                raise MsdError(f"{key} is {given[key]!r}; it must be a number of degrees")
            wire = round(given[key] * units) % 180 if key == "heading_deg" else round(given[key] * units)
            if abs(values.setdefault(wire_key, wire) - wire) > 1:
                raise MsdError(f"{key} and {wire_key} disagree; remove one of them")
    msd = Msd(**values, additional_data=_additional_bytes(given, values.get("oid")))
    if "time_utc" in given and 0 < msd.timestamp < 1 << 32 and given["time_utc"] != _time_text(msd):
        note(f"time_utc is not used, and timestamp says {_time_text(msd)}")
    return msd


def _time_text(msd: Msd) -> str | None:
    return msd.time.strftime("%Y-%m-%dT%H:%M:%SZ") if msd.time else None


def _account_for(unknown: list[str]) -> None:
    """A key that looks meant for one of ours is an error, since its value would be lost."""

    def meant(key: str) -> str | None:
        words = [word for word in re.split(r"[\W_]+|(?=passengers|type|trusted)", key) if word in _MEANT]
        return _MEANT.get(key) or next(
            iter(difflib.get_close_matches(key, _READ_KEYS, 1, 0.75) or map(_MEANT.get, words)), None
        )

    guesses = {key: meant(key) for key in unknown[:50]}
    text = " ".join(
        f"unknown key {key!r}" + (f"; did you mean {guess}?" if guess else ".") for key, guess in guesses.items()
    )
    if any(guesses.values()):
        raise MsdError(text)
    if guesses:
        note(f"not used: {text}")


def _checked(key: str, value: Any) -> Any:
    if key in ("vin", "vehicle_type", "oid"):
        if not isinstance(value, str):
            raise MsdError(f"{key} is {value!r}; it must be text in quotes")
        spellings = {name.upper(): name for name in model.VEHICLE_TYPES}
        return spellings.get(value.strip().upper(), value.strip().upper())
    if key in _FLAGS:
        if not isinstance(value, bool):
            raise MsdError(f"{key} is {value!r}; it must be true or false")
        return value
    if key == "propulsion":
        if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
            raise MsdError(f'propulsion is {value!r}; it must be a list such as ["gasoline", "electric"]')
        return tuple(name.strip().lower() for name in value)
    if key in ("n1", "n2"):
        if not isinstance(value, list) or len(value) != 2:
            raise MsdError(f"{key} is {value!r}; it must be two numbers, north and east, such as [0, 10]")
        return tuple(_whole(key, number) for number in value)
    return _whole(key, value)


def _whole(key: str, value: Any) -> int:
    if type(value) not in (int, float) or not abs(value) < 2**63 or value != int(value):
        raise MsdError(f"{key} is {value!r}; it must be a whole number, without quotes")
    return int(value)


def _additional_bytes(given: dict[str, Any], oid: str | None) -> bytes | None:
    named = given.get("additional_data")
    text = given.get("additional_data_hex")
    if not isinstance(named, dict | None) or not isinstance(text, str | None):
        raise MsdError("additional_data must be an object, and additional_data_hex text")
    if text is None:
        return None if named is None else encode_additional(oid, named)
    data = parse_hex(text) if text.strip() else b""
    if named is not None and decode_additional(oid, data) != decode_additional(oid, encode_additional(oid, named)):
        raise MsdError("additional_data and additional_data_hex disagree; remove one of them")
    return data
