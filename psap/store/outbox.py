"""The messages that wait for one webhook."""

import sqlite3
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 300.0
MESSAGES_AT_ONCE = 50


class Message(NamedTuple):
    key: str
    body: bytes
    attempts: int


class Outbox:
    """`Store.outbox` makes these. Their methods raise StoreError."""

    def __init__(
        self, database: sqlite3.Connection, url: str, explained: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._explained = explained
        self._database = database
        self._url = url

    def add(self, key: str, body: bytes, now: float) -> None:
        insert = "INSERT OR IGNORE INTO outbox (url, key, body, queued) VALUES (?, ?, ?, ?)"
        self._execute(insert, [self._url, key, body, now])

    def due(self, now: float) -> list[Message]:
        """Those that have failed least come first. A time too far ahead was set before the clock was put back."""
        rows = self._execute(
            "SELECT key, body, attempts FROM outbox WHERE url = ? AND (due <= ? OR due > ?)"
            " ORDER BY attempts, rowid LIMIT ?",
            [self._url, now, now + 2 * LONGEST_RETRY_S, MESSAGES_AT_ONCE],
        )
        return list(map(Message._make, rows))

    def remove(self, key: str) -> None:
        self._execute("DELETE FROM outbox WHERE url = ? AND key = ?", [self._url, key])

    def postpone(self, message: Message, now: float) -> None:
        delay_s = min(FIRST_RETRY_S * 2 ** min(message.attempts, 20), LONGEST_RETRY_S)
        update = "UPDATE outbox SET attempts = attempts + 1, due = ? WHERE url = ? AND key = ?"
        self._execute(update, [now + delay_s, self._url, message.key])

    def overdue_keys(self, queued_before: float) -> set[str]:
        rows = self._execute(
            "SELECT key FROM outbox WHERE url = ? AND (attempts OR queued < ?)", [self._url, queued_before]
        )
        return {key for (key,) in rows}

    def body(self, key: str) -> bytes | None:
        rows = self._execute("SELECT body FROM outbox WHERE url = ? AND key = ?", [self._url, key])
        return bytes(rows[0][0]) if rows else None

    def oldest_queued(self) -> float | None:
        oldest = "SELECT queued FROM outbox WHERE url = ? ORDER BY rowid LIMIT 1"
        rows = self._execute(oldest, [self._url])
        return float(rows[0][0]) if rows else None

    def _execute(self, statement: str, values: list[object]) -> list[Any]:
        with self._explained():
            return self._database.execute(statement, values).fetchall()
