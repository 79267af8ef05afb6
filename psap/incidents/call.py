"""A call as a value, and how its entries in the journal make it."""

import enum
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from modem.telephone.interface import Attachment, AudioQuality, Located
from modem.telephone.location import Cell, Location
from psap.incidents import events
from psap.incidents.events import UNNAMED_OPERATOR, Entry
from psap.incidents.msd import StoredMsd
from psap.incidents.times import moment

# For each call. Of locations the newest are kept, and of attachments the first.
MAX_LOCATIONS = 20
MAX_ATTACHMENTS = 32
UNDER_WAY = "under way"
DONE = "done"
FAILED = "failed"


class Link(enum.IntEnum):
    """What ties a call to another, beyond its VIN and number."""

    NONE = 0
    CALL_BACK = 1
    JOINED = 2
    SPLIT = 3


@dataclass(frozen=True)
class Wording:
    text: str
    time: float
    operator: str


@dataclass(frozen=True)
class Note:
    """Its wordings are oldest first, and the last one holds."""

    wordings: tuple[Wording, ...]
    id: int = 0
    """Its first entry's."""


@dataclass(frozen=True)
class Order:
    """What an operator asked for, and how that ended."""

    id: str
    name: str
    time: float
    operator: str
    state: str = UNDER_WAY
    result: str = ""
    node: str = ""
    """The one that carries it out."""


@dataclass(frozen=True)
class Action:
    """An operator took, marked, joined or split the call."""

    name: str
    time: float
    operator: str


@dataclass(frozen=True)
class Conflict:
    """Operators on two nodes took the call, each before their node knew of the other."""

    loser: str
    winner: str
    entry_id: int


@dataclass(slots=True)
class CallRecord:
    """Only `call_from` changes one."""

    id: str
    started: float
    source: str
    line: str
    tables: str
    caller: str = ""
    recording: str | None = None
    ended: float | None = None
    end_reason: str = ""
    msds: tuple[StoredMsd, ...] = ()
    events: tuple[tuple[float, str, str], ...] = ()
    """The timeline: seconds from the start, name, text. Lists leave it out."""
    node: str = ""
    return_address: str = ""
    """What a call-back dials, where that is not `caller`."""
    number_is_shared: bool = False
    link: Link = Link.NONE
    linked_to: str = ""
    heard_sync: bool = False
    transfer_failed: bool = False
    locations: tuple[tuple[float, Location], ...] = ()
    """Each after the time at which it came."""
    location_references: tuple[str, ...] = ()
    cell: Cell | None = None
    attachments: tuple[Attachment, ...] = ()
    audio: AudioQuality | None = None
    estimate: dict[str, Any] | None = None
    estimated_at: float = 0.0
    taken_by: str | None = None
    has_news: bool = False
    """Data has come that whoever took the call has not seen."""
    unattended: str | None = None
    """Why nobody hears the caller any more, until an operator has seen that."""
    is_cut_off: bool = False
    conflicts: tuple[Conflict, ...] = ()
    """Since it was last taken or handled."""
    passed_to: str | None = None
    """The telephone that last answered for it."""
    cleared_because: str | None = None
    """Why it needed no operator."""
    handled: bool = False
    notes: tuple[Note, ...] = ()
    orders: tuple[Order, ...] = ()
    actions: tuple[Action, ...] = ()
    recovered: bool = False
    is_stand_in: bool = False
    unreadable_entries: int = 0

    @property
    def is_history(self) -> bool:
        """Nobody is waiting at the other end of it."""
        return self.source == "file" or self.recovered

    @property
    def is_waiting(self) -> bool:
        """For an operator."""
        is_cared_for = self.taken_by or self.passed_to or self.cleared_because
        return not is_cared_for or self.has_news or self.unattended is not None

    @property
    def sync_without_crc(self) -> bool:
        """A modem was heard, and gave no MSD. While it is still being heard, that is no news."""
        return self.heard_sync and not self.msds and (self.transfer_failed or self.ended is not None)

    def received(self, msd: StoredMsd) -> float:
        return self.started + msd.at_s if msd.received is None else msd.received


def new_call_id(started: float) -> str:
    """Made without the database, which may be out of order when a call comes."""
    return f"{moment(started):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}"


def call_from(entries: Iterable[Entry]) -> CallRecord | None:
    """From one call's entries, in the order in which they were written. None if it never began."""
    call = None
    steps: list[tuple[float, str, str]] = []
    seen = set()
    for entry in entries:
        event = entry.event
        if entry.id in seen:
            continue
        seen.add(entry.id)
        if isinstance(event, events.CallBegan):
            if call is None or (call.is_stand_in and not event.is_stand_in):
                call = _begun(entry, event)
                steps.clear()
        elif isinstance(event, events.Step):
            steps.append((event.at_s, event.name, event.text))
        elif call and entry.operator:
            _apply_operators_event(call, entry)
        elif call:
            _apply_lines_event(call, entry)
    if call and steps:
        call.events = tuple(steps)
    return call


def _begun(entry: Entry, began: events.CallBegan) -> CallRecord:
    call = CallRecord(entry.call, entry.time, began.source, began.line, began.tables, began.caller, began.recording)
    call.node = entry.node
    call.return_address = began.return_address
    call.is_stand_in = began.is_stand_in
    call.recovered = began.is_stand_in
    if began.calls_back:
        call.link = Link.CALL_BACK
        call.linked_to = began.calls_back
    return call


def _apply_lines_event(call: CallRecord, entry: Entry) -> None:
    match entry.event:
        case events.MsdAdded(msd=msd, requested=requested):
            call.msds += (msd if msd.received is not None else replace(msd, received=entry.time),)
            if call.taken_by is not None and not requested:
                call.has_news = True
            _reopen_if_cleared(call)
        case events.CallEnded(reason=reason):
            _take_back_a_cut_off(call)
            call.ended = max(entry.time, call.started)
            call.end_reason = reason
        case events.CutOff(reason=reason):
            _cut_off(call, reason, entry.time)
        case events.StillUp():
            _take_back_a_cut_off(call)
        case events.SyncFound():
            call.heard_sync = True
        case events.TransferFailed():
            call.transfer_failed = True
        case events.CallerIdentified(caller=caller):
            call.caller = caller
        case events.NumberIsShared():
            call.number_is_shared = True
        case Located() as located:
            _add_locations(call, located, entry.time)
        case Attachment() as attachment:
            if attachment not in call.attachments and len(call.attachments) < MAX_ATTACHMENTS:
                call.attachments += (attachment,)
        case AudioQuality() as quality:
            call.audio = quality
        case events.EstimateAdded(estimate=estimate):
            call.estimate = estimate
            call.estimated_at = entry.time
        case events.OrderEnded() as ended:
            call.orders = tuple(_ended(order, ended) for order in call.orders)
        case events.Unattended(why=why):
            call.unattended = why
            _reopen_if_cleared(call)
        case events.Attended(phone=phone):
            call.unattended = None
            call.passed_to = phone or call.passed_to
        case events.ClearedAutomatically(why=why):
            call.cleared_because = why
            call.handled = True
        case events.Recovered():
            call.recovered = True
        case _:
            call.unreadable_entries += 1


def _cut_off(call: CallRecord, reason: str, time: float) -> None:
    if call.ended is not None:
        return
    call.is_cut_off = True
    call.ended = max(time, call.started)
    call.end_reason = reason
    call.unattended = f"node {call.node} stopped; call back"


def _take_back_a_cut_off(call: CallRecord) -> None:
    if call.is_cut_off:
        call.is_cut_off = False
        call.ended = None
        call.end_reason = ""
        call.unattended = None


def _reopen_if_cleared(call: CallRecord) -> None:
    if call.cleared_because:
        call.cleared_because = None
        call.handled = False


def _apply_operators_event(call: CallRecord, entry: Entry) -> None:
    action = None
    match entry.event:
        case events.Taken(seen_taker=seen) if seen is not None and call.taken_by not in (None, entry.operator, seen):
            action = f"took the call on node {entry.node}, but {call.taken_by} was first"
            call.conflicts += (Conflict(entry.operator, str(call.taken_by), entry.id),)
        case events.Taken(seen_msds=seen_msds):
            action = "saw the news" if call.taken_by == entry.operator and call.has_news else "took the call"
            call.taken_by = entry.operator
            _note_as_seen(call, seen_msds)
        case events.HandledSet(handled=handled, seen_msds=seen_msds):
            action = "marked it as handled" if handled else "reopened it"
            call.handled = handled
            call.taken_by = call.taken_by or entry.operator
            if handled:
                _note_as_seen(call, seen_msds)
        case events.NoteAdded() as note:
            _add_note(call, note, entry)
        case events.OrderGiven(order_id=order_id, name=name):
            call.orders += (Order(order_id, name, entry.time, entry.operator, node=entry.node),)
        case events.Joined(to=to):
            action = "joined it to the incident"
            call.link = Link.JOINED
            call.linked_to = to
        case events.Split():
            action = "split the incident"
            call.link = Link.SPLIT
            call.linked_to = ""
        case _:
            call.unreadable_entries += 1
    # A store from before operators had names does not say when a call was taken or marked.
    if action and (entry.operator != UNNAMED_OPERATOR or entry.time != call.started):
        call.actions += (Action(action, entry.time, entry.operator),)


def _note_as_seen(call: CallRecord, seen_msds: int | None) -> None:
    call.has_news = seen_msds is not None and seen_msds < len(call.msds)
    call.unattended = None
    call.conflicts = ()


def _add_locations(call: CallRecord, located: Located, time: float) -> None:
    earlier = [(when, location) for when, location in call.locations if location not in located.locations]
    call.locations = (*earlier, *((time, location) for location in located.locations))[-MAX_LOCATIONS:]
    references = dict.fromkeys((*call.location_references, *located.references))
    call.location_references = tuple(references)[-MAX_LOCATIONS:]
    call.cell = located.cell or call.cell


def _add_note(call: CallRecord, added: events.NoteAdded, entry: Entry) -> None:
    wording = Wording(added.text, entry.time, entry.operator)
    notes = list(call.notes)
    corrects = added.corrects
    if added.corrects_id is not None:
        corrects = next((place for place, note in enumerate(notes) if note.id == added.corrects_id), None)
    if corrects is not None and 0 <= corrects < len(notes):
        notes[corrects] = replace(notes[corrects], wordings=(*notes[corrects].wordings, wording))
    else:
        notes.append(Note((wording,), entry.id))
    call.notes = tuple(notes)


def _ended(order: Order, ended: events.OrderEnded) -> Order:
    if order.id != ended.order_id:
        return order
    return replace(order, state=DONE if ended.done else FAILED, result=ended.result)
