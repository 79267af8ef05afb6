"""What an operator may do to an incident. Each function gives the events to write, each after its call's id."""

from modem.errors import EcallError
from psap.incidents import events
from psap.incidents.call import CallRecord, Link
from psap.incidents.events import Event
from psap.incidents.incident import CallView, Incident
from psap.incidents.joining import MAX_CALLS, mixes_test_and_real

MAX_NOTE_CHARACTERS = 4000
MAX_NOTES = 1000

Changes = list[tuple[str, Event]]


class ConflictError(EcallError):
    """The request is well formed, but does not fit how things stand."""


def take(view: CallView, operator: str, take_over: bool = False) -> Changes:
    """Whoever takes a call takes the others of its incident that wait, unless those are somebody else's."""
    call = view.call
    take_over = take_over or call.unattended is not None  # its operator has gone
    if call.taken_by not in (None, operator) and not take_over:
        raise ConflictError(f"{call.taken_by} has taken this call")
    changes: Changes = []
    for each in view.incident.calls:
        if each.taken_by in (None, operator):
            if each.is_waiting or each.conflicts:
                changes.append(_taken(each))
        elif take_over and each.taken_by == call.taken_by:
            changes.append(_taken(each))
    return changes


def take_if_free(view: CallView) -> Changes:
    """Whoever acts on a call that nobody has, has it. That does not say that they have seen any other."""
    return [_taken(view.call)] if view.call.taken_by is None else []


def take_to_talk(view: CallView, was_left: bool) -> Changes:
    """Whoever picks up a caller who was left alone has the call from then on."""
    return [_taken(view.call)] if was_left else take_if_free(view)


def _taken(call: CallRecord) -> tuple[str, Event]:
    return call.id, events.Taken(call.taken_by or "", len(call.msds))


def add_note(view: CallView, text: object, corrects: object) -> Changes:
    if not isinstance(text, str) or not 0 < len(text.strip()) <= MAX_NOTE_CHARACTERS:
        raise EcallError(f"a note needs a text of 1 to {MAX_NOTE_CHARACTERS} characters")
    if corrects is not None and type(corrects) is not int:
        raise EcallError("corrects must be a note's place in the list, from 0")
    if corrects is not None and not 0 <= corrects < len(view.call.notes):
        raise EcallError("the call has no such note to correct")
    if sum(len(note.wordings) for note in view.call.notes) >= MAX_NOTES:
        raise ConflictError(f"a call may have {MAX_NOTES} notes and corrections")
    whole_characters = text.strip().encode(errors="replace").decode()
    corrects_id = None if corrects is None else view.call.notes[corrects].id
    return [(view.call.id, events.NoteAdded(whole_characters, corrects, corrects_id))]


def set_handled(incident: Incident, handled: object, seen_revision: object = None) -> Changes:
    """With `seen_revision`, nothing is closed that the operator has not seen."""
    if not isinstance(handled, bool):
        raise EcallError("handled must be true or false")
    if handled and seen_revision is not None and seen_revision != incident.revision:
        raise ConflictError("news has just come on this incident; look at it first")
    changing = [call for call in incident.calls if call.handled != handled or (handled and call.is_waiting)]
    return [(call.id, events.HandledSet(handled, len(call.msds))) for call in changing]


def join(one: Incident, other: Incident) -> Changes:
    if one.id == other.id:
        return []
    if mixes_test_and_real(one.kind, other.kind):
        raise ConflictError("a test call cannot be joined to a real one")
    calls = sorted([*one.calls, *other.calls], key=lambda call: (call.started, call.id))
    if len(calls) > MAX_CALLS:
        raise ConflictError(f"an incident may have {MAX_CALLS} calls")
    return _tied(calls)


def split(view: CallView) -> Changes:
    """The call becomes an incident of its own. Its call-backs go with it."""
    leaving = [view.call]
    staying = []
    for call in view.incident.calls:
        if call.link is Link.CALL_BACK and call.linked_to in [each.id for each in leaving]:
            leaving.append(call)
        elif call.id != view.call.id:
            staying.append(call)
    if not staying:
        raise ConflictError("this incident has no other call to split it from")
    changes: Changes = []
    for calls in (leaving, staying):
        changes.append((calls[0].id, events.Split()))
        changes += _tied(calls)
    return changes


def _tied(calls: list[CallRecord]) -> Changes:
    """Makes one incident of calls that are oldest first. A call-back stays tied to the call that it called back."""
    ids = {call.id for call in calls}
    loose = [
        call for call in calls[1:] if not (call.link is Link.CALL_BACK and call.linked_to in ids and not call.msds)
    ]
    return [(call.id, events.Joined(calls[0].id)) for call in loose]
