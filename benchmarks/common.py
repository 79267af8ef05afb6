import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from modem.arrays import Pcm
from modem.audio.files.recordings import read_channel

PROMPTS = Path("/usr/share/asterisk/sounds")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(f'{cell:.2f}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)
    print()


def fastest_s(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several runs, which is the one that other programs disturbed least."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def peak_megabytes(*arguments: object, feed: Iterable[bytes] = ()) -> float:
    """The peak resident memory of an `ecall` command's main process."""
    code = (
        "import re, sys; from harness.cli import run; run(sys.argv[1:]);"
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1], file=sys.stderr)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    child = subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], **pipes)
    for data in feed:
        child.stdin.write(data)
    return int(child.communicate()[1].split()[-1]) / 1024


def prompt_files() -> list[Path]:
    """Recorded telephone prompts in five languages, from Debian's asterisk-core-sounds packages."""
    files = sorted({path.resolve() for path in PROMPTS.rglob("*.gsm") if path.stat().st_size})
    if not files:
        sys.exit("no speech found; `make bench` installs it")
    return files


def some_speech() -> Pcm:
    return np.concatenate([read_channel(path) for path in prompt_files()[::250]])[: 30 * 8000]
