"""Remembers refused PINs on disk, so that restarts can never add up to a PUK lock."""

import hashlib
import os
from pathlib import Path

from modem.errors import EcallError
from modem.host.files import read_text, write_durably

# A SIM allows three. The last is left for its owner.
MAX_FAILED_TRIES = 2


class PinGuard:
    """Its file has a hash of each PIN that was tried since the SIM was last unlocked."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def may_try(self, pin: str) -> bool:
        """Counts the try as failed before it is made, so that a crash in between cannot earn another."""
        mark = hashlib.sha256(pin.encode()).hexdigest()
        try:
            tried = read_text(self.path).split() if os.path.exists(self.path) else []
            if mark in tried or len(tried) >= MAX_FAILED_TRIES:
                return False
            write_durably(self.path, "\n".join([*tried, mark]) + "\n")
        except EcallError:
            return False
        return True

    def unlocked(self) -> None:
        if os.path.exists(self.path):
            self.path.unlink()
