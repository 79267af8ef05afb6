"""The IVS service on this machine: the real process on the rig, and 1,000 calls on the virtual clock."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import table
from harness.channel.line import LineSettings
from harness.rig.live import LiveBench
from harness.rig.network import Network
from harness.rig.scenario import IvsChoices
from harness.rig.virtual import VirtualBench
from modem import lab_tables
from psap.config import CallsConfig

LIVE_CALLS = 8
VIRTUAL_CALLS = 1000


def resident_megabytes(status: str, key: str = "VmHWM") -> float:
    return int(re.search(rf"{key}:\s*(\d+)", status)[1]) / 1024


def bench(kind: type, folder: str) -> LiveBench | VirtualBench:
    network = Network(LineSettings("alaw", 20), np.random.default_rng(1))
    return kind(Path(folder), lab_tables(), network, IvsChoices(), CallsConfig(after_msd="clear-down", link_acks=0))


def call(rig: LiveBench | VirtualBench) -> float:
    """Returns the milliseconds from asking for the call to the module's reading ATD."""
    started = time.perf_counter()
    rig.perform("crash")
    rig.wait(lambda: rig.network.vehicle.call is not None, 5, 1e-4)
    dial_ms = 1000 * (time.perf_counter() - started)
    rig.wait(lambda: rig.network.vehicle.call is None, 30)
    rig.pause(0.5 + np.random.default_rng(int(started)).random())
    return dial_ms


def live() -> None:
    started = time.perf_counter()
    bare = subprocess.run(
        [sys.executable, "-c", "import numpy; print(open('/proc/self/status').read())"], capture_output=True
    )
    bare_s = time.perf_counter() - started
    bare_mb = resident_megabytes(bare.stdout.decode())
    with tempfile.TemporaryDirectory() as folder, bench(LiveBench, folder) as rig:
        rig.configs["ivs"]["[can]"] = {"interface": "virtual", "id": 0x50}
        happenings = []
        ready_s = []
        rig.watch = happenings.append
        for _ in range(3):
            rig.pause(1)
            rig.stop_and_start("ivs")
            started = rig.now
            happenings.clear()
            rig.wait(lambda: any(happening.matches("ivs module_ready") for happening in happenings), 10, 1e-4)
            ready_s.append(
                [
                    next(h.at_s for h in happenings if h.matches(f"ivs {n}")) - started
                    for n in ("started", "module_ready")
                ]
            )
        dial_ms = [call(rig) for _ in range(LIVE_CALLS)]
        status = Path(f"/proc/{rig.pid('ivs')}/status").read_text()
        jack_mb = resident_megabytes(status, "RssShmem")  # the rig's sound server maps itself into every client
        peak_mb = resident_megabytes(status) - jack_mb
    taking_triggers_s, module_s = np.median(ready_s, axis=0)
    rows = [
        [f"peak resident MB, without {jack_mb:.0f} MB of JACK's", peak_mb, bare_mb, peak_mb / bare_mb],
        ["s from start to taking triggers", taking_triggers_s, bare_s, taking_triggers_s / bare_s],
        ["s from start until the module is set up too", module_s, bare_s, module_s / bare_s],
        ["ms from trigger to ATD: median / worst", f"{np.median(dial_ms):.0f} / {max(dial_ms):.0f}", "", ""],
    ]
    table(["", "IVS", "Python with numpy alone", "ratio"], rows)


def main() -> None:
    live()
    with tempfile.TemporaryDirectory() as folder, bench(VirtualBench, folder) as rig:
        sizes_mb = []
        for _ in range(VIRTUAL_CALLS):
            call(rig)
            sizes_mb.append(resident_megabytes(Path("/proc/self/status").read_text(), "VmRSS"))
        delivered = len(rig.stored_payloads())
    early = sizes_mb[VIRTUAL_CALLS // 5]
    late = sizes_mb[-1]
    table(
        ["Delivered", "MB of IVS and PSAP together: call 200", "call 1,000", "ratio"],
        [[delivered, early, late, late / early]],
    )
