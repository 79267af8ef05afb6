"""Calls as CSV, JSON and GeoJSON, streamed."""

import json
from collections.abc import Iterable, Iterator
from typing import IO, Any

from modem.msd.model import UNKNOWN_OCCUPANTS
from psap.sheets import write_sheet
from psap.store.database import Filter, Store
from psap.store.records import call_object

FORMATS = ("csv", "json", "geojson")
_CALL_KEYS = ("id", "started", "ended", "source", "line", "caller", "handled", "tables")
_PLACE_KEYS = ("latitude_deg", "longitude_deg", "position_trusted", "heading_deg")
_MSD_KEYS = ("message_id", "automatic", "test_call", "vin", "vehicle_type", "time_utc", *_PLACE_KEYS)
COLUMNS = (*_CALL_KEYS, *_MSD_KEYS, "propulsion", "occupants", "msd_error", "hex", "notes")


def annotated_calls(store: Store, wanted: Filter) -> Iterator[dict[str, Any]]:
    return (call_object(call) | store.annotations(call.id) for call in store.every_call(wanted))


def export(calls: Iterable[dict[str, Any]], kind: str, stream: IO[str]) -> None:
    if kind == "csv":
        write_sheet(stream, COLUMNS, (list(row.values()) for call in calls for row in _rows(call)))
    elif kind == "json":
        _write_list(stream, "[", calls, "]")
    else:
        features = (_feature(row) for call in calls for row in _rows(call))
        _write_list(stream, '{"type": "FeatureCollection", "features": [', features, "]}")


def _write_list(stream: IO[str], start: str, items: Iterable[dict[str, Any]], end: str) -> None:
    stream.write(start)
    stream.writelines(f"{',' * bool(number)}\n{json.dumps(item)}" for number, item in enumerate(items))
    stream.write(f"\n{end}\n")


def _rows(call: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """One for each MSD, and one for a call that has none."""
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
        }


def _feature(row: dict[str, Any]) -> dict[str, Any]:
    point = {"type": "Point", "coordinates": [row["longitude_deg"], row["latitude_deg"]]}
    return {"type": "Feature", "geometry": None if row["latitude_deg"] is None else point, "properties": row}
