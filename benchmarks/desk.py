"""The whole PSAP on one core: up to 700 lines that all take calls at once, with 100,000 calls stored and listed."""

import http.client
import itertools
import json
import multiprocessing
import os
import shutil
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import table
from benchmarks.release import BASELINE_NAME, OUR_NAME, as_released
from harness.channel.call import CallSettings, random_payload, seeded_call
from harness.rig.memory import MemoryCard
from modem import MsdReceived, lab_tables
from modem.audio.cards.card import FRAME_S
from modem.audio.cards.voice import Switchboard
from psap.config import DeskConfig, LineConfig, PsapConfig
from psap.incidents.call import CallRecord
from psap.incidents.events import Entry, Taken
from psap.incidents.filing import entries_for
from psap.incidents.msd import StoredMsd
from psap.incidents.search import Filter
from psap.run import run
from psap.service import Devices
from psap.store.database import Store

STORED_CALLS = 100_000
LINES = (100, 400, 500, 700)
LINES_OF_THE_RELEASE = (400,)
PERIOD_FRAMES = 500
ROUNDS = 3
QUERIES = ("limit=50", "limit=50&vin=A", "limit=50&vin=ABCDEFGH", "limit=50&until=2026-06-20")


class Replayer(MemoryCard):
    """Uplinks that were simulated beforehand, so that the codecs are not on the bill. Calls start up to 10 s apart."""

    def __init__(self, lines: int, results: multiprocessing.SimpleQueue) -> None:
        super().__init__(lines)
        self._audio = np.zeros((PERIOD_FRAMES * 160, lines), np.float32)
        for line in range(lines):
            call = seeded_call(lab_tables(), "real", CallSettings(record=True, until_acknowledged=True), 8, line)
            self._audio[: len(call.psap_audio), line] = call.psap_audio[:, 0]
        self._offsets = np.random.default_rng(1).integers(50, PERIOD_FRAMES, lines)
        self._audio = np.pad(np.tile(self._audio, (ROUNDS, 1)), ((0, PERIOD_FRAMES * 160), (0, 0)))
        for line, offset in enumerate(self._offsets):
            self._audio[:, line] = np.roll(self._audio[:, line], 160 * offset)
        self._results = results
        self._lags = []
        self._started = None

    def read(self, now: float) -> np.ndarray | None:
        self._started = self._started or (now, time.process_time())
        frame = len(self._lags)
        lag_s = time.monotonic() - self._started[0] - frame * FRAME_S
        if 160 * frame == len(self._audio):
            self._results.put(
                ((time.process_time() - self._started[1]) / (frame * FRAME_S), np.percentile(self._lags, 99))
            )
            os.kill(os.getpid(), signal.SIGTERM)
        if lag_s < 0 or 160 * frame >= len(self._audio):
            return None
        self._lags.append(lag_s)
        return self._audio[160 * frame : 160 * frame + 160]


def fill(folder: Path, count: int) -> None:
    rng = np.random.default_rng(1)
    payloads = (random_payload("real", rng).ljust(140, b"\0") for _ in range(5000))
    msds = [StoredMsd.in_band(MsdReceived(0, payload, "fast", 0, 0, 1380, 0), 3) for payload in payloads]
    events = tuple((n / 2, "message_sent", "sends NACK") for n in range(20))
    calls = (
        CallRecord(f"{n:08}", 1.78e9 + 60 * n, "line", "Line 1", "lab", "", None, 1.78e9, "", (msds[n % 5000],), events)
        for n in range(count)
    )
    store = Store(folder)
    while some := list(itertools.islice(calls, 1000)):
        taken = [Entry(call.id, call.started, store.node, Taken(), "desk") for call in some]
        store.append([entry for call in some for entry in entries_for(call, None, store.node)] + taken)
    store.close()


def serve(folder: Path, lines: int, results: multiprocessing.SimpleQueue) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    config = PsapConfig(folder, line=tuple(map(LineConfig, range(lines))), desk=DeskConfig(port=0))
    run(config, lab_tables(), True, lambda _: Devices(Switchboard(Replayer(lines, results))))


def log_lines(folder: Path, event: str) -> list[dict]:
    lines = (line for path in folder.glob("psap.log*") for line in path.read_text().splitlines())
    return [json.loads(line) for line in lines if f'"event": "{event}"' in line and line.endswith("}")]


def start(folder: Path, lines: int) -> tuple[str, multiprocessing.Process, multiprocessing.SimpleQueue]:
    context = multiprocessing.get_context("spawn")
    results = context.SimpleQueue()
    server = context.Process(target=serve, args=(folder, lines, results))
    server.start()
    while not (ready := log_lines(folder, "desk_ready")) and server.is_alive():
        time.sleep(0.05)
    return ready[0]["url"], server, results


def load(folder: Path, lines: int, stored: int) -> list[object]:
    filled = folder.with_name(f"{stored} calls")
    if not filled.exists():
        fill(filled, stored)
    shutil.copytree(filled, folder)
    os.sync()  # or the first MSDs would wait for the copy to reach the disk
    url, server, results = start(folder, lines)
    desk = http.client.HTTPConnection(url.split("/")[2])
    times_ms = []
    while results.empty():
        started = time.perf_counter()
        try:
            desk.request("GET", f"/api/calls?{QUERIES[len(times_ms) % len(QUERIES)]}")
            desk.getresponse().read()
        except OSError:
            break
        times_ms.append(1000 * (time.perf_counter() - started))
        time.sleep(0.5)
    share, lag_s = results.get()
    server.join()
    msds = sum(len(call.msds) for call in Store(folder).every_call(Filter(since=time.time() - 600)))
    return [lines, stored, f"{msds} of {lines * ROUNDS}", share, 1000 * lag_s, np.median(times_ms), max(times_ms)]


def alert_delays_ms(folder: Path) -> list[float]:
    """From the first modem signal to the alert in Chromium."""
    url, server, results = start(folder, 4)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(url)
        page.evaluate(
            "window.shown = []; new MutationObserver(() => shown.push(Date.now()))"
            ".observe(document.getElementById('news'), {childList: true})"
        )
        results.get()
        shown = np.array(page.evaluate("shown"))
    server.join()
    received = [1000 * line["time"] for line in log_lines(folder, "answered")]
    return [shown[shown >= at].min() - at for at in received]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rows = [[OUR_NAME, *load(Path(scratch, "small"), 1, 100)]]
        for lines in LINES:
            if lines in LINES_OF_THE_RELEASE:
                folder = str(Path(scratch, "released", str(lines)))
                rows.append([BASELINE_NAME, *as_released("desk", f"load(Path({folder!r}), {lines}, {STORED_CALLS})")])
            rows.append([OUR_NAME, *load(Path(scratch, str(lines)), lines, STORED_CALLS)])
        headings = ["Share of the core", "Audio lag ms, 99 %", "List: median ms", "worst ms"]
        table(["PSAP", "Lines", "Stored", "MSDs", *headings], rows)
        delays = alert_delays_ms(Path(scratch, "page"))
    table(["Calls", "ms to the alert: median", "worst"], [[len(delays), np.median(delays), max(delays)]])
