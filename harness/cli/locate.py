import contextlib
import json
import time
from dataclasses import astuple
from pathlib import Path
from typing import Any

import click
import numpy as np

from harness.cli.common import PATH, Number, json_option, print_json, say, warn
from harness.cli.outputs import IMAGES, Output
from harness.cli.store_options import psap_config, store_options
from harness.plotting import literal, new_figure, save_figure
from modem.arrays import Floats
from modem.errors import EcallError
from modem.host.files import read_text, write_durably
from psap.incidents.events import Entry, EstimateAdded
from psap.incidents.incident import readings_of
from psap.locate.agreement import compared
from psap.locate.files import Survey, read_buildings, read_survey
from psap.locate.output import estimate_geojson, estimate_object
from psap.locate.single import locate_single, walls_around
from psap.locate.solver import Estimate, GeometryError, locate
from psap.store.database import Store


@click.command("locate")
@click.argument("file", metavar="FILE.csv", type=PATH)
@click.option("--sigma-ns", type=Number(1e-3, 1e6), default=50.0, help="The noise of times and ranges that state none.")
@click.option("--sigma-deg", type=Number(1e-3, 90), default=2.0, help="Likewise for bearings.")
@click.option("--buildings", type=PATH, metavar="GEOJSON", help="Use the single-station method, with these outlines.")
@click.option(
    "--geojson", type=Output(".geojson", ".json"), metavar="FILE", help="Write the position, ellipse and stations here."
)
@click.option("--plot", type=Output(*IMAGES), metavar="IMAGE")
@click.option("--call", "call_id", metavar="ID", help="Attach the measurements and the estimate to this stored call.")
@store_options
@json_option
def command(
    file: Path,
    sigma_ns: float,
    sigma_deg: float,
    buildings: Path | None,
    geojson: Path | None,
    plot: Path | None,
    call_id: str | None,
    data: Path | None,
    config_path: Path | None,
    as_json: bool,
) -> int:
    """A position from times of arrival, ranges or bearings. Exits 1 if the geometry allows more than one."""
    survey = read_survey(file, sigma_ns, sigma_deg)
    outlines = read_buildings(buildings, survey.frame) if buildings else []
    try:
        estimate = _estimate(survey, outlines)
    except GeometryError as error:
        candidates = [survey.frame.place(*place) for place in error.candidates]
        warn(f"{file}: {error}" + "".join(f"\n  {_words(place)}" for place in candidates))
        if as_json:
            print_json(
                {
                    **dict.fromkeys(survey.frame.place(0, 0)),
                    "hdop": None,
                    "problem": str(error),
                    "candidates": candidates,
                }
            )
        return 1
    result = estimate_object(estimate, survey.frame)
    if call_id:
        result = _attach(result, read_text(file), call_id, psap_config(config_path, data).data)
    if geojson:
        write_durably(geojson, json.dumps(estimate_geojson(estimate, survey)) + "\n")
    if plot:
        save_figure(_figure(estimate, survey, outlines), plot)
    if as_json:
        print_json(result)
        return 0
    place = survey.frame.place(estimate.x_m, estimate.y_m)
    (major_m, minor_m, bearing_deg) = astuple(estimate.ellipse)
    say(f"{_words(place)}  ({estimate.method}, HDOP {result['hdop'] or 'none'})")
    say(f"95 % ellipse: semi-axes of {major_m:.0f} m and {minor_m:.0f} m, along {bearing_deg:.0f} degrees")
    notes = [*(f"{name} is rejected: it hears only a reflection" for name in estimate.rejected), *estimate.warnings]
    for note in notes + (
        [f"the MSD's position disagrees, by {result.get('distance_m')} m"] if result.get("disagrees") else []
    ):
        say(note)
    return 0


def _words(place: dict[str, float]) -> str:
    return ", ".join(f"{key} {value}" for key, value in place.items())


def _estimate(survey: Survey, outlines: list[Floats]) -> Estimate:
    stations = {(m.x_m, m.y_m) for m in survey.measurements}
    if not outlines:
        if len(stations) == 1 and len(survey.paths) > 1:
            raise EcallError("several paths at one station need the buildings that they came off; give --buildings")
        return locate(survey.measurements)
    if len(stations) != 1 or not survey.paths:
        raise EcallError("--buildings needs one station, and a row with delay_ns and aoa_deg for each path")
    return locate_single(survey.paths, walls_around(np.array(stations.pop()), outlines))


def _attach(result: dict[str, Any], measurements: str, call_id: str, data: Path) -> dict[str, Any]:
    if "lat" not in result:
        raise EcallError("to be attached to a call, the stations need lat and lon")
    with contextlib.closing(Store(data, create=False)) as store:
        call = store.call(call_id)
        if call is None:
            raise EcallError(f"there is no call {call_id!r} in {data}; list them with: ecall psap calls")
        store.append([Entry(call_id, time.time(), store.node, EstimateAdded(result, measurements))])
    return compared(result, [reading.values for reading in readings_of(call)]) or result


def _figure(estimate: Estimate, survey: Survey, outlines: list[Floats]) -> Any:
    figure, (whole, near) = new_figure(1, 2, (11, 5))
    ring = np.array([estimate.x_m, estimate.y_m]) + estimate.ellipse.outline()
    for name, place in {m.station: (m.x_m, m.y_m) for m in survey.measurements}.items():
        whole.plot(*place, "rx" if name in estimate.rejected else "k^")
        whole.annotate(
            literal(name + (" (rejected)" if name in estimate.rejected else "")),
            place,
            (5, 5),
            textcoords="offset points",
        )
    for axis in (whole, near):
        axis.plot(*ring.T, "C0", label="95 % ellipse")
        axis.plot(estimate.x_m, estimate.y_m, "C0+", markersize=10, label="network estimate")
        axis.set_aspect(1, "datalim")
        axis.set(xlabel="metres east", ylabel="metres north")
    for outline in outlines:
        whole.fill(*outline.T, color="0.85")
    near.legend()
    return figure
