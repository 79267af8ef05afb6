"""Finds where one call ends and the next begins in a long recording, from the receiver's events."""

from dataclasses import dataclass, field

from modem.errors import MsdError
from modem.link.events import Event, MessageHeard, MsdReceived, SyncHeard
from modem.msd.codec import decode_msd
from modem.phy.waveforms import SAMPLE_RATE_HZ, Message

MAX_EVENTS = 2000
# A signal has begun at most this long before we name it.
LEAD_SAMPLES = SAMPLE_RATE_HZ // 2
LONGEST_PAUSE_SAMPLES = 60 * SAMPLE_RATE_HZ
# A vehicle sends SEND only as its call begins, so one that follows such a pause is another call's.
PAUSE_BEFORE_SEND_SAMPLES = 5 * SAMPLE_RATE_HZ


@dataclass
class Part:
    """One call's stretch of the recording."""

    first_sample: int
    end_sample: int | None = None
    events: list[Event] = field(default_factory=list)
    msds: list[MsdReceived] = field(default_factory=list)


class Splitter:
    """A new call has another VIN, or opens with SEND. That is known only once its MSD is in. Calls may overlap."""

    def __init__(self) -> None:
        self.parts = [Part(0)]
        self._current = self.parts[0]
        self._by_vin: dict[str | None, Part] = {}
        self._opening: list[Event] = []

    def take(self, event: Event) -> None:
        if _is_send(event):
            self._close_failed_call(event.at_sample)
        if isinstance(event, MsdReceived):
            self._take_msd(event)
            return
        asks = isinstance(event, MessageHeard) and event.message in (Message.SEND, Message.START) and event.reliable
        opens = self._current.msds and (self._opening or asks or isinstance(event, SyncHeard))
        events = self._opening if opens else self._current.events
        if len(events) < MAX_EVENTS:
            events.append(event)

    def finish(self) -> list[Part]:
        self._settle_opening()
        return self.parts

    def _take_msd(self, event: MsdReceived) -> None:
        part = self._current
        vin = _vin_in(event.payload)
        began = _lead(min([event.start_sample, *(each.at_sample for each in self._opening)]))
        same_vehicle = None if any(map(_is_send, self._opening)) else self._by_vin.get(vin)
        if part.msds and same_vehicle is not part:
            part.end_sample = max(began, part.events[-1].at_sample)
            if same_vehicle and event.at_sample - (same_vehicle.end_sample or 0) <= LONGEST_PAUSE_SAMPLES:
                part = same_vehicle
                part.end_sample = None
            else:
                part = Part(began)
                self.parts.append(part)
        self._current = part
        self._by_vin[vin] = part
        part.events += [*self._opening, event]
        part.msds.append(event)
        self._opening = []

    def _close_failed_call(self, send_sample: int) -> None:
        """What has gone by since the last MSD is no part of the call that this SEND begins."""
        pending = self._pending
        times = [*(each.at_sample for each in pending), send_sample]
        paused = max(
            (n for n in range(1, len(times)) if times[n] - times[n - 1] > PAUSE_BEFORE_SEND_SAMPLES), default=0
        )
        since = pending[paused:]  # the PSAP may have spoken first
        if not paused or any(map(_is_a_vehicle, since)):
            return
        del pending[paused:]
        self._settle_opening()
        if not self._current.msds and any(map(_is_a_vehicle, self._current.events)):
            self._begin(_lead(times[paused]))
        self._pending.extend(since)

    @property
    def _pending(self) -> list[Event]:
        return self._opening if self._current.msds else self._current.events

    def _settle_opening(self) -> None:
        """It led to no MSD. With a SEND it was a call of its own, and otherwise a request in the last one."""
        if any(map(_is_send, self._opening)):
            self._begin(_lead(self._opening[0].at_sample))
        self._current.events += self._opening
        self._opening = []

    def _begin(self, first_sample: int) -> None:
        self._current.end_sample = max(first_sample, self._current.events[-1].at_sample)
        self._current = Part(first_sample)
        self.parts.append(self._current)


def _lead(sample: int) -> int:
    return max(1, sample - LEAD_SAMPLES)


def _is_send(event: Event) -> bool:
    return isinstance(event, MessageHeard) and event.message is Message.SEND and event.reliable


def _is_a_vehicle(event: Event) -> bool:
    return _is_send(event) or isinstance(event, SyncHeard)


def _vin_in(payload: bytes) -> str | None:
    try:
        return decode_msd(payload).vin
    except MsdError:
        return None
