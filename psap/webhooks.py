"""Delivers the outbox to one webhook: at least once, and for as long as it takes."""

import contextlib
import hashlib
import hmac
import http.client
import socket
import threading
import time
from collections.abc import Callable
from urllib.parse import urlsplit

from modem.host.reports import Report
from psap.config import WebhookConfig
from psap.store.outbox import Message, Outbox

# For a whole attempt. A time limit on each read would let a server that drips its answer hold us for ever.
DEADLINE_S = 10.0
OLDEST_UNTIL_ALARM_S = 15.0
FAILURES_TO_ALARM = 3


def signature(secret: str, timestamp: str, body: bytes) -> str:
    return "sha256=" + hmac.new(secret.encode(), timestamp.encode() + b"." + body, hashlib.sha256).hexdigest()


class Courier:
    """One thread delivers. Any other may ask for `problem`."""

    def __init__(self, outbox: Outbox, webhook: WebhookConfig, log: Callable[[Report], None]) -> None:
        self._outbox = outbox
        self._webhook = webhook
        self._log = log
        self._address = urlsplit(webhook.url)
        self._oldest_queued: float | None = None
        self._failure: str | None = None
        self._failures = 0

    def problem(self, now: float) -> str | None:
        oldest_queued = self._oldest_queued
        if oldest_queued is None:
            return None
        if abs(now - oldest_queued) < OLDEST_UNTIL_ALARM_S and self._failures < FAILURES_TO_ALARM:
            return None
        what = "messages" if self._webhook.events else "MSDs"
        return f"{what} are waiting for the webhook at {self._address.hostname}: {self._failure or 'it is slow'}"

    def deliver_due(self, now: float) -> None:
        """A message that fails waits for its own retry, and does not hold up later ones."""
        self._oldest_queued = self._outbox.oldest_queued()
        for message in self._outbox.due(now):
            began = time.monotonic()
            failure = self._attempt(message)
            if failure:
                self._outbox.postpone(message, now + time.monotonic() - began)
                self._take_failure(failure)
                return
            self._outbox.remove(message.key)
            self._oldest_queued = self._outbox.oldest_queued()
            self._take_success()

    def _take_failure(self, failure: str) -> None:
        self._failures += 1
        if failure != self._failure:
            self._failure = failure
            self._log(Report("webhook_failed", f"the webhook at {self._address.hostname} fails: {failure}"))

    def _take_success(self) -> None:
        self._failures = 0
        if self._failure and self._oldest_queued is None:
            self._failure = None
            self._log(Report("webhook_back", f"the webhook at {self._address.hostname} has every message"))

    def _attempt(self, message: Message) -> str | None:
        """Why it failed, or None. It runs in a thread of its own, since not even a name's look-up may hold us."""
        kind = http.client.HTTPSConnection if self._address.scheme == "https" else http.client.HTTPConnection
        connection = kind(self._address.netloc, timeout=2 * DEADLINE_S)
        outcomes: list[str | None] = []
        poster = threading.Thread(target=lambda: outcomes.append(self._post(connection, message)), daemon=True)
        poster.start()
        poster.join(DEADLINE_S)
        if outcomes:
            return outcomes[0]
        with contextlib.suppress(OSError, AttributeError):  # it may have no socket yet, or none any more
            connection.sock.shutdown(socket.SHUT_RDWR)
        return f"it gave no whole answer within {DEADLINE_S:g} s"

    def _post(self, connection: http.client.HTTPConnection, message: Message) -> str | None:
        """A redirect is a failure, since the MSD is for this address alone."""
        timestamp = str(int(time.time()))
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": message.key,
            "X-Ecall-Timestamp": timestamp,
            "X-Ecall-Signature": signature(self._webhook.secret, timestamp, message.body),
        }
        target = self._address.path or "/"
        if self._address.query:
            target += f"?{self._address.query}"
        try:
            with contextlib.closing(connection):
                connection.request("POST", target, message.body, headers)
                status = connection.getresponse().status
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            return str(error)[:200] or type(error).__name__
        return None if 200 <= status < 300 else f"it answers {status}"
