"""Room on the disk that is held back from recordings and other programs, and given up for MSDs when the disk fills."""

import contextlib
import os
import shutil
from pathlib import Path

RESERVE_BYTES = 8 << 20


class Reserve:
    """It is a file of random bytes, since zeros would be compressed away."""

    def __init__(self, folder: Path) -> None:
        self.problem: str | None = None
        self._folder = folder
        self._path = folder / "reserve"

    def hold(self) -> None:
        if not os.path.exists(self._path) and self._disk_has_room(3 * RESERVE_BYTES):
            with contextlib.suppress(OSError):
                self._path.touch(0o600)
                self._path.write_bytes(os.urandom(RESERVE_BYTES))
        self.problem = None if os.path.exists(self._path) else "the disk is nearly full; make room now"

    def give_up(self) -> bool:
        """False if there was none."""
        try:
            self._path.unlink()
        except OSError:
            return False
        return True

    def give_up_if_the_disk_is_full(self) -> bool:
        return not self._disk_has_room(RESERVE_BYTES) and self.give_up()

    def _disk_has_room(self, size_bytes: int) -> bool:
        try:
            return shutil.disk_usage(self._folder).free >= size_bytes
        except OSError:
            return False
