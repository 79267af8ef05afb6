"""Delivers the outbox to one webhook: at least once, and for as long as it takes."""

import contextlib
import hashlib
import hmac
import http.client
import time
from urllib.parse import urlsplit

from psap.config import WebhookConfig
from psap.store.database import Store

TIMEOUT_S = 10.0
FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 300.0
FAILURES_TO_ALARM = 3


def signature(secret: str, timestamp: str, body: bytes) -> str:
    return "sha256=" + hmac.new(secret.encode(), timestamp.encode() + b"." + body, hashlib.sha256).hexdigest()


class Courier:
    def __init__(self, store: Store, webhook: WebhookConfig) -> None:
        self.problem: str | None = None
        self._store, self._webhook = store, webhook
        self._address = urlsplit(webhook.url)

    def deliver_due(self, now: float) -> None:
        """A message that fails waits for its own retry and does not hold up later ones."""
        url = self._webhook.url
        # A time that lies too far ahead was set before the clock was put back.
        due = (
            "SELECT key, body, attempts FROM outbox WHERE url = ? AND due NOT BETWEEN ? AND ? ORDER BY attempts, rowid"
        )
        for key, body, attempts in self._store.query(f"{due} LIMIT 50", url, now + 1e-3, now + LONGEST_RETRY_S + 60):
            failure = self._post(key, body)
            if failure is None:
                self._store.query("DELETE FROM outbox WHERE url = ? AND key = ?", url, key)
                self.problem = None
                continue
            retry_at = now + min(FIRST_RETRY_S * 2 ** min(attempts, 20), LONGEST_RETRY_S)
            update = "UPDATE outbox SET attempts = attempts + 1, due = ? WHERE url = ? AND key = ?"
            self._store.query(update, retry_at, url, key)
            if attempts + 1 >= FAILURES_TO_ALARM:
                self.problem = f"MSDs are waiting for the webhook at {self._address.hostname}: {failure}"
            return

    def _post(self, key: str, body: bytes) -> str | None:
        """Why it failed, or None. A redirect is a failure, since the MSD is for this address alone."""
        address, timestamp = self._address, str(int(time.time()))
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": key,
            "X-Ecall-Timestamp": timestamp,
            "X-Ecall-Signature": signature(self._webhook.secret, timestamp, body),
        }
        kind = http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
        try:
            with contextlib.closing(kind(address.netloc, timeout=TIMEOUT_S)) as connection:
                connection.request(
                    "POST", (address.path or "/") + (address.query and f"?{address.query}"), body, headers
                )
                status = connection.getresponse().status
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            return str(error) or type(error).__name__
        return None if 200 <= status < 300 else f"it answers {status}"
