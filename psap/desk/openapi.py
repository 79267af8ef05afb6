"""The API as an OpenAPI document. A test holds it against the server. docs/api.md says what each key means."""

from typing import Any

from modem.version import VERSION
from psap.desk.schemas import ERROR, SCHEMAS, STRING, Json, array, named, nullable, record

_ID = {"name": "id", "in": "path", "required": True, "schema": STRING}
_BYTES = {"type": "string", "format": "binary"}
_BOOLEAN = {"type": "boolean"}
_INTEGER = {"type": "integer"}
_DONE = {"type": "object", "properties": {"stored": {"const": False}}, "additionalProperties": False}


def _query(name: str, schema: Json = STRING) -> Json:
    return {"name": name, "in": "query", "schema": schema}


_LIMIT = _query("limit", {"type": "integer", "minimum": 1, "maximum": 500})
_FILTER = [*(_query(name) for name in ("since", "until", "vin", "caller", "before")), _LIMIT]


def _body(required: Json | None = None, **optional: Json) -> Json:
    return {"type": "object", "properties": {**(required or {}), **optional}, "required": list(required or ())}


# What each does, and its body.
_ACTIONS = {
    "take": ("Take the call", _body(take_over=_BOOLEAN)),
    "notes": ("Add or correct a note", _body({"text": STRING}, corrects=_INTEGER, key=STRING)),
    "handled": ("Mark the whole incident", _body({"handled": _BOOLEAN}, revision=_INTEGER)),
    "split": ("Make the call an incident of its own", _body()),
    "join": ("Join its incident to another", _body({"to": STRING})),
    "request-msd": ("Ask the vehicle for a new MSD", _body()),
    "clear-down": ("End the call", _body()),
    "call-back": ("Call the vehicle back", _body()),
    "cancel-call-back": ("Cancel a call-back that rings", _body()),
    "talk": ("Move the server's headset to the call", _body()),
    "no-microphone": ("Put the call back on alert, unless somebody hears it", _body()),
    "hold": ("Put the caller on hold, or take them back", _body({"held": _BOOLEAN})),
    "transfer": ("Pass the call to a destination or a SIP URI", _body({"to": STRING})),
    "bring-in": ("Add a destination or a SIP URI to the call", _body({"to": STRING})),
    "hang-up-phones": ("Hang up every telephone that is in the call or rings for it", _body()),
}


def openapi_document() -> dict[str, Any]:
    health = _get("Whether a crash call would get through", named("Health"))
    health["get"]["responses"]["503"] = _response("It would not, or a caller goes unheard", named("Health"))
    offset = _query("offset", {"type": "integer", "minimum": 0})
    number = {"name": "number", "in": "path", "required": True, "schema": _INTEGER}
    voice = {"summary": "A WebSocket with an operator's voice", "parameters": [_ID]}
    paths = {
        "/metrics": _get("Prometheus's text format", STRING, media_type="text/plain"),
        "/api/openapi.json": _get("This document", {"type": "object"}),
        "/api/health": health,
        "/api/state": _get("The lines and the alarms", named("State")),
        "/api/stream": _get("The state, as server-sent events", STRING, media_type="text/event-stream"),
        "/api/settings": _get("For the desk's page", named("Settings")),
        "/api/session": _post("Turn the token into a cookie", _body()),
        "/api/drain": _post("Refuse new SIP calls, and exit after the last call", _body()),
        "/api/alerts": _get(
            "The calls that wait, the most urgent first",
            record(alerts=array(named("Call")), count=_INTEGER),
            [_LIMIT, offset, _query("can_talk", {"const": 1})],
        ),
        "/api/incidents": _get(
            "Incidents, newest first", record(incidents=array(named("Incident")), next=nullable(STRING)), _FILTER
        ),
        "/api/incidents/{id}": _get("An incident, by any of its calls", named("Incident"), [_ID]),
        "/api/calls": _get("Calls, newest first", record(calls=array(named("Call")), next=nullable(STRING)), _FILTER),
        "/api/calls/{id}": _get("A call with all that is known of it", named("DetailedCall"), [_ID]),
        "/api/calls/{id}/recording": _get("Its sound", _BYTES, [_ID], "audio/wav"),
        "/api/calls/{id}/attachments/{number}": _get("As it came", _BYTES, [_ID, number], "application/octet-stream"),
        "/api/calls/{id}/voice": {"get": {**voice, "responses": {"101": {"description": "The socket is open"}}}},
    }
    for name, (summary, body) in _ACTIONS.items():
        paths[f"/api/calls/{{id}}/{name}"] = _post(summary, body, [_ID])
    return {
        "openapi": "3.1.0",
        "info": {"title": "ecall-modem's PSAP", "version": VERSION},
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {"schemas": SCHEMAS, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def _get(
    summary: str, schema: Json, parameters: list[Json] | None = None, media_type: str = "application/json"
) -> Json:
    responses = {"200": _response(summary, schema, media_type), "default": _response("An error", ERROR)}
    return {"get": {"summary": summary, "parameters": parameters or [], "responses": responses}}


def _post(summary: str, body: Json, parameters: list[Json] | None = None) -> Json:
    responses = {"200": _response("It is done, or under way", _DONE), "default": _response("An error", ERROR)}
    request = {"required": True, "content": {"application/json": {"schema": body}}}
    return {
        "post": {"summary": summary, "parameters": parameters or [], "requestBody": request, "responses": responses}
    }


def _response(description: str, schema: Json, media_type: str = "application/json") -> Json:
    return {"description": description, "content": {media_type: {"schema": schema}}}
