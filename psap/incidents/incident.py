"""An incident, and what is known of its vehicle. Every view shows this, and works nothing out for itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from psap.incidents.call import CallRecord
from psap.incidents.caller import real_vin
from psap.incidents.msd import StoredMsd
from psap.incidents.position import Position, best_known, best_of_the_network, best_of_the_vehicle, position_in
from psap.incidents.urgency import Kind, kind_of_call, most_urgent

# An MSD has the time of the trigger. Redials may go on for hours, but clocks differ only by minutes.
FURTHEST_AHEAD_S = 300.0
FURTHEST_BEHIND_S = 6 * 3600.0


@dataclass(frozen=True, slots=True)
class Reading:
    """An MSD that could be read, with the call that brought it."""

    call: CallRecord
    stored: StoredMsd
    values: dict[str, Any]
    received: float

    @property
    def position(self) -> Position | None:
        return position_in(self.values, self.call.id, self.received)

    @property
    def time_is_implausible(self) -> bool:
        """A file's own time is too vague to judge by."""
        if self.values["time_utc"] is None or self.call.source == "file":
            return False
        ahead_s: float = self.values["timestamp"] - self.received
        return not -FURTHEST_BEHIND_S <= ahead_s <= FURTHEST_AHEAD_S


@dataclass(frozen=True, slots=True)
class Vehicle:
    """What is known of one vehicle of an incident."""

    calls: Sequence[CallRecord]
    readings: Sequence[Reading]
    """Oldest first. A test's are left out beside a real one."""
    crash: Reading | None
    """The first that said so."""
    own_position: Position | None
    network_position: Position | None

    @property
    def latest(self) -> Reading | None:
        return self.readings[-1] if self.readings else None

    @property
    def position(self) -> Position | None:
        return best_known(self.own_position, self.network_position)

    @property
    def disagreement_m(self) -> int | None:
        """None unless the vehicle and the network both give a position, and those do not fit."""
        if self.own_position and self.network_position and self.own_position.disagrees_with(self.network_position):
            return round(self.own_position.distance_m(self.network_position))
        return None


class Incident:
    """Its id is its first call's. It has several vehicles only if an operator joined them, or one call named them."""

    def __init__(self, calls: Sequence[CallRecord]) -> None:
        self.calls = sorted(calls, key=lambda call: (call.started, call.id))
        self.id = self.calls[0].id
        self.kind = most_urgent(map(kind_of_call, self.calls))
        readings = [reading for call in self.calls for reading in readings_of(call)]
        self._readings = sorted(readings, key=lambda reading: reading.received)
        self.vins = list(dict.fromkeys(filter(None, (real_vin(each.stored.vin) for each in self._readings))))
        self._sole_vehicle = _vehicle(self.calls, self._readings) if len(self.vins) <= 1 else None

    @property
    def is_crash(self) -> bool:
        return self.kind is Kind.CRASH

    @property
    def handled(self) -> bool:
        """A new call reopens it. A call-back is the operator's own doing, and does not."""
        incoming = [call for call in self.calls if call.source != "call-back"] or self.calls
        return all(call.handled for call in incoming)

    @property
    def revision(self) -> int:
        """Grows with each call and each MSD."""
        return sum(1 + len(call.msds) for call in self.calls)

    @property
    def first_vehicle(self) -> Vehicle:
        return self._sole_vehicle or self._vehicle_with(self.vins[0], self.calls[0])

    def vehicle_of(self, call: CallRecord) -> Vehicle:
        """Where there are several, a call without a VIN could be any of them, and borrows nothing."""
        if self._sole_vehicle:
            return self._sole_vehicle
        vins = [vin for msd in call.msds if (vin := real_vin(msd.vin))]
        if vins:
            return self._vehicle_with(vins[-1], call)
        return _vehicle([call], readings_of(call))

    def alert_of(self, call: CallRecord) -> str | None:
        """Why the call waits for an operator: it is new, was missed, was left unattended, or is news on an incident."""
        if not call.is_waiting:
            return None
        if call.unattended and (call.taken_by or call.passed_to):
            return "unattended"
        if any(each.taken_by for each in self.calls):
            return "news"
        if call.ended is not None and not call.is_history:
            return "missed"
        return "new"

    def _vehicle_with(self, vin: str, asking: CallRecord) -> Vehicle:
        readings = [reading for reading in self._readings if reading.stored.vin == vin]
        ids = {asking.id, *(reading.call.id for reading in readings)}
        return _vehicle([call for call in self.calls if call.id in ids], readings)


@dataclass(frozen=True, slots=True)
class CallView:
    """A call within its incident."""

    call: CallRecord
    incident: Incident

    def as_of_msd(self, number: int) -> "CallView":
        """Without the call's later MSDs. They are counted from 1."""
        call = replace(self.call, msds=self.call.msds[:number])
        return CallView(call, Incident([call if each.id == call.id else each for each in self.incident.calls]))


def readings_of(call: CallRecord) -> list[Reading]:
    return [Reading(call, msd, values, call.received(msd)) for msd in call.msds if (values := msd.values)]


def _vehicle(calls: Sequence[CallRecord], readings: Sequence[Reading]) -> Vehicle:
    real = [reading for reading in readings if not reading.values["test_call"]]
    crash = next((reading for reading in real if reading.values["automatic"]), None)
    readings = real or readings
    positions = [position for reading in readings if (position := reading.position)]
    return Vehicle(calls, readings, crash, best_of_the_vehicle(positions), best_of_the_network(calls))
