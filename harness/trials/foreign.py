"""A trial of somebody else's IVS, of which we have only the PSAP's store and a list of when its calls were placed."""

import bisect
import math
import re
from datetime import datetime, tzinfo
from pathlib import Path

from harness.trials import journal
from harness.trials.failures import WRONG_MSD
from harness.trials.legs import first_at
from harness.trials.plan import Case, Plan, Step
from harness.trials.results import Result, Results, linked, stray
from modem.errors import EcallError
from modem.host.sheets import Row, read_sheet
from modem.msd.codec import decode_msd
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.incidents.search import Filter
from psap.incidents.times import iso_time
from psap.store.database import Store

SETTING = "foreign"
# A time is often written down a little late, and a call may take a while to connect or be a redial.
EARLIEST_S = -30.0
LATEST_S = 150.0
_COLUMNS = {
    "time": ["time_utc", "placed", "triggered", "when"],
    "date": [],
    "case": ["name"],
    "vin": [],
    "notes": ["note"],
}


def begin(
    folder: Path, calls_path: Path, plan: Plan, zone: tzinfo | None, clock_ahead_s: float, tables_label: str
) -> None:
    """Writes the list as the vehicle's log, in place of any earlier list. The plan gives the name and the criteria."""
    rows = read_sheet(calls_path, _COLUMNS, list(_COLUMNS))
    if not rows:
        raise EcallError(f"{calls_path} lists no call")
    placed = sorted(((_moment(row, zone), row) for row in rows), key=lambda pair: pair[0])
    entries = [
        {
            "number": number,
            "case": row.text("case") or "default",
            "triggered_at": moment,
            "events": [],
            "expected_at": moment + clock_ahead_s,
            "vin": row.text("vin").upper(),
            "notes": row.text("notes"),
        }
        for number, (moment, row) in enumerate(placed, 1)
    ]
    known = {case.name: case for case in plan.case}
    cases = tuple(known.get(name, Case(name)) for name in dict.fromkeys(str(entry["case"]) for entry in entries))
    if (folder / journal.HEADER).exists() and journal.read_header(folder).setting != SETTING:
        raise EcallError(f"{folder} holds another kind of trial; give another --out")
    for name in (journal.HEADER, journal.VEHICLE_LOG):
        (folder / name).unlink(missing_ok=True)
    journal.begin(folder, Plan(plan.name, case=cases, step=(Step(),), criteria=plan.criteria), SETTING, tables_label)
    journal.append(folder, entries)


def _moment(row: Row, zone: tzinfo | None) -> float:
    written = f"{row.text('date')} {row.text('time')}".strip()
    try:
        moment = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", written.upper().replace(" UTC", "Z")))
        if not re.search(r"\d:\d\d|T\d{4}", written):
            raise ValueError
    except ValueError:
        raise row.error(f"{written!r} is no date and time; write it like 2026-03-31 14:30:05") from None
    if not (moment.tzinfo or zone):
        raise row.error(f"{written!r} has no time zone; add --zone UTC, or one like Europe/Berlin")
    if not moment.tzinfo and moment.replace(tzinfo=zone).utcoffset() != moment.replace(tzinfo=zone, fold=1).utcoffset():
        raise row.error(f"{written!r} falls where the clocks change; write its offset, like +01:00")
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def collect(folder: Path, store: Store) -> Results:
    """Each call in the store belongs to the last one placed before it, unless the next is nearer and has none."""
    entries = list(journal.entries(folder))
    results = Results()
    times = [entry["expected_at"] for entry in entries]
    arrivals: list[list[CallRecord]] = [[] for _ in entries]
    strays = []
    for call in reversed([call for call in store.every_call(Filter()) if call.source != "call-back"]):
        last = bisect.bisect(times, call.started) - 1
        since_s = call.started - times[last] if last >= 0 else math.inf
        until_s = times[last + 1] - call.started if last + 1 < len(times) else math.inf
        served = last >= 0 and any(each.msds for each in arrivals[last])
        if until_s <= -EARLIEST_S and (served or since_s > LATEST_S or 3 * until_s < since_s):
            arrivals[last + 1].append(call)
        elif since_s <= LATEST_S and not served:
            arrivals[last].append(call)
        elif since_s < math.inf and (until_s < math.inf or since_s <= LATEST_S):
            strays.append((entries[last]["case"], call))
        else:
            results.unrelated_psap_calls += 1
    results.calls = [_judged(entry, calls, folder, store) for entry, calls in zip(entries, arrivals, strict=True)]
    results.calls += [stray(call, case, folder, store) for case, call in strays]
    return results


def _judged(entry: journal.Entry, calls: list[CallRecord], folder: Path, store: Store) -> Result:
    """By the last of its attempts."""
    result = Result(entry["number"], entry["case"], "msd", time_utc=iso_time(entry["triggered_at"]))
    call = store.call(next((each for each in calls if each.msds), calls[-1]).id) if calls else None
    if call is None:
        result.failure = "no call reached the PSAP"
        return result
    answered_s = first_at(call.events, "answered") or 0.0
    freed_s = first_at(call.events, "operator", "ended")
    result.voice_link = first_at(call.events, "operator") is not None
    result.voice_blocked_s = None if freed_s is None else round(max(0.0, freed_s - answered_s), 3)
    stored = next((each for each in call.msds if each.vin), None)
    if stored is None and call.msds:
        result.failure = "no valid MSD"
    elif stored is None:
        result.failure = "the PSAP heard no sync" if first_at(call.events, "sync_heard") is None else "no good CRC"
    elif entry["vin"] and stored.vin != entry["vin"]:
        result.failure = WRONG_MSD
    else:
        _describe(result, stored, answered_s)
    result.psap_recording = linked(call, folder, store) if result.failure else None
    return result


def _describe(result: Result, stored: StoredMsd, answered_s: float) -> None:
    result.take_msd(stored, answered_s)
    msd = decode_msd(stored.payload)
    result.trigger = "automatic" if msd.automatic else "manual"
    result.latitude_deg, result.longitude_deg = msd.position_deg or (None, None)
