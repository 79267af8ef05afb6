"""Which nodes there are, and their messages to each other. Only the database's clock says who has fallen silent."""

import hashlib
import json
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

from psap.store.shared.connection import Connection
from psap.store.shared.journal import NEWS_CHANNEL

# Twice a statement's deadline. So a database that hangs for long enough to silence the others cuts us off first.
DEAD_AFTER_S = 8.0

Message = dict[str, Any]


class Peer(NamedTuple):
    name: str
    silent_s: float
    state: dict[str, Any]

    @property
    def is_alive(self) -> bool:
        return self.silent_s < DEAD_AFTER_S


class Presence:
    """One run of one node. Its methods raise DatabaseDownError."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._run = secrets.token_hex(16)
        self._told_state = ""

    def claim(self, connection: Connection) -> bool:
        """False if another node has the name. One that was killed has lost its connection, and is replaced at once."""
        connection.execute("SET synchronous_commit = off")  # nothing of this is worth waiting for a disk
        claimed = connection.execute(
            "INSERT INTO ecall_nodes AS old VALUES (%s, %s, pg_backend_pid(), now()) ON CONFLICT (name) DO UPDATE"
            " SET run = excluded.run, backend = excluded.backend, seen_at = now(), state = '{}'"
            " WHERE old.run = excluded.run OR old.seen_at < now() - make_interval(secs => %s)"
            " OR old.backend NOT IN (SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()) RETURNING 1",
            [self.name, self._run, DEAD_AFTER_S],
        )
        if claimed:
            self._told_state = ""
            connection.execute(f"LISTEN {NEWS_CHANNEL}")
            connection.execute(f"LISTEN {_channel_of(self.name)}")
        return bool(claimed)

    def holder_seen_at(self, connection: Connection) -> object:
        return connection.execute("SELECT seen_at FROM ecall_nodes WHERE name = %s", [self.name])

    def beat(self, connection: Connection, state: dict[str, Any]) -> bool:
        """False if another node has taken the name."""
        text = json.dumps(state)
        changed = None if text == self._told_state else text
        self._told_state = text
        update = "UPDATE ecall_nodes SET seen_at = now(), state = coalesce(%s, state) WHERE name = %s AND run = %s"
        return bool(connection.execute(f"{update} RETURNING 1", [changed, self.name, self._run]))

    def peers(self, connection: Connection) -> list[Peer]:
        rows = connection.execute(
            "SELECT name, extract(epoch FROM now() - seen_at)::float8, state FROM ecall_nodes WHERE name <> %s"
            " ORDER BY name",
            [self.name],
        )
        return [Peer(name, silent_s, json.loads(state)) for name, silent_s, state in rows]

    def leave(self, connection: Connection) -> None:
        connection.execute("DELETE FROM ecall_nodes WHERE name = %s AND run = %s", [self.name, self._run])


def send(connection: Connection, messages: Sequence[tuple[str, Message]]) -> None:
    """Each goes to the node that is named with it, if that is listening."""
    channels = [_channel_of(node) for node, _ in messages]
    # PostgreSQL drops a notification that equals an earlier one of its transaction, as frames of silence would.
    texts = [json.dumps([place, message]) for place, (_, message) in enumerate(messages)]
    notify = "SELECT pg_notify(channel, text) FROM unnest(%s::text[], %s::text[]) AS message (channel, text)"
    connection.execute(notify, [channels, texts])


def receive(connection: Connection) -> tuple[bool, list[Message]]:
    """Whether the journal has news, and the messages for us."""
    has_news = False
    messages = []
    for channel, text in connection.notifications():
        if channel == NEWS_CHANNEL:
            has_news = True
        else:
            messages.append(json.loads(text)[1])
    return has_news, messages


def _channel_of(node: str) -> str:
    return f"ecall_node_{hashlib.sha256(node.encode()).hexdigest()[:32]}"
