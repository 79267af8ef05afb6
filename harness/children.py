"""Programs that we start, and that must not outlive us."""

import contextlib
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from modem.errors import EcallError

STOP_WAIT_S = 5


def need(programs: dict[str, str]) -> None:
    """Takes each program with its Debian package."""
    path = os.environ.get("PATH", "") + ":/usr/sbin:/sbin"
    if missing := {program: package for program, package in programs.items() if not shutil.which(program, path=path)}:
        packages = " ".join(dict.fromkeys(missing.values()))
        raise EcallError(f"{', '.join(missing)} not found; install with: sudo apt install {packages}")


def start(command: Sequence[str | Path], **options: Any) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C is ours to handle. The kernel stops it even if we are killed."""
    tied = ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []
    return subprocess.Popen([*tied, *command], stdin=subprocess.DEVNULL, start_new_session=True, **options)


def stop(child: subprocess.Popen[bytes]) -> None:
    child.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(STOP_WAIT_S)
    child.kill()
    child.wait()
