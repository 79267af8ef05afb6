"""The API's objects as JSON Schema. Later releases may add keys, so none is closed."""

from typing import Any

Json = dict[str, Any]

STRING: Json = {"type": "string"}
_TIME: Json = {"type": "string", "format": "date-time"}
_NUMBER: Json = {"type": "number"}
_INTEGER: Json = {"type": "integer"}
_BOOLEAN: Json = {"type": "boolean"}


def named(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def array(items: Json) -> Json:
    return {"type": "array", "items": items}


def nullable(schema: Json) -> Json:
    return {"anyOf": [schema, {"type": "null"}]}


def record(optional: Json | None = None, **required: Json) -> Json:
    return {"type": "object", "properties": {**required, **(optional or {})}, "required": list(required)}


def _described_in(page: str) -> Json:
    return {"type": "object", "description": f"See docs/{page}"}


def _one_of(*words: str) -> Json:
    return {"enum": list(words)}


ERROR = record(error=STRING)
_KIND = _one_of("crash", "manual", "no data", "test")
_ORIGIN = {"call": STRING, "received": _TIME, "borrowed": _BOOLEAN, "age_s": nullable(_NUMBER)}
_TEXT = nullable(STRING)
_FIGURE = nullable(_NUMBER)

_CALL = {
    "id": STRING,
    "node": STRING,
    "started": _TIME,
    "ended": nullable(_TIME),
    "end_reason": STRING,
    "source": _one_of("line", "sip", "call-back", "file", "demo"),
    "line": STRING,
    "tables": STRING,
    "recording": _TEXT,
    "recovered": _BOOLEAN,
    "caller": _TEXT,
    "taken": _BOOLEAN,
    "taken_by": _TEXT,
    "handled": _BOOLEAN,
    "alert": nullable(_one_of("new", "missed", "news", "unattended")),
    "unattended": _TEXT,
    "cut_off": _BOOLEAN,
    "passed_to": _TEXT,
    "cleared_because": _TEXT,
    "incident": STRING,
    "incident_handled": _BOOLEAN,
    "kind": _KIND,
    "vin": _TEXT,
    "position": nullable(named("Position")),
    "incident_msd": nullable(named("Msd")),
    "incident_msd_from": nullable(record(**_ORIGIN)),
    "sync_without_crc": _BOOLEAN,
    "msds": array(named("Msd")),
    "payloads": array(named("Payload")),
    "locations": array(named("Location")),
    "location_references": array(STRING),
    "cell": nullable(record(access=STRING, id=STRING, mcc=_TEXT, mnc=_TEXT, area=_FIGURE, cell=_FIGURE)),
    "attachments": array(record(type=STRING, name=STRING, bytes=_INTEGER)),
    "audio": nullable(named("Audio")),
    "warnings": array(STRING),
}
_ANNOTATED_CALL = _CALL | {
    "notes": array(named("Note")),
    "orders": array(named("Order")),
    "actions": array(record(time=_TIME, action=STRING, operator=STRING)),
    "estimate": nullable(_described_in("locate.md")),
}
_DETAILED_CALL = _ANNOTATED_CALL | {
    "events": array(record(at_s=_NUMBER, event=STRING, text=STRING)),
    "vehicle": named("Vehicle"),
    "incident_revision": _INTEGER,
    "incident_calls": array(named("AnnotatedCall")),
    "maker": _TEXT,
    "town": nullable(record(name=STRING, country=STRING, distance_m=_INTEGER, direction=STRING, credit=STRING)),
}

SCHEMAS = {
    "Msd": _described_in("msd.md"),
    "Call": record(**_CALL),
    "AnnotatedCall": record(**_ANNOTATED_CALL),
    "DetailedCall": record(**_DETAILED_CALL),
    "Payload": record(
        {"msd_error": _TEXT},
        hex=STRING,
        msd=nullable(named("Msd")),
        received=_TIME,
        at_s=_NUMBER,
        mode=_one_of("fast", "robust", "ng", "logged"),
        rv=_FIGURE,
        bits_heard=_FIGURE,
        raw_bit_errors=_FIGURE,
        changed=array(STRING),
    ),
    "Position": record(
        source=_one_of("msd", "network", "estimate"),
        latitude_deg=_NUMBER,
        longitude_deg=_NUMBER,
        radius_m=_FIGURE,
        trusted=nullable(_BOOLEAN),
        **_ORIGIN,
    ),
    "Location": record(
        source=STRING,
        latitude_deg=_FIGURE,
        longitude_deg=_FIGURE,
        radius_m=_FIGURE,
        shape=STRING,
        address=_TEXT,
        method=_TEXT,
    ),
    "Audio": record(
        codec=STRING,
        encrypted=_BOOLEAN,
        packets=_INTEGER,
        lost=_INTEGER,
        jitter_ms=_FIGURE,
        far_end_lost=_FIGURE,
        far_end_jitter_ms=_FIGURE,
        round_trip_ms=_FIGURE,
    ),
    "Note": record(
        {"history": array(record(text=STRING, until=_TIME, corrected_by=STRING))},
        time=_TIME,
        text=STRING,
        operator=STRING,
    ),
    "Order": record(
        time=_TIME, order=STRING, state=_one_of("under way", "done", "failed"), result=STRING, operator=STRING
    ),
    "Reading": record({"changed": array(STRING)}, msd=named("Msd"), time_implausible=_BOOLEAN, **_ORIGIN),
    "Vehicle": record(
        readings=array(named("Reading")),
        crash=nullable(named("Reading")),
        own_position=nullable(named("Position")),
        network_position=nullable(named("Position")),
        disagreement_m=_FIGURE,
        estimate=nullable(_described_in("locate.md")),
        address=_TEXT,
    ),
    "Incident": record(
        id=STRING,
        started=_TIME,
        kind=_KIND,
        crash=_BOOLEAN,
        handled=_BOOLEAN,
        taken_by=_TEXT,
        live=_BOOLEAN,
        revision=_INTEGER,
        vins=array(STRING),
        position=nullable(named("Position")),
        vehicle=named("Vehicle"),
        calls=array(named("AnnotatedCall")),
    ),
    "Voice": record(
        parties=array(record(kind=_one_of("headset", "browser", "phone"), name=STRING)),
        ringing=array(record(purpose=_one_of("forward", "transfer", "third party"), name=STRING)),
        held=_BOOLEAN,
        modem_has_the_line=_BOOLEAN,
        unheard=_BOOLEAN,
    ),
    "Line": record(
        {"node": STRING},
        channel=nullable(_INTEGER),
        name=STRING,
        state=STRING,
        call=_TEXT,
        calling_back=_TEXT,
        level_dbfs=nullable(_INTEGER),
        can_dial=_BOOLEAN,
        headset=_BOOLEAN,
        voice=nullable(named("Voice")),
    ),
    "State": record(
        lines=array(named("Line")),
        is_shared=_BOOLEAN,
        other_lines=array(named("Line")),
        other_nodes=array(record(name=STRING, alive=_BOOLEAN, alarms=array(STRING))),
        alarms=array(STRING),
        obstacles=array(STRING),
        revision=_INTEGER,
        time=_TIME,
        node=STRING,
        tables=STRING,
        tables_proved=nullable(_BOOLEAN),
        demo=_BOOLEAN,
        has_headset=_BOOLEAN,
        can_hear=_BOOLEAN,
        unheard=_TEXT,
        draining=_BOOLEAN,
        reload_problem=_TEXT,
        overruns=_INTEGER,
        underruns=_INTEGER,
    ),
    "Health": record({"warnings": array(STRING)}, ok=_BOOLEAN, alarms=array(STRING)),
    "Settings": record(
        tile_url=_TEXT,
        tile_credit=STRING,
        map_url=STRING,
        vehicles={"type": "object"},
        operator=STRING,
        can_pass_on=_BOOLEAN,
        destinations=array(STRING),
    ),
}
