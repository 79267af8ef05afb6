"""Writes what happens in one call to the journal, and its sound to a file."""

from modem.audio.files.recorder import Recording
from modem.msd.codec import decode_msd, is_whole_msd, without_padding
from modem.telephone.interface import Attachment, AudioQuality, Located
from modem.telephone.location import Location, location_of
from psap.incidents import events
from psap.incidents.call import MAX_ATTACHMENTS, new_call_id
from psap.incidents.events import Entry, Event
from psap.incidents.msd import StoredMsd
from psap.incidents.urgency import Kind, kind_of_msd, most_urgent
from psap.lines.context import LineContext
from psap.store.schema import RECORDINGS

# For each call, so that no caller can fill the disk.
MAX_STEPS = 1000
MAX_LOCATION_UPDATES = 200
MAX_AUDIO_REPORTS = 20


class LiveCall:
    """Its times are counted on from its start by the monotonic clock, so a wall clock that steps cannot upset them."""

    def __init__(self, context: LineContext, now: float, lead_s: float) -> None:
        """It began `lead_s` before `now`. Nothing is written until `begin`."""
        self._started = context.wall_clock() - lead_s
        self.id = new_call_id(self._started)
        self.caller = ""
        self.msds: list[StoredMsd] = []
        self.recording = Recording(context.recorder, context.config.data / RECORDINGS / f"{self.id}.wav")
        self._context = context
        self._began_at = now - lead_s
        self._latest_msd: Entry | None = None
        self._steps = 0
        self._location_updates = 0
        self._audio_reports = 0
        self._unwritten_audio: AudioQuality | None = None
        self._attachments: set[Attachment] = set()
        self._network_location: Location | None = None
        self._heard_sync = False
        self._transfer_failed = False

    @property
    def msds_are_stored(self) -> bool:
        return self._latest_msd is None or self._context.journal.is_saved(self._latest_msd)

    @property
    def kind(self) -> Kind:
        return most_urgent(map(kind_of_msd, self.msds))

    @property
    def is_test(self) -> bool:
        return self.kind is Kind.TEST

    @property
    def latest_readable_msd(self) -> bytes | None:
        """Without the zeros that fill an in-band one up."""
        payload = next((msd.payload for msd in reversed(self.msds) if is_whole_msd(msd.payload)), None)
        return without_padding(payload) if payload else None

    @property
    def location(self) -> Location | None:
        """The latest that the vehicle trusts, or else the network's."""
        for msd in reversed(self.msds):
            own = location_of(decode_msd(msd.payload)) if is_whole_msd(msd.payload) else None
            if own:
                return own
        return self._network_location

    def begin(self, source: str, line: str, caller: str, return_address: str, calls_back: str, operator: str) -> None:
        """A call-back is taken from the start, by the operator who ordered it."""
        self.caller = caller
        label = self._context.tables.label
        began = events.CallBegan(source, line, label, caller, return_address, f"{self.id}.wav", calls_back)
        entries = [self._entry(began, self._began_at), *self._sharing(self._began_at)]
        if operator:
            entries.append(self._entry(events.Taken(), self._began_at, operator))
        self._context.journal.add(*entries)
        self._context.counters.count(entries[0])

    def identify(self, caller: str, now: float) -> None:
        self.caller = caller
        self._context.journal.add(self._entry(events.CallerIdentified(caller), now), *self._sharing(now))

    def add_step(self, at_s: float, name: str, text: str, now: float) -> None:
        if self._steps < MAX_STEPS:
            self._steps += 1
            self.write(events.Step(at_s, name, text), now)

    def add_msd(self, msd: StoredMsd, requested: bool, now: float) -> None:
        if not self.msds:
            self._context.counters.count_first_msd(now - self._began_at)
        self.msds.append(msd)
        self._latest_msd = self.write(events.MsdAdded(msd, requested), now)

    def add_network_data(self, data: Located | Attachment | AudioQuality, now: float) -> None:
        match data:
            case Located() if self._location_updates < MAX_LOCATION_UPDATES:
                self._location_updates += 1
                places = [each for each in data.locations if each.latitude_deg is not None]
                self._network_location = places[-1] if places else self._network_location
                self.write(data, now)
            case Attachment() if data not in self._attachments and len(self._attachments) < MAX_ATTACHMENTS:
                self._attachments.add(data)
                self.write(data, now)
            case AudioQuality() if self._audio_reports < MAX_AUDIO_REPORTS:
                self._audio_reports += 1
                self.write(data, now)
            case AudioQuality():
                self._unwritten_audio = data

    def note_sync(self, now: float) -> None:
        if not (self._heard_sync or self.msds):
            self._heard_sync = True
            self.write(events.SyncFound(), now)

    def note_failed_transfer(self, now: float) -> None:
        if self._heard_sync and not (self._transfer_failed or self.msds):
            self._transfer_failed = True
            self.write(events.TransferFailed(), now)

    def end(self, reason: str, now: float) -> None:
        if self._unwritten_audio:
            self.write(self._unwritten_audio, now)
        self.write(events.CallEnded(reason), now)
        self.recording.close()

    def write(self, event: Event, now: float) -> Entry:
        entry = self._entry(event, now)
        self._context.journal.add(entry)
        self._context.counters.count(entry)
        return entry

    def _sharing(self, now: float) -> list[Entry]:
        if self._context.config.is_shared_number(self.caller):
            return [self._entry(events.NumberIsShared(), now)]
        return []

    def _entry(self, event: Event, now: float, operator: str = "") -> Entry:
        return Entry(self.id, self._started + (now - self._began_at), self._context.journal.node, event, operator)
