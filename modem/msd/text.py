"""An MSD in words, for a terminal."""

from typing import Any

from modem.msd.model import UNKNOWN_OCCUPANTS, VEHICLE_TYPES


def msd_rows(msd: dict[str, Any]) -> list[tuple[str, str]]:
    """Labels and values for an MSD object."""
    position = "unknown"
    if msd["latitude_deg"] is not None:
        trust = "trusted" if msd["position_trusted"] else "NOT trusted"
        position = f"{msd['latitude_deg']:.6f}, {msd['longitude_deg']:.6f} ({trust})"
    kind = f"{'automatic' if msd['automatic'] else 'manual'} {'TEST call' if msd['test_call'] else 'EMERGENCY call'}"
    vehicle = msd["vehicle_type"]
    rows = [
        ("Call", f"{kind}, message {msd['message_id']}, MSD version {msd['version']}"),
        ("Position", position),
        *(("Earlier", f"{latitude:.6f}, {longitude:.6f}") for latitude, longitude in msd["earlier_positions_deg"]),
        ("Heading", "unknown" if msd["heading_deg"] is None else f"{msd['heading_deg']} degrees"),
        ("Time", msd["time_utc"] or "unknown"),
        ("VIN", msd["vin"]),
        ("Vehicle", f"{vehicle}, {VEHICLE_TYPES[vehicle]}" if vehicle else "unknown"),
        ("Fuel", ", ".join(msd["propulsion"]) or "unknown"),
        ("Occupants", "unknown" if msd["occupants"] in (None, UNKNOWN_OCCUPANTS) else str(msd["occupants"])),
    ]
    if msd["oid"]:
        rows.append(("Additional", f"OID {msd['oid']}: {msd['additional_data_hex']}"))
    rows += [("", f"{key}: {value}") for key, value in (msd["additional_data"] or {}).items()]
    return rows + [("Warning", warning) for warning in msd["warnings"]]


def payload_text(described: dict[str, Any], indent: str = "") -> str:
    """The result of `describe_payload`, as lines."""
    rows = msd_rows(described["msd"]) if described["msd"] else [("No valid MSD", described["msd_error"])]
    payload = bytes.fromhex(described["hex"])
    zeros = len(payload) - len(payload.rstrip(b"\0"))
    digits = f"{payload[:-zeros].hex()} and {zeros} zero bytes" if zeros > 4 else described["hex"]
    return "\n".join(f"{indent}{label:<13}{value}" for label, value in [*rows, ("Bytes", digits)])
