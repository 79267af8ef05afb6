"""The build machine's own programs."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

from modem.errors import EcallError


def _environment() -> dict[str, str]:
    return {**os.environ, "PATH": os.environ.get("PATH", "") + ":/usr/sbin:/sbin", "LC_ALL": "C.UTF-8"}


def need(programs: dict[str, str]) -> None:
    """Takes each program with its Debian packages."""
    path = _environment()["PATH"]
    if missing := {program: package for program, package in programs.items() if not shutil.which(program, path=path)}:
        packages = " ".join(dict.fromkeys(missing.values()))
        raise EcallError(f"{', '.join(missing)} not found; install with: sudo apt install {packages}")


def run(*command: str | Path, **options: Any) -> str:
    """Returns its output. If it fails, the error has the end of what it said."""
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=_environment(), **options)
    if done.returncode:
        raise EcallError(f"{Path(command[0]).name} failed:\n{(done.stdout + done.stderr).strip()[-2000:]}")
    return str(done.stdout)


def put(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # in a root file system it may be a link to somewhere of ours
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    path.chmod(mode)
