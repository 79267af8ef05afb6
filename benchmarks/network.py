import functools
import os
import subprocess
import sys
from collections.abc import Callable

from tests.interop.peers import only_loopback


def in_own_network(main: Callable[[], None]) -> Callable[[], None]:
    """Runs a benchmark's `main` in a network namespace with loopback alone, for peers that bind every address."""

    @functools.wraps(main)
    def run() -> None:
        if only_loopback():
            main()
            return
        as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
        inside = f"ip link set lo up && {sys.executable} -c 'from {main.__module__} import main; main()'"
        environment = {**os.environ, "PATH": f"{os.environ['PATH']}:/usr/sbin"}
        subprocess.run(["unshare", "--net", *as_root, "sh", "-c", inside], check=True, env=environment)

    return run
