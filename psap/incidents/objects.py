"""Calls and incidents as the JSON objects that the desk, the command line, exports and webhooks all share."""

from dataclasses import asdict
from typing import Any

from psap.incidents.call import CallRecord, Note, Order
from psap.incidents.incident import CallView, Incident, Reading, Vehicle, readings_of
from psap.incidents.msd import StoredMsd, described
from psap.incidents.position import Position
from psap.incidents.times import is_possible, iso_time
from psap.locate.agreement import compared

Json = dict[str, Any]


def call_object(view: CallView) -> Json:
    """`msds` has those that can be read. `payloads` has every one, with how it was received and what it changed."""
    call = view.call
    incident = view.incident
    vehicle = incident.vehicle_of(call)
    payloads = _payload_objects(call, vehicle)
    msds = [{**payload["msd"], "hex": payload["hex"]} for payload in payloads if payload["msd"]]
    borrowed = None if msds else vehicle.latest
    return {
        "id": call.id,
        "node": call.node,
        "started": iso_time(call.started),
        "ended": None if call.ended is None else iso_time(call.ended),
        "end_reason": call.end_reason,
        "source": call.source,
        "line": call.line,
        "tables": call.tables,
        "recording": call.recording,
        "recovered": call.recovered,
        "caller": call.caller or None,
        "taken": call.taken_by is not None,
        "taken_by": call.taken_by,
        "handled": call.handled or incident.handled,
        "alert": incident.alert_of(call),
        "unattended": call.unattended,
        "cut_off": call.is_cut_off,
        "passed_to": call.passed_to,
        "cleared_because": call.cleared_because,
        "incident": incident.id,
        "incident_handled": incident.handled,
        "kind": incident.kind.label,
        "vin": vehicle.latest.stored.vin if vehicle.latest else None,
        "position": _position_object(vehicle.position, call),
        "incident_msd": borrowed.values if borrowed else None,
        "incident_msd_from": _origin(borrowed.call.id, borrowed.received, call) if borrowed else None,
        "sync_without_crc": call.sync_without_crc,
        "msds": msds,
        "payloads": payloads,
        "locations": [asdict(location) for _, location in call.locations],
        "location_references": list(call.location_references),
        "cell": asdict(call.cell) if call.cell else None,
        "attachments": [
            {"type": each.type, "name": each.name, "bytes": len(each.content)} for each in call.attachments
        ],
        "audio": asdict(call.audio) if call.audio else None,
        "warnings": _warnings(call, incident, vehicle),
    }


def annotated_call_object(view: CallView) -> Json:
    """With what people have added."""
    call = view.call
    actions = [{"time": iso_time(each.time), "action": each.name, "operator": each.operator} for each in call.actions]
    return call_object(view) | {
        "notes": [_note_object(note) for note in call.notes],
        "orders": [_order_object(order) for order in call.orders],
        "actions": actions,
        "estimate": call.estimate,
    }


def detailed_call_object(view: CallView) -> Json:
    """With its timeline, its vehicle, and the incident's other calls."""
    call = view.call
    incident = view.incident
    content = annotated_call_object(view)
    return content | {
        "events": [{"at_s": round(at_s, 3), "event": name, "text": text} for at_s, name, text in call.events],
        "estimate": compared(call.estimate, content["msds"]),
        "vehicle": _vehicle_object(incident.vehicle_of(call), call),
        "incident_revision": incident.revision,
        "incident_calls": [annotated_call_object(CallView(each, incident)) for each in incident.calls],
    }


def incident_object(incident: Incident) -> Json:
    vehicle = incident.first_vehicle
    takers = [call.taken_by for call in incident.calls if call.taken_by]
    return {
        "id": incident.id,
        "started": iso_time(incident.calls[0].started),
        "kind": incident.kind.label,
        "crash": incident.is_crash,
        "handled": incident.handled,
        "taken_by": takers[-1] if takers else None,
        "live": any(call.ended is None for call in incident.calls),
        "revision": incident.revision,
        "vins": incident.vins,
        "position": _position_object(vehicle.position, None),
        "vehicle": _vehicle_object(vehicle, None),
        "calls": [annotated_call_object(CallView(call, incident)) for call in incident.calls],
    }


def _vehicle_object(vehicle: Vehicle, seen_from: CallRecord | None) -> Json:
    readings = []
    earlier = None
    for reading in vehicle.readings:
        readings.append(_reading_object(reading, seen_from) | {"changed": _changed(reading.values, earlier)})
        earlier = reading.values
    estimates = [call.estimate for call in vehicle.calls if call.estimate]
    addresses = [place.address for call in vehicle.calls for _, place in call.locations if place.address]
    return {
        "readings": readings,
        "crash": _reading_object(vehicle.crash, seen_from) if vehicle.crash else None,
        "own_position": _position_object(vehicle.own_position, seen_from),
        "network_position": _position_object(vehicle.network_position, seen_from),
        "disagreement_m": vehicle.disagreement_m,
        "estimate": estimates[-1] if estimates else None,
        "address": addresses[-1] if addresses else None,
    }


def _reading_object(reading: Reading, seen_from: CallRecord | None) -> Json:
    origin = _origin(reading.call.id, reading.received, seen_from)
    return {"msd": reading.values, **origin, "time_implausible": reading.time_is_implausible}


def _position_object(position: Position | None, seen_from: CallRecord | None) -> Json | None:
    if position is None:
        return None
    return {
        "source": position.source,
        "latitude_deg": position.latitude_deg,
        "longitude_deg": position.longitude_deg,
        "radius_m": position.radius_m,
        "trusted": position.trusted,
        **_origin(position.call, position.received, seen_from),
    }


def _origin(call_id: str, received: float, seen_from: CallRecord | None) -> Json:
    """Data from another call is borrowed. Its age is counted to the start of the call that borrows it."""
    if seen_from is None or seen_from.id == call_id:
        return {"call": call_id, "received": iso_time(received), "borrowed": False, "age_s": None}
    age_s = round(seen_from.started - received, 1)
    return {"call": call_id, "received": iso_time(received), "borrowed": True, "age_s": age_s}


def _payload_objects(call: CallRecord, vehicle: Vehicle) -> list[Json]:
    """The call's first MSD is compared with the vehicle's last from an earlier call."""
    earlier = None
    for reading in vehicle.readings:
        if reading.call is call:
            break
        earlier = reading.values
    payloads = []
    for stored in call.msds:
        payloads.append(_payload_object(call, stored, earlier))
        earlier = stored.values or earlier
    return payloads


def _payload_object(call: CallRecord, stored: StoredMsd, earlier: Json | None) -> Json:
    content = described(stored.payload)
    return {
        **content,
        "received": iso_time(call.received(stored)),
        "at_s": stored.at_s,
        "mode": stored.mode,
        "rv": stored.rv,
        "bits_heard": stored.bits_heard,
        "raw_bit_errors": stored.raw_bit_errors,
        "changed": _changed(content["msd"], earlier),
    }


def _changed(values: Json | None, earlier: Json | None) -> list[str]:
    if not (values and earlier):
        return []
    return [key for key, value in values.items() if value != earlier[key]]


def _warnings(call: CallRecord, incident: Incident, vehicle: Vehicle) -> list[str]:
    warnings = []
    if any(reading.time_is_implausible for reading in vehicle.readings or readings_of(call)):
        warnings.append("The time in the MSD is implausible: it is far from the time at which the MSD came.")
    if vehicle.disagreement_m is not None:
        warnings.append(f"The vehicle's position and the network's disagree by {vehicle.disagreement_m} m.")
    if len(incident.vins) > 1:
        warnings.append(f"This incident has {len(incident.vins)} vehicles. Only this call's is shown.")
    for conflict in call.conflicts:
        warnings.append(
            f"{conflict.loser} also took this call, on another node. {conflict.winner} was first, and has it."
        )
    if not is_possible(call.started):
        warnings.append("The stored time of this call is impossible, so the time shown is wrong.")
    if call.unreadable_entries:
        warnings.append("Part of this call's record cannot be read.")
    return warnings


def _note_object(note: Note) -> Json:
    first = note.wordings[0]
    last = note.wordings[-1]
    content: Json = {"time": iso_time(first.time), "text": last.text, "operator": first.operator}
    if len(note.wordings) > 1:
        pairs = zip(note.wordings, note.wordings[1:], strict=False)
        content["history"] = [
            {"text": old.text, "until": iso_time(new.time), "corrected_by": new.operator} for old, new in pairs
        ]
    return content


def _order_object(order: Order) -> Json:
    return {
        "time": iso_time(order.time),
        "order": order.name,
        "state": order.state,
        "result": order.result,
        "operator": order.operator,
    }
