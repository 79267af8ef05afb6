"""Entries that the store refused until the PSAP had to stop. They wait in a file, which the next start takes in."""

import contextlib
import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from psap.incidents import events
from psap.incidents.events import Entry
from psap.store.encoding import decode, encode
from psap.store.schema import UNSAVED, StoreError

# Its first line. Each other line is a row of the journal, as a JSON list.
HEADER = {"format": "ecall-modem unsaved entries", "version": 1}


def write(entries: Sequence[Entry], folder: Path) -> str:
    """In the data folder, or else in the system's temporary one. Says what became of them."""
    text = "".join(json.dumps(line) + "\n" for line in (HEADER, *map(encode, entries)))
    what = f"the news of {len({entry.call for entry in entries})} calls is not in the store"
    path = _write_to(folder, text)
    if path:
        return f"{what}, but in {path}; the next start takes it in"
    path = _write_to(None, text)
    if path:
        return f"{what}, but in {path}; move that file into {folder}, and the next start takes it in"
    msds = [
        f"{each.call} {each.event.msd.payload.hex()}" for each in entries if isinstance(each.event, events.MsdAdded)
    ]
    return "\n".join([f"{what}, and is LOST. These were their MSDs:", *msds])


def files_in(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"{UNSAVED}*.jsonl"), key=lambda path: path.stat().st_mtime)


def read(path: Path) -> list[Entry]:
    """A line that is cut or garbled is passed over."""
    lines = []
    for line in path.read_bytes().splitlines():
        with contextlib.suppress(ValueError):
            lines.append(json.loads(line))
    if lines and lines[0] != HEADER:
        raise StoreError(f"{path} is not a file of unsaved entries of version 1; move it away")
    entries = [decode(tuple(row)) for row in lines[1:] if isinstance(row, list) and len(row) == 7]
    return [entry for entry in entries if not isinstance(entry.event, events.Unreadable)]


def _write_to(folder: Path | None, text: str) -> Path | None:
    try:
        descriptor, name = tempfile.mkstemp(".jsonl", UNSAVED, folder)
    except OSError:
        return None
    try:
        with os.fdopen(descriptor, "w") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
    except OSError:
        os.unlink(name)
        return None
    return Path(name)
