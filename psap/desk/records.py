"""The desk's way to the journal: what it reads, and what operators write."""

import contextlib
import hashlib
import threading
from collections.abc import Callable
from typing import TypeVar

from modem.errors import EcallError
from psap.incidents import events
from psap.incidents.actions import Changes
from psap.incidents.events import Entry
from psap.incidents.incident import CallView
from psap.service import PsapService
from psap.store.database import Store, reading_without_a_store
from psap.store.reader import Reader
from psap.store.schema import StoreError

Result = TypeVar("Result")


class NoSuchCallError(EcallError):
    """It never was, or retention has removed it."""


class Records:
    """Its methods may wait for the disk, so call them from a worker thread."""

    def __init__(self, service: PsapService) -> None:
        self.read_problem: str | None = None
        """Of the latest read."""
        self._service = service
        self._journal = service.journal
        self._per_thread = threading.local()
        self._deciding = threading.Lock()

    def read(self, question: Callable[[Reader], Result]) -> Result:
        """If the store cannot be read, the calls that are up or unsaved are still shown, under an alarm."""
        unsaved = self._journal.unsaved()
        try:
            with self._store.reading(unsaved) as reader:
                answer = question(reader)
        except StoreError as error:
            self.read_problem = f"stored calls cannot be shown: {error}"
            in_memory = self._journal.in_memory()
            if not in_memory:
                raise
            with reading_without_a_store(in_memory) as reader:
                return question(reader)
        self.read_problem = None
        return answer

    def check_readable(self) -> None:
        with contextlib.suppress(StoreError):
            self.read(lambda reader: reader.waiting(1))

    def view(self, call_id: str) -> CallView:
        view = self.read(lambda reader: reader.view(call_id))
        if view is None:
            raise NoSuchCallError("there is no such call")
        return view

    def act(self, call_id: str, operator: str, decide: Callable[[CallView], Changes], key: str = "") -> list[Entry]:
        """One operator at a time, so that two cannot both take a call. A note counts once for each `key`."""
        with self._deciding:
            now = self._service.context.wall_clock()
            entries = []
            for changed_id, event in decide(self.view(call_id)):
                entry_id = events.new_entry_id()
                if key and isinstance(event, events.NoteAdded):
                    digest = hashlib.sha256(ascii((key, operator, event)).encode()).digest()
                    entry_id = int.from_bytes(digest[:7])
                entries.append(Entry(changed_id, now, self._journal.node, event, operator, entry_id))
            self._journal.add(*entries)
        return entries

    @property
    def _store(self) -> Store:
        if not hasattr(self._per_thread, "store"):
            self._per_thread.store = Store(self._service.config.data, create=False)
        store: Store = self._per_thread.store
        return store
