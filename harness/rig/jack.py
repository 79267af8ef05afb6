"""A private JACK server with its dummy driver: a sound card that real PortAudio can open."""

import contextlib
import fcntl
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from harness import children
from ivs.board.tools import need
from modem.errors import EcallError

# PortAudio shows each JACK client as a device. The first to connect, which is the rig, gets this name.
RIG_DEVICE = "PortAudio"
DUMMY_DEVICE = "system"
START_WAIT_S = 10
# JACK's registry has eight places, and frees the place of a killed server only when its name is used again.
SERVER_NAMES = [f"ecall-rig-{number}" for number in range(6)]


@contextlib.contextmanager
def _free_name() -> Iterator[str]:
    for name in SERVER_NAMES:
        with Path(tempfile.gettempdir(), f"{name}-{os.getuid()}.lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield name
            return
    raise EcallError(f"{len(SERVER_NAMES)} rigs are running already; wait for one to end")


@contextlib.contextmanager
def jack_server(log: Path, rate_hz: int = 8000, channels: int = 2) -> Iterator[None]:
    """This process and its children use the server, provided that PortAudio starts after it."""
    need({"jackd": "jackd2", "jack_lsp": "jackd2"})
    with _free_name() as name, log.open("wb") as output:
        os.environ.update(JACK_DEFAULT_SERVER=name, JACK_NO_START_SERVER="1", JACK_NO_AUDIO_RESERVATION="1")
        # Synchronous, so that a late client holds everyone up and loses no sample. So does a killed one, for ten
        # times the time-out in ms; that must stay below the time after which the services give their card up.
        server = ["jackd", "-n", name, "-r", "-S", "-t", "80"]
        driver = ["-d", "dummy", "-r", rate_hz, "-p", rate_hz // 50, "-C", channels, "-P", channels]
        child = children.start([*server, *map(str, driver)], stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + START_WAIT_S
            while subprocess.run(["jack_lsp"], capture_output=True).returncode:
                if child.poll() is not None or time.monotonic() > deadline:
                    raise EcallError(f"jackd did not start: {log.read_text(errors='replace').strip()[-300:]}")
                time.sleep(0.1)
            yield
        finally:
            children.stop(child)
