"""Copies recordings and overdue webhook messages to the centre, and takes over the messages of nodes that died."""

import threading
from collections.abc import Callable, Sequence

from modem.errors import EcallError
from psap.centre.messenger import Messenger
from psap.centre.worker import Worker
from psap.store.database import Store
from psap.store.journal import Journal
from psap.store.shared.connection import Address, Connection
from psap.store.shared.nodes import DEAD_AFTER_S
from psap.store.shared.outbox import SharedOutbox
from psap.store.shared.recordings import Uploader
from psap.store.shared.replica import Replica

ROUND_S = 1.0
BUSY_ROUND_S = 0.05


class Archivist(Worker):
    """It has a connection of its own, so that no call's news waits behind a recording."""

    def __init__(
        self,
        address: Address,
        journal: Journal,
        messenger: Messenger,
        webhook_urls: Sequence[str],
        on_error: Callable[[Exception], None],
    ) -> None:
        super().__init__("archivist", address, on_error)
        self.has_tried = threading.Event()
        self._messenger = messenger
        self._urls = list(dict.fromkeys(webhook_urls))
        self._replica = Replica(Store(journal.store.folder, node=journal.node), journal.writing)
        self._outbox_store = Store(journal.store.folder, node=journal.node)
        """Unlike a replica's, its writes outlive a power cut."""

    def note_failure(self, failure: EcallError) -> None:
        super().note_failure(failure)
        self.has_tried.set()

    def work(self, connection: Connection) -> None:
        uploader = Uploader(self._replica, connection)
        outboxes = [SharedOutbox(self._outbox_store, connection, url) for url in self._urls]
        while self._messenger.connected_at is not None:
            is_last_round = self.stopping.is_set()
            dead = [peer.name for peer in self._messenger.peers if not peer.is_alive]
            for outbox in outboxes:
                outbox.copy()
                if dead and self._messenger.connected_s > DEAD_AFTER_S and not is_last_round:
                    outbox.take_over(dead)
            self.has_tried.set()
            has_more = self._replica.store.is_shared and uploader.send_more()
            self.failure = None
            if is_last_round and not has_more:
                return
            self.stopping.wait(BUSY_ROUND_S if has_more else ROUND_S)
