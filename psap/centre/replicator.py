"""Copies the journal both ways, as soon as either side has news."""

import threading
import time
from collections.abc import Callable

from modem.errors import EcallError
from modem.host.reports import Report
from psap.centre.messenger import CLOCK_MARK, Messenger
from psap.centre.worker import Worker
from psap.store.database import Store
from psap.store.journal import Journal
from psap.store.shared import copying
from psap.store.shared.connection import Address, Connection
from psap.store.shared.journal import SharedJournal
from psap.store.shared.replica import Replica

# Other programs, such as an ingest, write to the store without telling us.
LOOK_S = 0.5
# Between two rounds, so that a busy centre's entries share one, and so that the lines get the store while we catch up.
GATHER_S = 0.03


class Replicator(Worker):
    """It works only while the messenger has the node's name."""

    def __init__(
        self,
        address: Address,
        journal: Journal,
        messenger: Messenger,
        log: Callable[[Report], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        super().__init__("replicator", address, on_error)
        self._journal = journal
        self._messenger = messenger
        self._log = log
        self._replica = Replica(Store(journal.store.folder, node=journal.node), journal.writing)
        self._news = threading.Event()
        self._progress = threading.Condition()
        self._caught_up_to = -1.0
        """When the latest round began that left nothing to copy."""
        self._saved_offset_s = messenger.clock_offset_s

    @property
    def behind_s(self) -> float:
        """How long it has been since it had everything, or since it has been able to try."""
        return min(time.monotonic() - self._caught_up_to, self._messenger.connected_s)

    @property
    def is_caught_up(self) -> bool:
        return self.failure is None and time.monotonic() - self._caught_up_to < 2 * LOOK_S

    def wake(self) -> None:
        self._news.set()

    def catch_up(self, patience_s: float) -> bool:
        """Waits until all that is saved is shared, and all that came before it is read. Not if the database is away."""
        asked_at = time.monotonic()
        self.wake()
        with self._progress:
            self._progress.wait_for(
                lambda: self._caught_up_to >= asked_at or self.failure or self._messenger.failure, patience_s
            )
            return self._caught_up_to >= asked_at

    def note_failure(self, failure: EcallError) -> None:
        with self._progress:
            super().note_failure(failure)
            self._progress.notify_all()

    def work(self, connection: Connection) -> None:
        if self._messenger.connected_at is None:
            return
        if copying.join(self._replica, connection, copying.centre_of(self._replica, connection)):
            self._log(Report("database_lost_entries", f"{connection.address} has lost entries; all are sent again"))
        self.failure = None
        shared = SharedJournal(connection)
        while not self.stopping.is_set() and self._messenger.connected_at is not None:
            self._news.clear()
            is_caught_up = self._copy(shared)
            time.sleep(GATHER_S)
            if is_caught_up:
                self._news.wait(LOOK_S)

    def _copy(self, shared: SharedJournal) -> bool:
        began = time.monotonic()
        offset_s = self._messenger.clock_offset_s
        if offset_s != self._saved_offset_s:  # for a start without the database
            self._replica.store.set_mark(CLOCK_MARK, offset_s)
            self._saved_offset_s = offset_s
        outcome = copying.exchange(self._replica, shared, offset_s)
        if outcome.has_news:
            self._journal.note_news()
        if outcome.is_caught_up:
            with self._progress:
                self._caught_up_to = began
                self._progress.notify_all()
        return outcome.is_caught_up
