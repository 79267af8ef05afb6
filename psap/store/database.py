"""The call store: one SQLite file beside a folder of recordings. Each thread opens its own Store."""

import contextlib
import os
import socket
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from modem.errors import EcallError
from modem.host.files import private_folder
from psap.incidents import events
from psap.incidents.call import UNDER_WAY, CallRecord, call_from
from psap.incidents.events import Entry
from psap.incidents.filing import entries_for
from psap.incidents.incident import CallView
from psap.incidents.search import Filter
from psap.incidents.times import is_possible
from psap.store.connection import connect, migrated, open_to_read, open_to_write
from psap.store.messages import Subscriptions, posts_for
from psap.store.outbox import Outbox
from psap.store.reader import Reader
from psap.store.schema import DATABASE_NAME, RECORDINGS, StoreError, is_damage
from psap.store.tables import Tables
from psap.store.turns import in_turns

PAGE_CALLS = 500
CALLS_PER_TURN = 100


class ImpossibleTimeError(EcallError):
    """A call that cannot be filed, because of its date."""


def default_node() -> str:
    return socket.gethostname() or "localhost"


def check_time(call: CallRecord) -> None:
    for seconds in (call.started, call.ended or call.started):
        if not is_possible(seconds):
            year = 1970 + seconds / (365.2425 * 86400)
            raise ImpossibleTimeError(f"a call is dated in the year {year // 1:.0f}, so it is not filed")


class Store:
    """Its methods raise StoreError."""

    def __init__(self, folder: Path, create: bool = True, read_only: bool = False, node: str | None = None) -> None:
        self.folder = folder
        self.recordings = folder / RECORDINGS
        self.node = node or default_node()
        path = folder / DATABASE_NAME
        if not os.path.exists(path):
            if read_only or not create:
                raise StoreError(f"{folder} holds no call store; name the folder that `ecall psap run` uses")
            private_folder(folder)
            path.touch(0o600)  # SQLite gives its other files the same mode
        if not read_only:
            private_folder(self.recordings)
        with self.explained():
            self.database = open_to_read(path, self.node) if read_only else open_to_write(path, self.node)
            """Only for this package."""
        self._file_id = _file_id(path)
        self._tables = Tables(self.database)

    def close(self) -> None:
        self.database.close()

    @property
    def is_shared(self) -> bool:
        """It is a node's, and has that centre's calls."""
        with self.explained():
            return bool(self.database.execute("SELECT 1 FROM sqlite_master WHERE name = 'membership'").fetchone())

    def check_stands_alone(self) -> None:
        if self.is_shared:
            raise StoreError(f"the call store in {self.folder} belongs to a centre; give that centre's --database")

    @contextlib.contextmanager
    def reading(self, unsaved: Sequence[Entry] = ()) -> Iterator[Reader]:
        with self.looking() as tables:
            yield Reader(tables, unsaved)

    @contextlib.contextmanager
    def looking(self) -> Iterator[Tables]:
        """As they are at one moment."""
        with self.explained(), self.database:
            self.database.execute("BEGIN")
            yield self._tables

    def view(self, call_id: str) -> CallView | None:
        with self.reading() as reader:
            return reader.view(call_id)

    def call(self, call_id: str) -> CallRecord | None:
        """With its timeline."""
        with self.explained():
            return call_from(self._tables.entries([call_id], with_steps=True)[call_id])

    def every_view(self, wanted: Filter) -> Iterator[CallView]:
        """Newest first, without their timelines."""
        while True:
            with self.reading() as reader:
                page = reader.newest(wanted, PAGE_CALLS)
            if not page:
                return
            yield from page
            wanted = replace(wanted, before=page[-1].call.id)

    def every_call(self, wanted: Filter) -> Iterator[CallRecord]:
        return (view.call for view in self.every_view(wanted))

    def append(self, entries: Sequence[Entry], webhooks: Subscriptions | None = None) -> None:
        """On disk when this returns, together with their webhook messages."""
        with self.transaction():
            self._check_file()
            self._tables.append(entries)
            self._post(entries, webhooks)

    def save(self, calls: Iterable[CallRecord], only_new: bool = False) -> None:
        """Files calls that are over. Saving twice changes nothing. It writes in turns, so live calls get theirs."""
        for turn in in_turns(calls, CALLS_PER_TURN):
            for call in turn:
                check_time(call)
            with self.transaction():
                stored = self._tables.entries([call.id for call in turn], with_steps=True)
                entries = []
                for call in turn:
                    known = call_from(stored[call.id])
                    if known is None or not only_new:
                        entries += entries_for(call, known, self.node)
                self._tables.append(entries)

    def restore(
        self, entries: Sequence[Entry], filed: dict[str, float] | None = None, webhooks: Subscriptions | None = None
    ) -> None:
        """Appends those that are not there already."""
        with self.transaction():
            stored = self._tables.entries(list({entry.call for entry in entries}), with_steps=True)
            known = {(entry.call, entry.id) for each in stored.values() for entry in each}
            new = [entry for entry in entries if (entry.call, entry.id) not in known]
            self._tables.append(new, filed)
            self._post(new, webhooks)

    def close_interrupted(self, webhooks: Subscriptions | None = None) -> None:
        """Ends the calls and orders that a killed service left open."""
        with self.explained():
            rows = self._tables.index.open()
        calls = filter(None, (self.call(row.id) for row in rows))
        self.append([entry for call in calls for entry in interruption_of(call, self.node)], webhooks)

    def open_calls(self) -> list[CallRecord]:
        """Those that are up, or have an order under way. Without their timelines."""
        with self.explained():
            entries = self._tables.entries([row.id for row in self._tables.index.open()])
        return list(filter(None, map(call_from, entries.values())))

    def check_writable(self) -> None:
        """By writing."""
        self._check_file()
        self.set_mark("written", time.time())

    def mark(self, name: str) -> float | None:
        with self.explained():
            row = self.database.execute("SELECT time FROM marks WHERE name = ?", [name]).fetchone()
        return float(row[0]) if row else None

    def set_mark(self, name: str, seconds: float) -> None:
        with self.transaction():
            self.database.execute("INSERT OR REPLACE INTO marks VALUES (?, ?)", [name, seconds])

    def outbox(self, url: str) -> Outbox:
        return Outbox(self.database, url, self.explained)

    def recording_names(self) -> set[str]:
        with self.explained():
            return {name for (name,) in self.database.execute("SELECT recording FROM calls") if name}

    def recording_path(self, name: str) -> Path:
        return self.recordings / Path(name).name

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Tables]:
        with self.explained(), self.database:
            self.database.execute("BEGIN IMMEDIATE")
            yield self._tables

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            advice = "; see ecall psap recover" if is_damage(error) else ""
            raise StoreError(f"the call store in {self.folder} cannot be used: {error}{advice}") from None

    def _check_file(self) -> None:
        """A file that was deleted or replaced still takes writes, but nobody will ever read them."""
        if _file_id(self.folder / DATABASE_NAME) != self._file_id:
            raise StoreError(f"the call store in {self.folder} has been removed or replaced; restart the PSAP")

    def _post(self, entries: Sequence[Entry], webhooks: Subscriptions | None) -> None:
        if webhooks:
            for url, key, body in posts_for(entries, webhooks, Reader(self._tables)):
                self.outbox(url).add(key, body, time.time())


@contextlib.contextmanager
def reading_without_a_store(unsaved: Sequence[Entry]) -> Iterator[Reader]:
    """For when the store cannot even be read."""
    with contextlib.closing(migrated(connect(":memory:"), Path(), "")) as database:
        yield Reader(Tables(database), unsaved)


def interruption_of(call: CallRecord, node: str) -> list[Entry]:
    """Ends whatever of it is still under way, at its last sign of life."""
    last_s = max((at_s for at_s, _, _ in call.events), default=0.0)
    ending: list[events.Event] = []
    for order in call.orders:
        if order.state == UNDER_WAY:
            ending.append(events.OrderEnded(order.id, done=False, result="the PSAP stopped"))
    if call.ended is None:
        ending.append(events.CallEnded("interrupted"))
    return [Entry(call.id, call.started + last_s, node, event) for event in ending]


def _file_id(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
