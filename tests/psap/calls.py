"""Calls for the PSAP's tests, and what operators do to them."""

import time
from dataclasses import replace

from modem import decode_msd, encode_msd
from modem.msd.model import UNKNOWN_POSITION
from psap.incidents import events
from psap.incidents.events import Entry
from psap.incidents.objects import detailed_call_object
from tests.support import EXAMPLE, call_record

VOLKSWAGEN = "WVWZZZCDZRW123456"
RENAULT = "VF1RJA00X69123456"
NUMBER = "+447700900165"
START = 1.78e9
MANUAL = {"automatic": False}
TEST = {"test_call": True}
NO_POSITION = {"latitude_mas": UNKNOWN_POSITION, "longitude_mas": UNKNOWN_POSITION}


def msd_of(vin=VOLKSWAGEN, **changes):
    """A crash, unless `changes` say otherwise."""
    values = {"vin": vin, "test_call": False, "automatic": True, "timestamp": int(START), **changes}
    return encode_msd(replace(decode_msd(EXAMPLE), **values))


def ended_call(name, *payloads, started=START, **changes):
    return call_record(name, *payloads, started=started, ended=started + 9, **changes)


def write(store, call_id, event, operator="", at=None):
    store.append([Entry(call_id, at or time.time(), "test", event, operator)])


def add_note(store, call_id, text):
    write(store, call_id, events.NoteAdded(text), "Ana")


def shown(store, call_id):
    return detailed_call_object(store.view(call_id))


def refuse_writes(store, refuse=True):
    trigger = "CREATE TRIGGER no_room BEFORE INSERT ON journal BEGIN SELECT RAISE(ABORT, 'disk is full'); END"
    store.database.execute(trigger if refuse else "DROP TRIGGER no_room")
