import math
import re
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import click
import numpy as np

from harness import sigmf
from harness.cli.common import PATH, Number, json_option, print_json, warn
from harness.cli.iq_options import iq_options
from harness.cli.outputs import Output
from harness.iq import IqStream, open_iq
from modem.arrays import Complexes
from modem.errors import EcallError
from modem.host.files import text_output
from modem.host.sheets import write_sheet
from psap.locate import gsm, is54
from psap.locate.arrival import Reference
from psap.locate.files import read_stations
from psap.locate.search import Search

MAX_SAMPLES = 10_000_000
MAX_REFERENCE_SAMPLES = 100_000
_LEAST_RATE_HZ = {"gsm": 1 / gsm.BIT_S, "is54-sync": 1.35 / is54.SYMBOL_S, "is54-shortened": 1.35 / is54.SYMBOL_S}


@click.command("toa")
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option("--signal", type=click.Choice(list(_LEAST_RATE_HZ)), default="gsm")
@click.option("--code", type=click.IntRange(0, 7), help="GSM's training sequence, 0 to 7, or IS-54's slot, 1 to 6.")
@click.option("--reference", type=PATH, metavar="FILE", help="Look for these IQ samples instead.")
@click.option(
    "--method",
    type=click.Choice(["correlator", "whole-burst", "scid", "modified-scid"]),
    help="By default whole-burst for GSM, and otherwise correlator.",
)
@click.option("--slots", type=click.IntRange(1, 2), default=1, help="For GSM: 2 adds the burst one frame later.")
@click.option("--window", type=(Number(0), Number(0)), metavar="FROM_S TO_S", help="Search only here.")
@click.option("--stations", type=PATH, metavar="FILE.csv", help="Their places. A station's name is its file's.")
@click.option("--floor-ns", type=Number(0), default=30.0, help="Clock and multipath error, added to each sigma.")
@click.option("-o", "--out", type=Output(".csv", ".txt"), metavar="FILE.csv", help="By default standard output.")
@iq_options("cf32")
@json_option
def command(
    files: tuple[Path, ...],
    signal: str,
    code: int | None,
    reference: Path | None,
    method: str | None,
    slots: int,
    window: tuple[float, float] | None,
    stations: Path | None,
    floor_ns: float,
    out: Path | None,
    rate: float | None,
    kind: str | None,
    as_json: bool,
) -> int:
    """Time of arrival in each station's IQ recording, as a table for `ecall locate`."""
    is_gsm = signal == "gsm" and not reference
    method = method or ("whole-burst" if is_gsm else "correlator")
    if (not is_gsm and (method == "whole-burst" or slots == 2)) or (slots == 2 and "scid" in method):
        raise EcallError("--method whole-burst and --slots 2 are for GSM, and --slots 2 does not go with SCID")
    if not reference and (code is None or not (is_gsm or 1 <= code <= 6)):
        raise EcallError("give --code: GSM's training sequence, 0 to 7, or IS-54's slot, 1 to 6")
    search = Search(signal, method, code or 0, slots, _read_reference(reference, rate, kind) if reference else None)
    places = read_stations(stations) if stations else {}
    rows = []
    failed = False
    for file in (each for path in files for each in sigmf.recordings_in(path)):
        try:
            rows += _measure(file, search, places, window or (0, math.inf), floor_ns, rate, kind)
        except EcallError as error:
            warn(error)
            failed = True
    if len({row.pop("dated") for row in rows}) > 1:
        raise EcallError("some recordings have a core:datetime and some have none, so their times cannot be compared")
    if as_json:
        for row in rows:
            print_json({**row, "toa_ns": float(row["toa_ns"])})
    if rows and (out or not as_json):
        columns = [key for key in dict.fromkeys(key for row in rows for key in row) if key != "paths_ns"]
        with text_output(out) as stream:
            write_sheet(stream, columns, ([row.get(key) for key in columns] for row in rows))
    return 2 if failed else int(not rows)


def _measure(
    file: Path,
    search: Search,
    places: dict[str, dict[str, float]],
    window_s: tuple[float, float],
    floor_ns: float,
    rate: float | None,
    kind: str | None,
) -> list[dict[str, Any]]:
    if places and sigmf.name_of(file) not in places:
        raise EcallError(f"the list of stations has none named {sigmf.name_of(file)!r}")
    with open_iq(file, rate, kind, "cf32", retunes=True) as recording:
        if not search.given and recording.rate_hz < 0.999 * _LEAST_RATE_HZ[search.signal]:
            raise EcallError(
                f"{file}: {search.signal} needs at least {_LEAST_RATE_HZ[search.signal]:.0f} samples a second"
            )
        first, samples = _samples(recording, window_s, MAX_SAMPLES, file)
    for start, end, number in _unbroken(recording, first, first + len(samples), file):
        if found := search.arrival(samples[start - first : end - first], recording.rate_hz):
            (arrival, carrier_hz), capture = found, recording.captures[number][1]
            start_ns, offset_s = _time_of(recording, number, start, file)
            break
    else:
        warn(f"{file}: the signal was not found")
        return []
    row = {
        "station": sigmf.name_of(file),
        **(places.get(sigmf.name_of(file)) or _geolocation(recording, capture)),
        "toa_ns": (start_ns or 0) + Decimal(f"{1e9 * (offset_s + arrival.delay_s):.2f}"),
        "sigma_ns": round(max(math.hypot(1e9 * arrival.sigma_s, floor_ns), 0.01), 2),
        "level_dbfs": round(20 * math.log10(abs(arrival.amplitude) + 1e-30), 1),
        "snr_db": round(arrival.snr_db, 1),
        "carrier_hz": round(carrier_hz),
        "paths_ns": [round(1e9 * (path_s - arrival.delay_s), 2) for path_s in arrival.paths_s],
    }
    return [row | {"dated": start_ns is not None}]


def _samples(recording: IqStream, window_s: tuple[float, float], limit: int, file: Path) -> tuple[int, Complexes]:
    first, last = (round(min(edge_s * recording.rate_hz, 2**62)) for edge_s in window_s)
    blocks = [np.zeros(0, np.complex64)]
    at = 0
    for block in recording.blocks:
        blocks.append(block[max(first - at, 0) : max(last - at, 0)].copy())
        at += len(block)
        if min(at, last) - first > limit:
            raise EcallError(f"{file} has more than {limit} samples; choose some with --window")
        if at >= last:
            break
    return first, np.concatenate(blocks).astype(complex)


def _read_reference(path: Path, rate: float | None, kind: str | None) -> Reference:
    with open_iq(path, rate, kind, "cf32") as recording:
        samples = _samples(recording, (0, math.inf), MAX_REFERENCE_SAMPLES, path)[1]
    if np.count_nonzero(samples) < 8:
        raise EcallError(f"{path} is too short, or too empty, to be a reference")
    return Reference.from_samples(samples, recording.rate_hz)


def _geolocation(recording: IqStream, capture: dict[str, Any]) -> dict[str, float]:
    match (recording.captures[0][1] | capture).get("core:geolocation") or recording.metadata.get("global", {}).get(
        "core:geolocation"
    ):
        case {"coordinates": [int() | float() as lon, int() | float() as lat, *_]} if abs(lon) + abs(lat) < 450:
            return {"lon": lon, "lat": lat}
    return {}


def _unbroken(recording: IqStream, first: int, end: int, file: Path) -> list[tuple[int, int, int]]:
    """The stretches within which neither time nor tuning jumps: first sample, end, and the capture's number."""
    captures = recording.captures
    starts = [(0, 0)]
    for number in range(1, len(captures)):
        (at, capture), earlier = captures[number], captures[starts[-1][1]][1]
        before, after = (_time_of(recording, each, at, file) for each in (starts[-1][1], number))
        jump_s = float((after[0] or 0) - (before[0] or 0)) / 1e9 + after[1] - before[1]
        if abs(jump_s) > 1e-9 or capture.get("core:frequency", earlier.get("core:frequency")) != earlier.get(
            "core:frequency"
        ):
            starts.append((at, number))
    edges = zip(starts, [*(at for at, _ in starts[1:]), end], strict=True)
    return [
        (max(at, first), min(until, end), number) for (at, number), until in edges if max(at, first) < min(until, end)
    ]


def _time_of(recording: IqStream, number: int, sample: int, file: Path) -> tuple[Decimal | None, float]:
    """For a sample of that capture: the latest stated time, and the seconds since, lost samples included."""
    captures = recording.captures[: number + 1]
    dated = max((n for n, (_, each) in enumerate(captures) if "core:datetime" in each), default=0)

    def lost_before(last: int) -> int:
        counted = (
            sigmf.count(each, "global_index") - at for at, each in captures[last::-1] if "core:global_index" in each
        )
        return next(counted, 0)

    samples = sample - captures[dated][0] + lost_before(number) - lost_before(dated)
    return _start_ns(captures[dated][1], file), samples / recording.rate_hz


def _start_ns(capture: dict[str, Any], file: Path) -> Decimal | None:
    """Nanoseconds since midnight UTC, which a spreadsheet's 15 digits still hold to a tenth."""
    written = capture.get("core:datetime")
    if written is None:
        return None
    match = re.fullmatch(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d{1,12})?Z", str(written))
    try:
        moment = datetime.fromisoformat(match[1] if match else "")
    except ValueError:
        raise EcallError(f"{file}: core:datetime must be like 2026-03-31T14:30:00.000000125Z") from None
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return (seconds + Decimal((match and match[2]) or 0)) * 10**9
