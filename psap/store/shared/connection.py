"""A connection to PostgreSQL that never hangs, and never tells its password."""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from psap.store.schema import StoreError

DEADLINE_S = 4.0
WATCH_S = 0.25
# The URL may set these otherwise. Of several hosts, the one that takes writes is used.
DEFAULTS = {"connect_timeout": "3", "target_session_attrs": "read-write", "application_name": "ecall-modem"}
# So that the server does not keep a lock for a node that has stalled or vanished.
_SESSION = "SET idle_in_transaction_session_timeout = '10s'"


class DatabaseDownError(StoreError):
    """It cannot be reached, does not answer, or refuses what is asked."""


class Address:
    """A URL. As text, it is the hosts and the database's name."""

    def __init__(self, url: str) -> None:
        try:
            given = {key: str(value) for key, value in conninfo_to_dict(url).items()}
        except (psycopg.Error, UnicodeError):  # its message quotes the URL
            raise StoreError("the database's URL cannot be read; check its options, and write a % as %25") from None
        self.options: dict[str, Any] = DEFAULTS | given | {"client_encoding": "utf8"}
        if not all(port.isdigit() for port in given.get("port", "").split(",") if port):
            raise StoreError("the database's URL has a port that is no number; it goes USER:PASSWORD@HOST:PORT")

    def __str__(self) -> str:
        name = self.options.get("dbname")
        return f"the database{f' {name}' if name else ''} at {self.options.get('host', 'this machine')}"

    def explain(self, error: Exception) -> DatabaseDownError:
        text = str(error).strip().partition("\n")[0]
        cause = text.rpartition("failed: ")[2].removeprefix("FATAL:").strip() or type(error).__name__
        password = self.options.get("password")
        if password:
            cause = cause.replace(password, "(hidden)")
        return DatabaseDownError(f"{self} cannot be used: {cause}")


class Connection:
    """For one thread. Each statement is a transaction of its own. Its methods raise DatabaseDownError."""

    def __init__(self, address: Address) -> None:
        self.address = address
        try:
            self._connection = psycopg.connect(autocommit=True, **address.options)
        except (psycopg.Error, OSError, UnicodeError) as error:
            raise address.explain(error) from None
        self._socket = socket.socket(fileno=socket.dup(self._connection.fileno()))
        self._give_up_at: float | None = None
        self._has_timed_out = False
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="database deadline", daemon=True).start()
        try:
            self.execute(_SESSION)
        except DatabaseDownError:
            self.close()
            raise

    def execute(
        self, statement: str, values: Sequence[object] | None = None, deadline_s: float = DEADLINE_S
    ) -> list[Any]:
        with self._guarded(deadline_s):
            cursor = self._connection.execute(statement, values)
            return cursor.fetchall() if cursor.description else []

    def notifications(self) -> list[tuple[str, str]]:
        """Those that have come, each as its channel and its text. It does not wait."""
        with self._guarded(DEADLINE_S):
            return [(each.channel, each.payload) for each in self._connection.notifies(timeout=0)]

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._closed.set()
        self._connection.close()
        self._socket.close()

    @contextlib.contextmanager
    def _guarded(self, deadline_s: float) -> Iterator[None]:
        self._give_up_at = time.monotonic() + deadline_s
        try:
            yield
        except psycopg.Error as error:
            if self._has_timed_out:
                raise DatabaseDownError(f"{self.address} gave no answer within {deadline_s:g} s") from None
            raise self.address.explain(error) from None
        finally:
            self._give_up_at = None

    def _watch(self) -> None:
        """A server that hangs keeps its socket open, and cannot be asked to cancel anything."""
        while not self._closed.wait(WATCH_S):
            give_up_at = self._give_up_at
            if give_up_at is not None and time.monotonic() > give_up_at:
                self._has_timed_out = True
                with contextlib.suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)
                return
