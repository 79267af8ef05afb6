"""Turns the two ends' logs into one row of calls.csv for each step that was run."""

import shutil
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from harness.conform.gnss.truth import Route
from harness.trials import journal, sound
from harness.trials.accuracy import errors_of
from harness.trials.fading import Fades
from harness.trials.failures import ONLY_THE_PSAP, WRONG_MSD, Partners, failure_of, main_leg, request_at
from harness.trials.join import Sighting, join
from harness.trials.legs import Leg, first_at, kind_of, legs_of
from ivs.gnss import DAY_S
from modem.audio.files.recordings import read_channel
from modem.errors import AudioError
from modem.host.files import private_folder
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.incidents.search import Filter
from psap.incidents.times import iso_time
from psap.store.database import Store

UNKNOWN_STEP = "unknown"


@dataclass(slots=True)
class Result:
    """A row of calls.csv. Times are seconds from connection; after a drop, from the redial's."""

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
    """The later of the two ends, or the vehicle's if the PSAP's is not known."""
    trigger: str | None = None
    failure_detail: str | None = None
    voice_link: bool = False
    """Both ends had the call, and it lasted until people had the line."""
    setup_s: float | None = None
    """From dialling to connection."""
    step_s: float | None = None
    """From the request to the new MSD, or from the first call's end to the call-back's or the redial's connection."""
    operator: str | None = None
    technology: str | None = None
    cell: str | None = None
    hdop: float | None = None
    position_error_m: float | None = None
    heading_error_deg: float | None = None
    vehicle_faults: str | None = None

    @property
    def kind(self) -> str:
        return self.step.partition(" ")[0]

    def take_msd(self, msd: StoredMsd, origin_s: float) -> None:
        self.msd_s = round(max(0.0, msd.at_s - origin_s), 3)
        self.mode = msd.mode
        if msd.mode != "ng":
            self.rvs = msd.rv + 1
            self.bits_heard = msd.bits_heard
            self.raw_bit_errors = msd.raw_bit_errors


@dataclass
class Results:
    """All that the two logs say."""

    calls: list[Result] = field(default_factory=list)
    fades: dict[tuple[str, str, int], Fades] = field(default_factory=lambda: defaultdict(Fades))
    """By case, direction and frequency. Only whole tones count."""
    clock_offset_s: float | None = None
    unrelated_psap_calls: int = 0
    route_is_ambiguous: bool = False


def collect(folder: Path, header: journal.Header, store: Store) -> Results:
    """Reads each log twice rather than holding it."""
    vehicle = []
    cases = []
    for entry in journal.finished_entries(folder):
        for leg in legs_of(entry):
            vehicle.append(_sighting(entry, leg))
            cases.append(entry["case"])
    ids = []
    psap = []
    for call in store.every_call(Filter()):
        ids.append(call.id)
        psap.append(Sighting(call.started, hash(call.msds[0].payload.hex()) if call.msds else None))
    ids.reverse()
    psap.reverse()
    joined = join(vehicle, psap)

    results = Results(clock_offset_s=joined.offset_s)
    results.unrelated_psap_calls = len(psap) - len(joined.partners) - len(joined.psap_only)
    rows = _Rows(folder, header, store, results, [sighting.time for sighting in vehicle])
    first_leg = 0
    for entry in journal.finished_entries(folder):
        indexes = range(first_leg, first_leg + len(legs_of(entry)))
        partners = [store.call(ids[joined.partners[index]]) if index in joined.partners else None for index in indexes]
        results.calls.append(rows.of(entry, partners))
        first_leg = indexes.stop
    for theirs, nearest in joined.psap_only.items():
        if call := store.call(ids[theirs]):  # type: ignore[assignment]
            results.calls.append(stray(call, cases[nearest], folder, store, header.clock_shift_s))
    return results


def stray(call: CallRecord, case: str, folder: Path, store: Store, clock_shift_s: float = 0.0) -> Result:
    result = Result(None, case, UNKNOWN_STEP, ONLY_THE_PSAP, iso_time(call.started + clock_shift_s))
    result.psap_recording = linked(call, folder, store)
    return result


def linked(call: CallRecord, folder: Path, store: Store) -> str | None:
    """The recording's path from the trial's folder, into which it is copied if it lies elsewhere."""
    path = store.recording_path(call.recording or "none")
    if not path.is_file():
        return None
    if not path.is_relative_to(folder):
        path = Path(shutil.copyfile(path, private_folder(folder / "failures") / path.name))
    return path.relative_to(folder).as_posix()


def _sighting(entry: journal.Entry, leg: Leg) -> Sighting:
    """The MSD of a call that was dropped on purpose is often sent again byte for byte, so it marks only the redial."""
    payload = hash(leg.sent[0]) if leg.sent and not leg.has("dropping") else None
    return Sighting(leg.connected_at or entry["triggered_at"], payload, bool(leg.connected_at))


class _Rows:
    """Makes the row of each step."""

    def __init__(
        self, folder: Path, header: journal.Header, store: Store, results: Results, call_times: list[float]
    ) -> None:
        self._folder = folder
        self._store = store
        self._results = results
        self._cases = {case.name: case for case in header.plan.case}
        self._is_simulated = header.setting == journal.SIMULATION
        self._clock_shift_s = header.clock_shift_s
        self._route = None
        route_path = journal.route_in(folder)
        if route_path and call_times and not self._is_simulated:
            results.route_is_ambiguous = max(call_times) - min(call_times) >= DAY_S
            self._route = None if results.route_is_ambiguous else Route(route_path)

    def of(self, entry: journal.Entry, partners: Partners) -> Result:
        legs = legs_of(entry)
        leg = legs[main_leg(entry)]
        call = partners[main_leg(entry)]
        result = Result(entry["number"], entry["case"], _step_name(entry), **(entry["place"] or {}))
        result.time_utc = iso_time((entry["connected_at"] or entry["triggered_at"]) + self._clock_shift_s)
        result.trigger = entry.get("trigger", "manual")
        result.vehicle_recording = entry["recording"]
        self._measure_sound(result, entry, call)
        if failure := failure_of(entry, partners):
            result.failure = failure.cause
            result.failure_detail = failure.detail
        self._describe_surroundings(result, entry, leg)
        _time_the_call(result, leg, call)
        if call and call.msds and result.failure != WRONG_MSD:
            origin_s = first_at(call.events, "requested" if entry["mode"] == "pull" else "answered")
            result.take_msd(call.msds[0], origin_s or 0)
        if call and not result.failure:
            result.step_s = self._step_s(kind_of(entry), legs, call)
        if result.failure and result.msd_s is not None:  # then it failed in its last leg
            call = partners[-1] or call
        if call and (result.failure or self._store.folder.is_relative_to(self._folder)):
            result.psap_recording = linked(call, self._folder, self._store)
        return result

    def _measure_sound(self, result: Result, entry: journal.Entry, call: CallRecord | None) -> None:
        tone = entry["tone"]
        measured = entry["measured"]
        if call and call.recording and "uplink" not in measured:
            try:
                heard = read_channel(self._store.recording_path(call.recording))
                measured["uplink"] = sound.measured(heard, tone, "uplink")
            except AudioError:
                measured["uplink"] = {"level_dbfs": None, "fades": None}
        result.uplink_level_dbfs = measured.get("uplink", {}).get("level_dbfs")
        result.downlink_level_dbfs = measured.get("downlink", {}).get("level_dbfs")
        for direction, figures in measured.items():
            fades = sound.fades_in(figures)
            if fades and sound.is_whole(fades, tone):
                self._results.fades[entry["case"], direction, tone["frequency_hz"]] += fades

    def _describe_surroundings(self, result: Result, entry: journal.Entry, leg: Leg) -> None:
        """A simulation has no network and no receiver to ask."""
        if self._is_simulated:
            return
        network = entry.get("network") or {}
        fix = entry.get("fix")
        result.signal_dbm = entry["signal_dbm"]
        result.operator = network.get("operator")
        result.technology = network.get("technology")
        result.cell = network.get("cell")
        result.hdop = fix["hdop"] if fix and fix["trusted"] else None
        result.vehicle_faults = "; ".join(entry.get("faults", ())) or None
        dialled_s = leg.at("dialling")
        if leg.connected_at and dialled_s is not None:
            result.setup_s = abs(dialled_s)
        errors = errors_of(entry, leg.sent[0] if leg.sent else None, self._cases[entry["case"]], self._route)
        result.position_error_m = errors.position_m
        result.heading_error_deg = errors.heading_deg

    def _step_s(self, kind: str, legs: list[Leg], call: CallRecord) -> float | None:
        if kind == "resend":
            asked_s = request_at(call)
            return None if asked_s is None else round(call.msds[1].at_s - asked_s, 3)
        first_at_wall = legs[0].connected_at
        again_at = legs[-1].connected_at
        ended_s = legs[0].at("ended")
        if len(legs) == 1 or self._is_simulated or not (first_at_wall and again_at) or ended_s is None:
            return None
        return round(again_at - first_at_wall - ended_s, 3)


def _step_name(entry: journal.Entry) -> str:
    tone = entry["tone"]
    if tone:
        return f"tone {tone['frequency_hz']} Hz {tone['direction']}"
    return f"{kind_of(entry)} {entry['mode']} {entry['payload']}"


def _time_the_call(result: Result, leg: Leg, call: CallRecord | None) -> None:
    if not leg.connected_at or leg.has("dropping"):
        return
    result.sync_sent_s = leg.at("sync_sent")
    result.acknowledged_s = leg.at("acknowledged", "higher_layer_acknowledged")
    result.voice_blocked_s = leg.at("voice_on", "ended")
    result.voice_link = call is not None and leg.has("voice_on")
    if call:
        result.psap_voice_blocked_s = first_at(call.events, "operator", "ended")
    if result.voice_blocked_s is not None:
        result.connect_to_voice_s = max(result.voice_blocked_s, result.psap_voice_blocked_s or 0.0)
