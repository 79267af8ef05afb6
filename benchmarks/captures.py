"""`ecall decode` on long captures, beside the last release."""

import itertools
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import table
from benchmarks.release import BASELINE_NAME, OUR_NAME, trees
from tests.modem.capture.networks import CAR, CENTRE, dialog, sound
from tests.modem.captures import RAW_IP, ip, linked, pcapng, tcp, udp
from tests.modem.telephone.sip.far_end import alaw, rtp
from tests.support import sent


def among_other_traffic(calls: int) -> Iterator[tuple[float, int, bytes]]:
    """Of 60 to 1500 bytes, with a call in each 10 MB."""
    rng = random.Random(1)
    frames = list(map(alaw, sent().reshape(-1, 160)))
    sizes = [rng.choice([0, 0, 100, 500, 1448, 1448, 1448]) for _ in range(5000)]
    ports = ((rng.randrange(1024, 65536), rng.choice([443, 8080])) for _ in sizes)
    others = (
        udp(rng.randbytes(size), port) if n % 4 == 0 else tcp(rng.randbytes(size), n, 16, port)
        for n, (size, port) in enumerate(zip(sizes, ports, strict=True))
    )
    other = itertools.cycle([linked(next(ip(segment)), "ethernet") for segment in others])
    for call in range(calls):
        for n, frame in enumerate(frames):
            now = 10 * call + n / 50
            yield now, *linked(next(ip(udp(rtp(n, 160 * n, frame), (6000 + 2 * call, 7000)))), "ethernet")
            yield from ((now, *next(other)) for _ in range(76))


def calls_alone(calls: int) -> Iterator[tuple[float, int, bytes]]:
    """With SIP and both directions. One begins each second, so five are up at once."""
    waiting: list[tuple[float, bytes]] = []
    for call in range(calls):
        car = (CAR, 10000 + 2 * call)
        centre = (CENTRE, 20000 + 2 * call)
        waiting = sorted(waiting + dialog(call, f"call{call}", car, centre) + sound(call + 0.1, car, centre))
        while waiting and (waiting[0][0] < call + 1 or call == calls - 1):
            at_s, data = waiting.pop(0)
            yield at_s, RAW_IP, data


def decoded(tree: Path, path: Path) -> tuple[int, float, float]:
    """Its MSDs, processor seconds and peak megabytes."""
    command = [sys.executable, "-m", "harness", "decode", path, "--json"]
    child = subprocess.Popen(command, cwd=tree, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    msds = len(child.stdout.readlines())
    usage = os.wait4(child.pid, 0)[2]
    return msds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "large.pcapng")
        for packets, calls in ((among_other_traffic, 50), (calls_alone, 100), (calls_alone, 1000)):
            with path.open("wb") as stream:
                stream.writelines(pcapng(packets(calls)))
            (_, old_s, old_mb), (msds, new_s, new_mb) = (decoded(tree, path) for tree in trees().values())
            name = f"{calls} {packets.__name__.replace('_', ' ')}"
            rows.append([name, path.stat().st_size / 1e6, msds, old_s, new_s, new_s / old_s, old_mb, new_mb])
    headings = ["Calls", "MB", "MSDs", f"Seconds: {BASELINE_NAME}", OUR_NAME, "ratio"]
    table([*headings, f"Peak MB: {BASELINE_NAME}", OUR_NAME], rows)
