"""Keeps this node known to the others, learns of them and of the centre's time, and carries messages both ways."""

import contextlib
import queue
import selectors
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

from modem.errors import EcallError
from psap.centre.worker import Worker
from psap.store.shared import copying, nodes
from psap.store.shared.connection import Address, Connection
from psap.store.shared.nodes import Message, Peer, Presence
from psap.store.shared.replica import Replica

BEAT_S = 0.25
# A measurement of the clock is good to half the time that it took. Smaller changes than this are not followed.
CLOCK_TOLERANCE_S = 0.1
CLOCK_MARK = "clock offset"


class NameTakenError(EcallError):
    """Another node that is running has our name."""


class Messenger(Worker):
    """Its attributes and `send` are for any thread. The callbacks run in its own, and must not wait."""

    def __init__(self, address: Address, replica: Replica, on_error: Callable[[Exception], None]) -> None:
        super().__init__("messenger", address, on_error)
        self.peers: list[Peer] = []
        self.connected_at: float | None = None
        self.has_tried = threading.Event()
        self.clock_offset_s = replica.store.mark(CLOCK_MARK) or 0.0
        self.leaves_for_good = False
        """Set before it stops, if the centre has all our entries."""
        self.describe: Callable[[], dict[str, Any]] = dict
        self.on_message: Callable[[Message], None] = lambda message: None
        self.on_news: Callable[[], None] = lambda: None
        self.on_beat: Callable[[], None] = lambda: None
        self._replica = replica
        self._presence = Presence(replica.store.node)
        self._outgoing: queue.SimpleQueue[tuple[str, Message]] = queue.SimpleQueue()
        self._waking, self._woken = socket.socketpair()
        self._waking.setblocking(False)

    @property
    def connected_s(self) -> float:
        connected_at = self.connected_at
        return 0.0 if connected_at is None else time.monotonic() - connected_at

    def send(self, node: str, message: Message) -> None:
        """While the database is away it is dropped, since it would be stale when it came."""
        if self.connected_at is not None:
            self._outgoing.put((node, message | {"from": self._presence.name}))
            self.wake()

    def wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._waking.send(b"\0")

    def note_failure(self, failure: EcallError) -> None:
        super().note_failure(failure)
        self.connected_at = None
        self.peers = []
        self._take_outgoing()
        self.has_tried.set()
        self.on_beat()

    def work(self, connection: Connection) -> None:
        copying.centre_of(self._replica, connection)
        self._claim_the_name(connection)
        self._beat(connection)
        self.failure = None
        self.connected_at = time.monotonic()
        self.has_tried.set()
        self.on_news()
        beat_at = 0.0
        with selectors.DefaultSelector() as selector:
            selector.register(connection, selectors.EVENT_READ)
            selector.register(self._woken, selectors.EVENT_READ)
            while not self.stopping.is_set():
                if time.monotonic() >= beat_at:
                    beat_at = time.monotonic() + BEAT_S
                    self._beat(connection)
                self._carry(connection)
                for key, _ in selector.select(max(0.0, beat_at - time.monotonic())):
                    if key.fileobj is self._woken:
                        self._woken.recv(4096)
        self._carry(connection)
        if self.leaves_for_good:
            self._presence.leave(connection)

    def _claim_the_name(self, connection: Connection) -> None:
        """A machine that lost its power still seems to be connected. So only a holder who is heard from counts."""
        first_seen_at = self._presence.holder_seen_at(connection)
        while not self._presence.claim(connection):
            if self._presence.holder_seen_at(connection) != first_seen_at or self.stopping.wait(BEAT_S):
                raise self._name_taken()

    def _name_taken(self) -> NameTakenError:
        return NameTakenError(f"another running node is called {self._presence.name}; give each its own with --node")

    def _beat(self, connection: Connection) -> None:
        if not self._presence.beat(connection, self.describe()):
            raise self._name_taken()
        self.peers = self._presence.peers(connection)
        began = time.monotonic()
        offset_s = copying.clock_offset_s(connection)
        if abs(offset_s - self.clock_offset_s) > CLOCK_TOLERANCE_S + time.monotonic() - began:
            self.clock_offset_s = offset_s
        self.on_beat()

    def _carry(self, connection: Connection) -> None:
        outgoing = self._take_outgoing()
        if outgoing:
            nodes.send(connection, outgoing)
        has_news, messages = nodes.receive(connection)
        if has_news:
            self.on_news()
        for message in messages:
            self.on_message(message)

    def _take_outgoing(self) -> list[tuple[str, Message]]:
        outgoing = []
        while not self._outgoing.empty():
            outgoing.append(self._outgoing.get())
        return outgoing
