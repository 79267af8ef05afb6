"""Every write of a running PSAP goes through here: the lines' and the operators'.

An entry counts from the moment it is added. A thread of the journal's own puts it on disk, and keeps whatever the disk
refuses. Readers lay `unsaved` over the store, so nobody waits for the disk but an ACK.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from psap.incidents import events
from psap.incidents.events import Entry
from psap.store import rescue
from psap.store.damage import set_aside_if_damaged
from psap.store.database import Store
from psap.store.messages import Subscriptions
from psap.store.reserve import Reserve
from psap.store.schema import StoreError

STEPS_WAIT_S = 0.5
# Between two writes, so that a busy centre's urgent ones share a commit.
GATHER_S = 0.02
# With nothing to write, the disk is tried this often, so that its failure is known before the next call.
PROBE_S = 2.0
SLOW_WRITE_S = 2.0
# While the disk refuses them. Past the first limit steps are dropped, and past the second the oldest call.
MAX_UNSAVED_STEPS = 100_000
MAX_UNSAVED_ENTRIES = 200_000


class Journal:
    """Its methods may be called from any thread."""

    def __init__(self, folder: Path, node: str | None = None, webhooks: Subscriptions | None = None) -> None:
        set_aside_if_damaged(folder)
        self.store = Store(folder, node=node)
        """The writer's own."""
        self.node = self.store.node
        self.revision = 0
        """Grows with each entry but a step."""
        self.writing = threading.Lock()
        """For this process's other writers too. Waiting for SQLite's own lock would make an ACK late."""
        self.on_saved: Callable[[], None] | None = None
        self._webhooks = webhooks
        self._unsaved: dict[tuple[str, int], Entry] = {}
        self._live: dict[str, list[Entry]] = {}
        """The saved entries of calls that are up, less their steps, in case the store can no longer be read."""
        self._open_orders: set[str] = set()
        """Likewise saved."""
        self._changed = threading.Condition()
        self._urgent = threading.Event()
        self._reserve = Reserve(folder)
        self._failure: str | None = None
        self._dropped_calls = 0
        self._writing_since: float | None = None
        self._thread: threading.Thread | None = None
        self._closing = False
        self._take_over_from_the_last_run()

    @property
    def problem(self) -> str | None:
        if self._failure:
            lost = f"; the oldest {self._dropped_calls} are lost" if self._dropped_calls else ""
            return f"calls are NOT being stored, only shown: {self._failure}{lost}"
        writing_since = self._writing_since
        if writing_since is not None and time.monotonic() > writing_since + SLOW_WRITE_S:
            return "calls are NOT being stored, only shown: the disk is stalled, or another program holds the store"
        return self._reserve.problem

    def start(self) -> None:
        """Without this, nothing is written until `flush`."""
        self._thread = threading.Thread(target=self._keep_writing, name="journal", daemon=True)
        self._thread.start()

    def add(self, *entries: Entry) -> None:
        """They are written together."""
        with self._changed:
            for entry in entries:
                if not isinstance(entry.event, events.Step):
                    self._unsaved[entry.call, entry.id] = entry
                    self.revision += 1
                    self._urgent.set()
                elif len(self._unsaved) < MAX_UNSAVED_STEPS:
                    self._unsaved[entry.call, entry.id] = entry
            if len(self._unsaved) > MAX_UNSAVED_ENTRIES:
                self._drop_the_oldest_call()

    def note_news(self) -> None:
        """Another node's entries have come into the store."""
        with self._changed:
            self.revision += 1

    def is_saved(self, entry: Entry) -> bool:
        return (entry.call, entry.id) not in self._unsaved

    def wait_until_saved(self, entries: Sequence[Entry]) -> bool:
        """It gives up after a while, and at once if the disk is known to be failing."""
        with self._changed:
            self._changed.wait_for(lambda: self._failure or all(map(self.is_saved, entries)), SLOW_WRITE_S)
            return all(map(self.is_saved, entries))

    def unsaved(self) -> list[Entry]:
        """Ask for these before reading the store, or an entry could slip between the two."""
        with self._changed:
            return list(self._unsaved.values())

    def under_way(self) -> set[str]:
        """The ids of the calls and orders that this run has begun, and whose end is not on disk yet."""
        with self._changed:
            return {*self._live, *self._open_orders, *self._unsaved_ids()}

    def in_memory(self) -> list[Entry]:
        """All that can be shown without the store."""
        with self._changed:
            return [*(entry for entries in self._live.values() for entry in entries), *self._unsaved.values()]

    def flush(self, probe: bool = False) -> None:
        entries = self.unsaved()
        if not (entries or probe):
            return
        self._writing_since = time.monotonic()
        try:
            self._write(entries)
        except StoreError as error:
            self._failure = str(error)
        except Exception as error:  # a mistake of ours, with one call's entries, must not keep the others from the disk
            self._failure = f"an internal error ({type(error).__name__}: {error})"
            self._write_each_call(entries)
        else:
            self._failure = None
            self._reserve.hold()
        self._writing_since = None
        with self._changed:
            self._changed.notify_all()

    def close(self) -> None:
        """Raises StoreError, saying where they are, if any calls could not be stored."""
        self._closing = True
        self._urgent.set()
        if self._thread:
            self._thread.join()
        self.flush()
        self.store.close()
        unsaved = self.unsaved()
        if unsaved:
            self._reserve.give_up()
            raise StoreError(f"{self._failure}; {rescue.write(unsaved, self.store.folder)}")

    def _take_over_from_the_last_run(self) -> None:
        """On a full disk the PSAP still starts. It then answers calls, and raises its alarm."""
        try:
            for path in rescue.files_in(self.store.folder):
                self.store.restore(rescue.read(path), webhooks=self._webhooks)
                path.unlink()
            if not self.store.is_shared:  # there, other nodes' calls are open too
                self.store.close_interrupted(self._webhooks)
        except StoreError as error:
            self._failure = str(error)
        self._reserve.hold()

    def _write(self, entries: list[Entry]) -> None:
        try:
            self._write_once(entries)
        except StoreError:
            if not self._reserve.give_up_if_the_disk_is_full():
                raise
            self._write_once(entries)
        self._mark_as_saved(entries)
        if entries and self.on_saved:
            self.on_saved()

    def _write_once(self, entries: list[Entry]) -> None:
        with self.writing:
            if entries:
                self.store.append(entries, self._webhooks)
            else:
                self.store.check_writable()

    def _write_each_call(self, entries: list[Entry]) -> None:
        by_call = defaultdict(list)
        for entry in entries:
            by_call[entry.call].append(entry)
        for own_entries in by_call.values():
            try:
                self._write(own_entries)
            except Exception:  # they stay unsaved, and the alarm stands
                continue

    def _mark_as_saved(self, entries: list[Entry]) -> None:
        with self._changed:
            for entry in entries:
                self._unsaved.pop((entry.call, entry.id), None)
                if isinstance(entry.event, events.Step):
                    continue
                if isinstance(entry.event, events.OrderGiven):
                    self._open_orders.add(entry.event.order_id)
                elif isinstance(entry.event, events.OrderEnded):
                    self._open_orders.discard(entry.event.order_id)
                if isinstance(entry.event, events.CallBegan):
                    self._live[entry.call] = [entry]
                elif isinstance(entry.event, events.CallEnded):
                    self._live.pop(entry.call, None)
                elif entry.call in self._live:
                    self._live[entry.call].append(entry)

    def _unsaved_ids(self) -> Iterator[str]:
        for entry in self._unsaved.values():
            if isinstance(entry.event, events.CallBegan):
                yield entry.call
            elif isinstance(entry.event, events.OrderGiven):
                yield entry.event.order_id

    def _drop_the_oldest_call(self) -> None:
        """Only one that has ended, so that no line takes its MSD for saved."""
        ended = (entry.call for entry in self._unsaved.values() if isinstance(entry.event, events.CallEnded))
        oldest = next(ended, None)
        if oldest:
            self._unsaved = {key: entry for key, entry in self._unsaved.items() if entry.call != oldest}
            self._live.pop(oldest, None)
            self._dropped_calls += 1

    def _keep_writing(self) -> None:
        probe_at = 0.0
        while not self._closing:
            self._urgent.wait(STEPS_WAIT_S)
            self._urgent.clear()
            probe = time.monotonic() >= probe_at
            if probe:
                probe_at = time.monotonic() + PROBE_S
            self.flush(probe)
            time.sleep(GATHER_S)
