"""Turns the two ends' logs into one verdict per call, and those into figures per case."""

import shutil
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness.statistics import spread, wilson_interval
from harness.trials import journal
from harness.trials.fading import Fades
from harness.trials.join import Sighting, join
from harness.trials.plan import Criteria
from modem.audio.recordings import read_channel
from modem.errors import AudioError
from modem.host.files import private_folder
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.incidents.search import Filter
from psap.incidents.times import iso_time
from psap.store.database import Store

WRONG_MSD = "wrong MSD"
LIMITS_S = (4, 20)  # TS 26.267's aim, and EN 16062's T7
VOICE_TIMES = {
    "connect_to_voice_s": "Until both can talk",
    "voice_blocked_s": "Voice blocked in the vehicle",
    "psap_voice_blocked_s": "Voice blocked at the PSAP",
}
Events = Sequence[Sequence[Any]]


@dataclass(slots=True)
class Result:
    """A row of calls.csv. Times are seconds from connection."""

    number: int | None
    case: str
    step: str
    failure: str | None = None
    time_utc: str | None = None
    msd_s: float | None = None
    """For a pull call, from the PSAP's request."""
    sync_sent_s: float | None = None
    acknowledged_s: float | None = None
    voice_blocked_s: float | None = None
    mode: str | None = None
    rvs: int | None = None
    bits_heard: int | None = None
    raw_bit_errors: int | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    speed_kmh: float | None = None
    altitude_m: float | None = None
    signal_dbm: int | None = None
    uplink_level_dbfs: float | None = None
    downlink_level_dbfs: float | None = None
    psap_recording: str | None = None
    vehicle_recording: str | None = None
    psap_voice_blocked_s: float | None = None
    connect_to_voice_s: float | None = None
    """The later of the two ends; `voice_blocked_s` is the vehicle's."""

    @property
    def voice_link(self) -> bool:
        """Both ends had the call, and it lasted until the modems were done."""
        cut_off = (self.failure or "").startswith(("only the", "call dropped", "not connected", "interrupted"))
        return self.voice_blocked_s is not None and not cut_off

    def take_msd(self, msd: StoredMsd, origin_s: float) -> None:
        self.msd_s, self.mode = round(max(0.0, msd.at_s - origin_s), 3), msd.mode
        if msd.mode != "ng":
            self.rvs, self.bits_heard, self.raw_bit_errors = msd.rv + 1, msd.bits_heard, msd.raw_bit_errors


@dataclass
class Results:
    calls: list[Result] = field(default_factory=list)
    fades: dict[tuple[str, str, int], Fades] = field(default_factory=dict)
    """By case, direction and frequency."""
    clock_offset_s: float | None = None
    unrelated_psap_calls: int = 0


def _finished(folder: Path) -> Iterable[journal.Entry]:
    return (entry for entry in journal.entries(folder) if "begun" not in entry)


def collect(folder: Path, store: Store) -> Results:
    """Reads each log twice rather than holding it."""
    vehicle, cases = [], []
    for entry in _finished(folder):
        payload = hash(entry["sent"][0]) if entry["sent"] else None
        vehicle.append(Sighting(entry["connected_at"] or entry["triggered_at"], payload, bool(entry["connected_at"])))
        cases.append(entry["case"])
    ids, psap = [], []
    for call in store.every_call(Filter()):
        ids.append(call.id)
        psap.append(Sighting(call.started, hash(call.msds[0].payload.hex()) if call.msds else None))
    ids, psap = ids[::-1], psap[::-1]
    joined = join(vehicle, psap)
    results = Results(clock_offset_s=joined.offset_s)
    results.unrelated_psap_calls = len(psap) - len(joined.partners) - len(joined.psap_only)
    for index, entry in enumerate(_finished(folder)):
        partner = store.call(ids[joined.partners[index]]) if index in joined.partners else None
        results.calls.append(_judged(entry, partner, folder, store, results.fades))
    for theirs, nearest in joined.psap_only.items():
        if stray := store.call(ids[theirs]):
            result = Result(None, cases[nearest], "unknown", "only the PSAP saw the call", iso_time(stray.started))
            result.psap_recording = linked(stray, folder, store)
            results.calls.append(result)
    return results


def first_at(events: Events, *names: str) -> float | None:
    return next((event[0] for event in events if event[1] in names), None)


def _judged(
    entry: journal.Entry, call: CallRecord | None, folder: Path, store: Store, fades: dict[tuple[str, str, int], Fades]
) -> Result:
    tone, events, measured = entry["tone"], entry["events"], entry["measured"]
    if call and call.recording and "uplink" not in measured:
        try:
            measured["uplink"] = journal.measured(read_channel(store.recording_path(call.recording)), tone, "uplink")
        except AudioError:
            measured["uplink"] = {"level_dbfs": None, "fades": None}
    step = f"tone {tone['frequency_hz']} Hz {tone['direction']}" if tone else f"msd {entry['mode']} {entry['payload']}"
    result = Result(entry["number"], entry["case"], step, _failure(entry, call), **(entry["place"] or {}))
    result.time_utc = iso_time(entry["connected_at"] or entry["triggered_at"])
    result.signal_dbm, result.vehicle_recording = entry["signal_dbm"], entry["recording"]
    result.sync_sent_s = first_at(events, "sync_sent")
    result.acknowledged_s = first_at(events, "acknowledged", "higher_layer_acknowledged")
    result.voice_blocked_s = first_at(events, "voice_on", "ended") if entry["connected_at"] else None
    result.psap_voice_blocked_s = first_at(call.events, "operator", "ended") if call else None
    if result.voice_blocked_s is not None and result.psap_voice_blocked_s is not None:
        result.connect_to_voice_s = max(result.voice_blocked_s, result.psap_voice_blocked_s)
    for direction, figures in measured.items():
        setattr(result, f"{direction}_level_dbfs", figures["level_dbfs"])
        if figures["fades"]:
            key = entry["case"], direction, tone["frequency_hz"]
            fades[key] = fades.get(key, Fades()) + Fades(**figures["fades"])
    if call and call.msds and result.failure != WRONG_MSD:
        msd, origin_s = call.msds[0], first_at(call.events, "requested" if entry["mode"] == "pull" else "answered")
        result.take_msd(msd, origin_s or 0)
    if call and (result.failure or store.folder.is_relative_to(folder)):
        result.psap_recording = linked(call, folder, store)
    return result


def _failure(entry: journal.Entry, call: CallRecord | None) -> str | None:
    at_ivs = {event[1]: event[2] for event in entry["events"]}
    if not at_ivs:
        return "interrupted"
    if not entry["connected_at"]:
        return f"not connected ({at_ivs.get('ended', 'no module').removeprefix('call ended: ')})"
    if call is None:
        return "only the vehicle saw the call"
    if any(msd.payload.hex() not in entry["sent"] for msd in call.msds):
        return WRONG_MSD
    if call.msds:
        direction = entry["tone"] and entry["tone"]["direction"]
        ways = (way for way in ("uplink", "downlink") if direction in (way, "both"))
        return next((f"no {way} tone" for way in ways if not entry["measured"].get(way, {}).get("fades")), None)
    if "timer_expired" not in at_ivs:
        return "call dropped"
    if "sync_sent" not in at_ivs:
        return "the IVS heard no START"
    return "no good CRC" if first_at(call.events, "sync_heard") is not None else "the PSAP heard no sync"


def linked(call: CallRecord, folder: Path, store: Store) -> str | None:
    """The recording's path from the trial's folder, into which it is copied if it lies elsewhere."""
    path = store.recording_path(call.recording or "none")
    if not path.is_file():
        return None
    if not path.is_relative_to(folder):
        path = Path(shutil.copyfile(path, private_folder(folder / "failures") / path.name))
    return path.relative_to(folder).as_posix()


def summary(calls: Sequence[Result]) -> dict[str, Any]:
    """Times are those of the MSD steps; a tone's order is a longer MSD."""
    successes = sum(not call.failure for call in calls)
    timed = [call for call in calls if call.step.startswith("msd")] or calls
    times = [call.msd_s for call in timed if call.msd_s is not None]
    bits = sum(call.bits_heard or 0 for call in calls)
    return {
        "calls": len(calls),
        "delivered": successes,
        "wrong": sum(call.failure == WRONG_MSD for call in calls),
        "success_rate": successes / len(calls) if calls else None,
        "success_interval_95": [round(edge, 4) for edge in wilson_interval(successes, len(calls))],
        "connect_to_msd_s": spread(times),
        **{f"within_{s}_s": sum(time <= s for time in times) / len(timed) if timed else None for s in LIMITS_S},
        **{name: spread([time for call in timed if (time := getattr(call, name)) is not None]) for name in VOICE_TIMES},
        "raw_bit_error_rate": sum(call.raw_bit_errors or 0 for call in calls) / bits if bits else None,
        "heero": _heero(calls),
        "failures": dict(Counter(call.failure for call in calls if call.failure).most_common()),
    }


def _heero(calls: Sequence[Result]) -> dict[str, float | None]:
    """HeERO's indicators (its deliverable D4.2), by their names. A wrong MSD was received, but is not correct."""

    def share(part: Sequence[Result], whole: Sequence[Result]) -> float | None:
        return round(100 * len(part) / len(whole), 1) if whole else None

    received = [call for call in calls if call.msd_s is not None or call.failure == WRONG_MSD]
    correct = [call for call in received if call.msd_s is not None]
    voiced = [call for call in calls if call.voice_link]
    return {
        "KPI 002, calls completed, %": share([call for call in voiced if not call.failure], calls),
        "KPI 003, MSDs received, %": share(received, calls),
        "KPI 004, MSDs correct, %": share(correct, received),
        "KPI 005, time until the MSD is shown, mean s": spread([call.msd_s or 0 for call in correct])["mean"],
        "KPI 006, voice links made, %": share(voiced, calls),
        "KPI 007a, time for which voice is blocked, mean s": spread(
            [call.connect_to_voice_s or call.voice_blocked_s or 0 for call in voiced]
        )["mean"],
    }


def verdicts(figures: dict[str, Any], criteria: Criteria, complete: bool) -> list[dict[str, Any]]:
    """One for each criterion. A figure that could not be measured fails."""
    values = {
        "min_success_rate": figures["success_rate"],
        "min_within_4_s": figures["within_4_s"],
        "min_within_20_s": figures["within_20_s"],
        "max_median_s": figures["connect_to_msd_s"]["p50"],
        "max_p95_s": figures["connect_to_msd_s"]["p95"],
        "max_voice_blocking_p95_s": figures["voice_blocked_s"]["p95"],
    }
    checks = [(name, value, getattr(criteria, name)) for name, value in values.items()]
    checks += [("max_wrong", figures["wrong"], 0), ("min_delivered", figures["delivered"], 1)]
    checks += [] if complete else [("min_calls", figures["calls"], figures["planned"])]
    return [
        {
            "criterion": name,
            "limit": limit,
            "value": value,
            "passed": value is not None and (value >= limit if name.startswith("min") else value <= limit),
        }
        for name, value, limit in checks
        if limit is not None
    ]
