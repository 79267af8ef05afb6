"""Calls as CSV, JSON and GeoJSON, streamed."""

import json
from collections.abc import Iterable, Iterator
from typing import IO

from modem.host.sheets import write_sheet
from modem.msd.model import UNKNOWN_OCCUPANTS
from psap.incidents.objects import Json

FORMATS = ("csv", "json", "geojson")
_CALL_KEYS = ("id", "started", "ended", "source", "line", "caller", "handled", "tables")
_PLACE_KEYS = ("latitude_deg", "longitude_deg", "position_trusted", "heading_deg")
_MSD_KEYS = ("message_id", "automatic", "test_call", "vin", "vehicle_type", "time_utc", *_PLACE_KEYS)
_INCIDENT_KEYS = ("incident", "kind", "taken_by", "node")
_POSITION_KEYS = ("latitude_deg", "longitude_deg", "radius_m", "source", "trusted", "received", "borrowed", "age_s")
COLUMNS = (
    *(*_CALL_KEYS, *_MSD_KEYS, "propulsion", "occupants", "msd_error", "hex", "notes"),
    *(*_INCIDENT_KEYS, *(f"best_{key}" for key in _POSITION_KEYS), "warnings"),
)


def export(calls: Iterable[Json], kind: str, stream: IO[str]) -> None:
    """`calls` are annotated call objects."""
    rows = (row for call in calls for row in _rows(call))
    if kind == "csv":
        write_sheet(stream, COLUMNS, ([row[column] for column in COLUMNS] for row in rows))
    elif kind == "json":
        _write_list(stream, "[", calls, "]")
    else:
        _write_list(stream, '{"type": "FeatureCollection", "features": [', map(_feature, rows), "]}")


def _write_list(stream: IO[str], start: str, items: Iterable[Json], end: str) -> None:
    stream.write(start)
    separator = ""
    for item in items:
        stream.write(f"{separator}\n{json.dumps(item)}")
        separator = ","
    stream.write(f"\n{end}\n")


def _rows(call: Json) -> Iterator[Json]:
    """One for each MSD, and one for a call that has none. The columns from `incident` on are the incident's view."""
    position = call["position"] or {}
    for payload in call["payloads"] or [{}]:
        msd = payload.get("msd") or {}
        yield {
            **{key: call[key] for key in _CALL_KEYS},
            **{key: msd.get(key) for key in _MSD_KEYS},
            "propulsion": " ".join(msd.get("propulsion", ())),
            "occupants": None if msd.get("occupants") == UNKNOWN_OCCUPANTS else msd.get("occupants"),
            "msd_error": payload.get("msd_error"),
            "hex": payload.get("hex"),
            "notes": "\n".join(note["text"] for note in call["notes"]),
            **{key: call[key] for key in _INCIDENT_KEYS},
            **{f"best_{key}": position.get(key) for key in _POSITION_KEYS},
            "warnings": " ".join(call["warnings"]),
        }


def _feature(row: Json) -> Json:
    """At the row's own position, or else at the best that is known."""
    geometry = None
    if row["latitude_deg"] is not None:
        geometry = {"type": "Point", "coordinates": [row["longitude_deg"], row["latitude_deg"]]}
    elif row["best_latitude_deg"] is not None:
        geometry = {"type": "Point", "coordinates": [row["best_longitude_deg"], row["best_latitude_deg"]]}
    return {"type": "Feature", "geometry": geometry, "properties": row}
