"""Programs that we start, and that must not outlive us."""

import contextlib
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

STOP_WAIT_S = 5


def start(command: Sequence[str | Path], **options: Any) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C is ours to handle. The kernel stops it even if we are killed."""
    tied = ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []
    return subprocess.Popen([*tied, *command], start_new_session=True, **{"stdin": subprocess.DEVNULL, **options})


def stop(child: subprocess.Popen[bytes]) -> None:
    child.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(STOP_WAIT_S)
    child.kill()
    child.wait()
