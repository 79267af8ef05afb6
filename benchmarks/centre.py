"""Several PSAPs on one PostgreSQL, all on this machine: delays, a million calls, and kills behind Kamailio."""

import contextlib
import http.client
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import table
from benchmarks.desk import fill as fill_with_timelines
from benchmarks.network import in_own_network
from benchmarks.sip import answer_times_ms, processor_s
from benchmarks.store import timed_ms
from psap.incidents.events import Entry, Taken
from psap.incidents.filing import entries_for
from psap.incidents.search import Filter
from psap.incidents.times import parse_time
from psap.store.database import Store
from psap.store.index import Row
from psap.store.shared import copying
from psap.store.shared.connection import Address, Connection
from psap.store.shared.replica import Replica
from tests import postgres
from tests.interop.centre import killed_at_random, vin_of, write_scenario
from tests.interop.peers import Service, psap
from tests.psap.calls import START, ended_call, msd_of

PER_S = 10
CALLS_A_ROUND = 200
ROUNDS = 5
KILL_RUN_CALLS = 5400
PATTERN_CALLS = 1000
CATCH_UP_CALLS = 10_000
QUESTION_ROUNDS = 40


def node(folder: Path, name: str, url: str) -> contextlib.AbstractContextManager[Service]:
    return psap(folder, "--sip", "127.0.0.1:0", "--database", url, "--node", name, name=name)


def desk_of(service: Service) -> http.client.HTTPConnection:
    return http.client.HTTPConnection(service.wait_for("desk_ready")["url"].split("/")[2])


@contextlib.contextmanager
def watching(service: Service, delays_ms: dict[str, float]) -> Iterator[None]:
    """As the page does: it asks for the calls whenever the stream has news. From a call's start until it is listed."""

    def watch() -> None:
        stream = desk_of(service)
        stream.request("GET", "/api/stream")
        desk = desk_of(service)
        revision = None
        for line in stream.getresponse():
            if is_over.is_set():
                return
            if line.startswith(b"data:") and revision != (revision := json.loads(line[5:])["revision"]):
                desk.request("GET", "/api/calls?limit=10")
                for call in json.loads(desk.getresponse().read())["calls"]:
                    delays_ms.setdefault(call["id"], 1000 * (time.time() - parse_time(call["started"])))

    is_over = threading.Event()
    watcher = threading.Thread(target=watch)
    watcher.start()
    yield
    time.sleep(1)
    is_over.set()
    watcher.join()


def delays(folder: Path, server: postgres.Server) -> None:
    url = server.new_database()
    scenario = write_scenario(folder, CALLS_A_ROUND)
    times_ms: dict[str, list[float]] = {"alone": [], "north": []}
    shown_ms: dict[str, float] = {}
    with psap(folder, name="alone") as alone, node(folder, "north", url) as north, node(folder, "south", url) as south:
        services = {"alone": alone, "north": north, "south": south}
        used_s = dict.fromkeys(services, 0.0)
        # The two take turns, since the machine's speed drifts.
        for name in ROUNDS * list(times_ms):
            busy = ["alone"] if name == "alone" else ["north", "south"]
            before_s = {each: processor_s(services[each]) for each in busy}
            with watching(south, shown_ms):
                times_ms[name] += list(answer_times_ms(folder, scenario, services[name].address, CALLS_A_ROUND, PER_S))
            for each in busy:
                used_s[each] += processor_s(services[each]) - before_s[each]
    with contextlib.closing(Connection(Address(url))) as connection:
        ((journal_bytes,),) = connection.execute("SELECT pg_total_relation_size('ecall_journal')")
    rows = [[name, len(each), np.mean(each), *np.percentile(each, [50, 99])] for name, each in times_ms.items()]
    rows.append(["ratio", "", *np.divide(rows[1][2:], rows[0][2:])])
    table(["PSAP", "Calls", "ms to the ACK: mean", "median", "99 %"], rows)
    shown = list(shown_ms.values())
    table(
        ["Calls", "ms until on the other desk: median", "99 %", "worst"],
        [[len(shown), *np.percentile(shown, [50, 99, 100])]],
    )
    calls = ROUNDS * CALLS_A_ROUND
    costs = [*(1000 * each / calls for each in used_s.values()), journal_bytes / calls / 1000]
    table(
        ["Processor ms a call: alone", "as its node", "as another node, with a page", "kB a call in the journal"],
        [costs],
    )


def fill(folder: Path, calls: int, url: str) -> None:
    """A node's copy of the centre's calls, which is all that its desk reads. A pattern of calls is repeated in SQL."""
    with contextlib.closing(Store(folder)) as store:
        entries = []
        for number in range(PATTERN_CALLS):
            caller = f"+4477{number:04}0000"
            call = ended_call(f"{number:04}0000", msd_of(vin_of(number)), started=START + 60 * number, caller=caller)
            entries += entries_for(call, None, "north")
            if number % 100:
                entries.append(Entry(call.id, call.started, "north", Taken(), "desk"))
        store.append(entries)
        pattern = store.database.execute("SELECT call, id, time, node, operator, kind, data FROM journal").fetchall()
        store.database.execute("PRAGMA cache_size = -1000000")
        with store.transaction() as tables:
            rows = tables.index.newest(Filter(), None, PATTERN_CALLS)
            for copy in range(1, calls // PATTERN_CALLS):
                later_s = 60 * PATTERN_CALLS * copy
                journal = [(f"{call[:4]}{copy:04}", id_, at + later_s, *rest) for call, id_, at, *rest in pattern]
                store.database.executemany("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", journal)
                tables.index.write(copied(row, copy, later_s) for row in rows)
    with contextlib.closing(Store(folder)) as store, contextlib.closing(Connection(Address(url))) as connection:
        replica = Replica(store)
        replica.join(copying.centre_of(replica, connection))
        store.database.execute("DELETE FROM unshared")


def copied(row: Row, copy: int, later_s: float) -> Row:
    call_id = f"{row.id[:4]}{copy:04}"
    vin = vin_of(PATTERN_CALLS * copy + int(row.id[:4]))
    number = f"+4477{call_id}"
    times = {"started": row.started + later_s, "ended": row.ended + later_s}
    return row._replace(id=call_id, incident=call_id, vins=vin, shown_vins=vin, caller=number, number=number, **times)


def searches(folder: Path, server: postgres.Server) -> None:
    questions = {
        "Alerts": "alerts",
        "The newest calls": "calls",
        "The newest incidents": "incidents",
        "A VIN": f"calls?vin={vin_of(42123)}",
        "A VIN's end": "calls?vin=042123",
        "A VIN's first letter": "calls?vin=W",
        "A VIN that never called": "calls?vin=ABCDEFGH",
        "A number": "calls?caller=447701230042",
        "A number's end": "calls?caller=1230042",
        "A number that never called": "calls?caller=4915112345678",
        "A day": "calls?since=2026-06-20&until=2026-06-20",
    }
    with contextlib.ExitStack() as stack:
        desks = []
        for calls in (100_000, 1_000_000):
            url = server.new_database()
            fill(folder / str(calls), calls, url)
            desks.append(desk_of(stack.enter_context(node(folder, str(calls), url))))
        for desk in desks:
            desk.close()  # it has been idle for too long
        rows = []
        for label, path in questions.items():
            rounds = [[timed_ms(desk, path) for desk in desks] for _ in range(QUESTION_ROUNDS)]
            (small_ms, _), (large_ms, count) = np.median(rounds, axis=0)
            rows.append([label, int(count), small_ms, large_ms, large_ms / small_ms])
    table(["Question", "In the answer", "100,000 calls: median ms", "1,000,000", "ratio"], rows)


def catching_up(folder: Path, server: postgres.Server) -> None:
    """With 20 steps in each call's timeline."""
    url = server.new_database()
    fill_with_timelines(folder / "old", CATCH_UP_CALLS)
    rates = []
    for command in (["share", "--data", folder / "old"], ["calls", "--limit", 1, "--data", folder / "none"]):
        began = time.monotonic()
        arguments = [sys.executable, "-m", "harness", "psap", *map(str, command), "--database", url]
        subprocess.run(arguments, check=True, capture_output=True)
        rates.append(round(CATCH_UP_CALLS / (time.monotonic() - began)))
    table(["Calls a second: brought in", "read into a new copy"], [rates])


def kills(folder: Path, server: postgres.Server) -> None:
    tally = killed_at_random(folder, server, KILL_RUN_CALLS, per_s=25, seed=1)
    table(["Calls", "MSDs acknowledged", "Nodes killed", "Database killed", "Missing", "Doubled"], [tally])


@in_own_network
def main() -> None:
    with postgres.server() as server:
        for part in (delays, searches, catching_up, kills):
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch), server)
