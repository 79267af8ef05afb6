"""Webhook messages that a node has not been able to deliver yet. If it dies, another node delivers them.

A message whose body is gone has been taken over. Its row stays until its first node has come back, and seen that.
"""

import time
from collections.abc import Sequence

from psap.store.database import Store
from psap.store.shared.connection import Connection

# Most messages are delivered before this, and are never copied.
OVERDUE_S = 1.0
MESSAGES_AT_ONCE = 100


class SharedOutbox:
    """For one webhook. Its methods raise StoreError."""

    def __init__(self, store: Store, connection: Connection, url: str) -> None:
        self._own = store.outbox(url)
        self._node = store.node
        self._connection = connection
        self._url = url

    def copy(self) -> None:
        """Brings our rows in step with our own outbox, and drops from that what others have taken over."""
        rows = self._connection.execute(
            "SELECT key, body IS NULL FROM ecall_outbox WHERE node = %s AND url = %s", [self._node, self._url]
        )
        for key, is_taken_over in rows:
            if is_taken_over:
                self._own.remove(key)
        copied = {key for key, _ in rows}
        waiting = self._own.overdue_keys(time.time() - OVERDUE_S)
        if copied - waiting:
            remove = "DELETE FROM ecall_outbox WHERE node = %s AND url = %s AND key = ANY (%s)"
            self._connection.execute(remove, [self._node, self._url, list(copied - waiting)])
        for key in sorted(waiting - copied)[:MESSAGES_AT_ONCE]:
            body = self._own.body(key)
            if body:
                add = "INSERT INTO ecall_outbox VALUES (%s, %s, %s, %s)"
                self._connection.execute(add, [self._url, key, self._node, body])

    def take_over(self, dead_nodes: Sequence[str]) -> None:
        """They are in our own outbox before the shared store says so, so that a kill in between loses none."""
        self._connection.execute("BEGIN")
        rows = self._connection.execute(
            "SELECT node, key, body FROM ecall_outbox WHERE node = ANY (%s) AND url = %s AND body IS NOT NULL"
            " LIMIT %s FOR UPDATE SKIP LOCKED",
            [list(dead_nodes), self._url, MESSAGES_AT_ONCE],
        )
        for node, key, body in rows:
            self._own.add(key, bytes(body), time.time())
            taken = "UPDATE ecall_outbox SET body = NULL WHERE node = %s AND url = %s AND key = %s"
            self._connection.execute(taken, [node, self._url, key])
        self._connection.execute("COMMIT")
