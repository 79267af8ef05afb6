"""Brings back what it can: from a damaged database, then from the log, and then from the recordings.

It only adds to the journal, so it is safe beside a running PSAP. A call that is being filed meanwhile may look like a
lost one. It then gets a stand-in, which its true entries replace.
"""

import contextlib
import json
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from modem.errors import AudioError
from modem.fec.tables import CodeTables
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd
from psap.incidents.search import Filter
from psap.incidents.times import is_possible
from psap.ingest.redecode import redecode
from psap.store import damage
from psap.store.database import Store
from psap.store.salvage import salvage
from psap.store.schema import LOG_NAME

LogLine = dict[str, Any]


def recover(store: Store, tables: CodeTables) -> Counter[str]:
    """Counts of calls by where they came from, and of recordings that are unreadable. Twice does no harm."""
    counts = Counter(dict.fromkeys(("from_database", "from_log", "from_recordings", "unreadable_recordings"), 0))
    waiting = damage.unrecovered(store.folder)
    for aside in waiting:
        counts["from_database"] += salvage(aside, store)
    logged = _logged(store.folder)
    stand_ins = [_with_log(call, logged.get(call.id, [])) for call in _stand_ins(store, tables)]
    store.save(stand_ins, only_new=True)
    for call in stand_ins:
        filed = store.call(call.id)
        if filed and filed.is_stand_in:
            counts["from_log" if call.id in logged else "from_recordings"] += 1
    lacking = [call.id for call in store.every_call(Filter()) if call.recovered and not call.msds]
    for call_id in lacking:
        try:
            _find_msds(store, call_id, logged.get(call_id, []), tables)
        except AudioError:
            counts["unreadable_recordings"] += 1
    for aside in waiting:
        (aside / damage.RECOVERED).touch()
    return counts


def _find_msds(store: Store, call_id: str, lines: list[LogLine], tables: CodeTables) -> None:
    call = store.call(call_id)
    if call is None or not call.recovered or not is_possible(call.started):
        return
    call = _with_log(call, lines)
    if call.msds:
        store.save([call])
    elif call.recording:
        redecode(store, call, tables)


def _stand_ins(store: Store, tables: CodeTables) -> list[CallRecord]:
    """A call for each recording that has none. What retention has removed has no recording, and stays removed."""
    paths = sorted(store.recordings.glob("[!.]*.wav"))  # first, since a call is filed before its recording is made
    known = store.recording_names()
    calls = []
    for path in paths:
        if path.name not in known:
            with contextlib.suppress(FileNotFoundError):
                calls.append(_stand_in(path, tables))
    return calls


def _stand_in(recording: Path, tables: CodeTables) -> CallRecord:
    modified = recording.stat().st_mtime
    if not is_possible(modified):
        modified = 0.0
    call = CallRecord(recording.stem, modified, "file", "recovered", tables.label, recording=recording.name)
    with contextlib.suppress(ValueError):  # a live call's id begins with its time
        named = datetime.strptime(recording.stem[:15], "%Y%m%d-%H%M%S").replace(tzinfo=UTC).timestamp()
        if is_possible(named):
            call.started = named
            call.source = "line"
    call.ended = max(call.started, modified)
    call.end_reason = "recovered after damage to the store"
    call.is_stand_in = True
    return call


def _logged(folder: Path) -> dict[str, list[LogLine]]:
    lines = defaultdict(list)
    for path in sorted(folder.glob(f"{LOG_NAME}*"), reverse=True):
        for text in path.read_bytes().splitlines():
            try:
                line = json.loads(text)
            except ValueError:
                continue
            match line:
                case {"call": str(call_id), "time": float() | int(), "event": str(), "text": str()}:
                    lines[call_id].append(line)
    return lines


def _with_log(call: CallRecord, lines: list[LogLine]) -> CallRecord:
    """With whatever it lacks and the log has."""
    msds = []
    steps = []
    caller = call.caller
    for line in lines:
        at_s = float(max(0, line["time"] - lines[0]["time"]))
        steps.append((at_s, line["event"], line["text"]))
        caller = caller or str(line.get("caller") or "")
        if line["event"] == "msd_received":
            with contextlib.suppress(KeyError, ValueError, TypeError):
                msds.append(replace(StoredMsd.out_of_band(bytes.fromhex(line["hex"]), at_s), mode="logged"))
    return replace(call, caller=caller, msds=call.msds or tuple(msds), events=call.events or tuple(steps))
