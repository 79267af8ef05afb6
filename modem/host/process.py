"""Being a well-behaved service: one instance per folder, a clean stop on SIGTERM, and systemd's watchdog."""

import contextlib
import os
import signal
import socket
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from modem.errors import EcallError
from modem.host.files import private_folder

TICK_S = 0.008
WATCHDOG_S = 2.0


@contextlib.contextmanager
def sole_owner(folder: Path, service: str) -> Iterator[None]:
    """Holds the folder's lock, which the kernel frees however the process ends. All that it then makes is private."""
    os.umask(0o077)
    with (private_folder(folder) / "lock").open("w") as lock:
        try:
            _lock(lock.fileno())
        except (BlockingIOError, PermissionError):
            raise EcallError(f"another {service} is already running on {folder}; stop it first") from None
        yield


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def allow_many_files() -> None:
    """Each SIP call has a socket and a recording, and the usual limit is 1024."""
    if sys.platform != "win32":
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        with contextlib.suppress(ValueError, OSError):  # macOS calls it unlimited, and refuses that
            resource.setrlimit(resource.RLIMIT_NOFILE, (10240 if most == resource.RLIM_INFINITY else most, most))


def ticks() -> Iterator[float]:
    """The monotonic time, again and again, until SIGTERM or SIGINT."""
    stops: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: stops.append(number))
    _tell_systemd("READY=1")
    fed_at = 0.0
    while not stops:
        now = time.monotonic()
        if now >= fed_at + WATCHDOG_S:
            fed_at = now
            _tell_systemd("WATCHDOG=1")
        yield now
        time.sleep(max(0.001, now + TICK_S - time.monotonic()))
    _tell_systemd("STOPPING=1")


class Signalled:
    """Notes a signal for a service's loop to act on. Windows has neither of those that we use."""

    def __init__(self, name: str) -> None:
        self._has_come = False
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), self._note)

    def take(self) -> bool:
        """True once for each time that it came."""
        if not self._has_come:
            return False
        self._has_come = False
        return True

    def _note(self, *_: object) -> None:
        self._has_come = True


def _tell_systemd(message: str) -> None:
    if sys.platform == "linux" and (address := os.environ.get("NOTIFY_SOCKET")):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, contextlib.suppress(OSError):
            sender.sendto(message.encode(), socket.MSG_DONTWAIT, address.replace("@", "\0", address[0] == "@"))
