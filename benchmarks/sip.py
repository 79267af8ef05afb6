"""The whole PSAP on one core, over SIP on loopback, with its callers on the other: sipp, or our own IVS."""

import contextlib
import os
import re
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
import numpy as np

from benchmarks.common import table
from benchmarks.release import ROOT, trees
from harness.channel.call import random_payload
from ivs.testcall import TestCall, caller_settings
from modem import lab_tables
from modem.host.process import allow_many_files
from modem.telephone.sip.ecall.phone import SipPhone
from modem.telephone.sip.serving import open_agent
from tests.interop.peers import Service, psap, sipp

OURS, THEIRS = sorted(os.sched_getaffinity(0))[:2]
IN_BAND_CALLS = 200
NG_PER_S = 50
KILLS = 10
ROUNDS = 3


@contextlib.contextmanager
def pinned_psap(tree: Path = ROOT, *flags: object) -> Iterator[tuple[Path, Service]]:
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "msd1.bin").write_bytes(random_payload("real", np.random.default_rng(1)))
        with psap(Path(scratch), *flags, before=["env", f"PYTHONPATH={tree}", "taskset", "-c", OURS]) as service:
            yield Path(scratch), service


def processor_s(service: Service) -> float:
    fields = Path(f"/proc/{service.child.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def resident_mb(service: Service) -> float:
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{service.child.pid}/status").read_text())[1]) / 1024


def place_calls(
    service: Service, count: int, per_s: float, ng_ecall: bool, seed: int, going: Callable[[], bool] = lambda: True
) -> tuple[dict[bytes, TestCall], int]:
    """Closed-loop calls, each with an MSD of its own; and the most that were up at once."""
    uri = f"sip:psap@{service.address}"
    rng = np.random.default_rng(seed)
    with open_agent(*caller_settings(uri, None, ("pcma",))) as agent:
        calls = {}
        live = []
        most = 0
        began = time.monotonic()
        while (len(calls) < count or live) and going():
            agent.step(now := time.monotonic())
            while len(calls) < min(count, 1 + (now - began) * per_s):
                payload = random_payload("real", rng)
                phone = SipPhone(agent, vehicle=True, ng_ecall=ng_ecall)
                call = TestCall(phone, lab_tables(), uri, payload, lambda _: None, now, stay_s=float(ng_ecall))
                calls[payload.ljust(140, b"\0")] = call
                live.append(call)
            live = [call for call in live if call.step(now)]
            most = max(most, len(live))
            time.sleep(max(0.0, now + 0.008 - time.monotonic()))
    return calls, most


def flood(service: Service, stop: threading.Event, sent: list[int]) -> None:
    host, port = service.address.split(":")
    kinds = [os.urandom(300), b"INVITE sip:a SIP/2.0\r\n" + b'Via: ;<"\r\n' * 120 + b"\r\n"]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        while not stop.wait(0.002):
            sent[0] += sum(bool(sender.sendto(kinds[n % 2], (host, int(port)))) for n in range(200))


def in_band(tree: Path, count: int, flooded: bool = False) -> list[object]:
    with pinned_psap(tree) as (_, service):
        stop = threading.Event()
        sent = [0]
        if flooded:
            threading.Thread(target=flood, args=(service, stop, sent), daemon=True).start()
        used_s = processor_s(service)
        began = time.monotonic()
        calls, most = place_calls(service, count, 200, False, 1)
        stop.set()
        took_s = time.monotonic() - began
        share = (processor_s(service) - used_s) / took_s
        stored = [payload for _, payload in service.msds()]
    times = [call.connect_to_msd_s for call in calls.values() if call.via]
    counts = f"{len({*stored} & {*calls})} / {len(times)} / {len({*stored} - {*calls})}"
    return [most, round(sent[0] / took_s), counts, float(np.median(times)), max(times), share]


def answer_times_ms(folder: Path, scenario: str | Path, address: str, calls: int, per_s: int = NG_PER_S) -> np.ndarray:
    options = ["-r", per_s, "-d", 1000, "-l", 1000, "-trace_rtt", "-rtt_freq", 1]
    with sipp(folder, scenario, address, *options, calls=calls, limit_s=calls // per_s + 60) as caller:
        if caller.wait():
            raise SystemExit((folder / f"{Path(scenario).stem}.out").read_text()[-3000:])
    times = np.loadtxt(path := next(folder.glob("*_rtt.csv")), delimiter=";", skiprows=1, ndmin=2)[:, 1]
    path.unlink()
    return times


def ng_ecalls(tree: Path) -> list[object]:
    with pinned_psap(tree) as (folder, service):
        used_s = processor_s(service)
        began = time.monotonic()
        times_ms = answer_times_ms(folder, "vehicle", service.address, 60 * NG_PER_S)
        share = (processor_s(service) - used_s) / (time.monotonic() - began)
        stored = len(service.msds())
        lone_ms = float(np.median([answer_times_ms(folder, "vehicle", service.address, 1)[0] for _ in range(10)]))
        return [len(times_ms), stored, share, *np.percentile(times_ms, [50, 99]), times_ms.max(), lone_ms]


def memory_growth() -> list[object]:
    with pinned_psap() as (folder, service):
        answer_times_ms(folder, "vehicle", service.address, 3000)
        early_mb = resident_mb(service)
        answer_times_ms(folder, "vehicle", service.address, 7000)
        return [len(service.msds()), early_mb, resident_mb(service), resident_mb(service) / early_mb]


def operate(service: Service, confirmed: list[tuple[str, str]]) -> None:
    """Takes, notes and closes waiting calls until the PSAP is gone."""
    bodies = {"take": {}, "notes": {"text": "seen"}, "handled": {"handled": True}}
    url = service.wait_for("desk_ready")["url"]
    with httpx.Client(base_url=f"{url}api/", trust_env=False) as desk, contextlib.suppress(httpx.TransportError):
        while True:
            time.sleep(0.02)
            for call in desk.get("alerts?limit=1").json()["alerts"]:
                for action, body in bodies.items():
                    if desk.post(f"calls/{call['id']}/{action}", json=body).json() == {}:
                        confirmed.append((call["id"], action))


def stored_actions(service: Service) -> set[tuple[str, str]]:
    stored = set()
    for call in service.calls():
        done = {"take": call.taken_by, "notes": call.notes, "handled": call.handled}
        stored.update((call.id, action) for action in done if done[action])
    return stored


def killed_under_load(seed: int) -> tuple[int, int, int, int]:
    """MSDs acknowledged and actions confirmed, each with those that the store lacks. Every fifth run is in-band."""
    ng_ecall = seed % 5 > 0
    rng = np.random.default_rng(seed)
    with pinned_psap() as (_, service):
        kill_at = time.monotonic() + (rng.uniform(2, 4) if ng_ecall else rng.uniform(5, 7))
        threading.Timer(kill_at - time.monotonic(), service.child.kill).start()
        confirmed: list[tuple[str, str]] = []
        threading.Thread(target=operate, args=(service, confirmed), daemon=True).start()
        going = lambda: time.monotonic() < kill_at + 1  # noqa: E731
        calls, _ = place_calls(service, 10_000, NG_PER_S if ng_ecall else 20, ng_ecall, seed, going)
        acknowledged = {payload for payload, call in calls.items() if call.via}
        lost_msds = acknowledged - {payload for _, payload in service.msds()}
        return len(acknowledged), len(lost_msds), len(confirmed), len(set(confirmed) - stored_actions(service))


def main() -> None:
    os.sched_setaffinity(0, {THEIRS})
    allow_many_files()
    rows = []
    for flooded in (False, True):
        rows += [[name, *in_band(tree, 1, flooded)] for name, tree in trees().items()]
    # The two take turns, since the machine's speed drifts. Each is shown by its middle round.
    rounds = [{name: in_band(tree, IN_BAND_CALLS) for name, tree in trees().items()} for _ in range(ROUNDS)]
    for name in trees():
        rows.append([name, *sorted((each[name] for each in rounds), key=lambda row: row[4])[ROUNDS // 2]])
    headings = ["PSAP", "In-band calls at once", "Bad packets a second", "Stored / acknowledged / wrong"]
    table([*headings, "s to the ACK: median", "worst", "Share of the core"], rows)
    headings = ["PSAP", "Calls", "Stored", "Share of the core", "ms to the answer: median", "99 %", "worst"]
    table([*headings, "a lone call"], [[name, *ng_ecalls(tree)] for name, tree in trees().items()])
    table(["Stored", "Resident MB after 3000", "after 10000", "ratio"], [memory_growth()])
    counts = np.sum([killed_under_load(seed) for seed in range(KILLS)], axis=0)
    headings = ["SIGKILLs under load", "MSDs acknowledged", "not in the store", "Operators' actions confirmed"]
    table([*headings, "not in the store"], [[KILLS, *counts]])
    os.sched_setaffinity(0, {OURS, THEIRS})
