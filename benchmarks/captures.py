"""`ecall decode` on a capture that is mostly other traffic, of 60 to 1500 bytes, with a call in each 10 MB."""

import itertools
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import peak_megabytes, table
from modem.capture.pcap import read_packets
from tests.modem.captures import ip, linked, pcapng, tcp, udp
from tests.modem.telephone.sip.far_end import alaw, rtp
from tests.support import sent


def packets(calls: int) -> Iterator[tuple[float, int, bytes]]:
    rng, frames = random.Random(1), list(map(alaw, sent().reshape(-1, 160)))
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


def measured(path: Path, calls: int) -> list[object]:
    with path.open("wb") as stream:
        stream.writelines(pcapng(packets(calls)))
    megabytes, began = path.stat().st_size / 1e6, time.monotonic()
    lines = subprocess.run([sys.executable, "-m", "harness", "decode", path, "--json"], capture_output=True).stdout
    took_s, began = time.monotonic() - began, time.monotonic()
    sum(1 for _ in read_packets(path, print))
    rates = megabytes / took_s, megabytes / (time.monotonic() - began)
    return [megabytes, f"{len(lines.splitlines())} of {calls}", *rates, peak_megabytes("decode", path)]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rows = [measured(Path(scratch, "large.pcapng"), calls) for calls in (10, 100)]
    rows.append(["ratio", "", "", "", rows[1][4] / rows[0][4]])
    table(["MB", "MSDs", "MB/s", "MB/s to walk its blocks alone", "Peak MB"], rows)
