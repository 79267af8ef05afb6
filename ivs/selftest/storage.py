"""Whether a triggered call could be written to disk."""

import os
from pathlib import Path

from ivs.selftest.observation import Bad, Good, Observation
from modem.errors import EcallError
from modem.host.files import write_durably

PROBE_NAME = "write-test"
# Seldom, because each write wears the flash.
PROBE_EVERY_S = 3600.0
RETRY_S = 5.0
LEAST_FREE_BYTES = 1 << 20


class StorageWatch:
    """Writes a file now and then, and hears of each real write that fails."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._failure: str | None = None
        self._probe_at: float | None = None

    def note_failure(self, text: str, now: float) -> None:
        self._failure = text
        self._probe_at = now + RETRY_S

    def observe(self, now: float, may_write: bool) -> Observation:
        """A write may take long, so none is tried during a call."""
        if may_write and (self._probe_at is None or now >= self._probe_at):
            self._probe(now)
        try:
            disk = os.statvfs(self._folder)
        except OSError as error:
            return Bad(f"{self._folder} cannot be read: {error.strerror}")
        if disk.f_flag & os.ST_RDONLY:
            return Bad(f"{self._folder} is read-only, so a triggered call would not outlive a restart")
        if self._failure:
            return Bad(self._failure)
        if disk.f_bavail * disk.f_frsize < LEAST_FREE_BYTES:
            return Bad(f"the disk of {self._folder} is nearly full")
        return Good("it can be written")

    def _probe(self, now: float) -> None:
        try:
            write_durably(self._folder / PROBE_NAME, "The self-test writes this file.\n")
        except EcallError as error:
            self.note_failure(str(error), now)
        else:
            self._failure = None
            self._probe_at = now + PROBE_EVERY_S
