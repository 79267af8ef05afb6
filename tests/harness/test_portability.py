"""What can be checked on Linux of a desktop that is not Linux. `make lint` adds mypy for win32 and darwin."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import modem
from tests.support import FIXTURES

WITHOUT_POSIX = """
import os, socket, subprocess, sys
sys.modules.update(dict.fromkeys(("fcntl", "resource", "termios", "tty", "pty")))
for name in ("statvfs", "pwrite", "fchmod", "killpg", "getuid", "geteuid", "sched_getaffinity"):
    delattr(os, name)
del socket.MSG_DONTWAIT
import harness.cli.ivs, harness.cli.psap, harness.cli.conform, psap.run
from harness.cli import run
status = run(["decode", sys.argv[1]])
del sys.modules["fcntl"]  # for the store's lock, where Windows has msvcrt
sys.exit(status or run(["psap", "ingest", sys.argv[1], "--data", sys.argv[2]]))
"""


def test_replay_the_store_and_sip_load_without_posix_modules(tmp_path):
    done = subprocess.run([sys.executable, "-c", WITHOUT_POSIX, FIXTURES / "gsm610.wav", tmp_path], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.builds
@pytest.mark.parametrize("source", sorted(Path(modem.__file__).parent.rglob("*.pyx")), ids=lambda path: path.name)
def test_kernels_compile_under_clang(tmp_path, source):
    if not shutil.which("clang"):
        pytest.skip("it needs clang")
    subprocess.run([sys.executable, "-m", "cython", "-3", source, "-o", tmp_path / "kernel.c"], check=True)
    headers = (f"-I{source.parent}", f"-I{sysconfig.get_path('include')}")
    assert subprocess.run(["clang", "-c", *headers, "kernel.c"], cwd=tmp_path).returncode == 0
