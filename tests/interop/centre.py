"""Kamailio and three nodes take sipp's calls, while nodes and the database are killed. The benchmark uses this too."""

import contextlib
import random
import time
from collections import Counter
from typing import NamedTuple

from tests.interop.peers import HERE, free_port, kamailio, psap, sipp, until
from tests.psap.calls import msd_of
from tests.support import ROOT

NODES = ("north", "south", "west")


class Tally(NamedTuple):
    placed: int
    acknowledged: int
    node_kills: int
    database_kills: int
    missing: int
    doubled: int
    """These two are of the node that has most."""


def vin_of(number):
    return f"WVWZZZCDZRW{number:06}"


def write_scenario(folder, calls):
    """Each call has an MSD of its own, and says when that is acknowledged."""
    text = (HERE / "sipp/vehicle.xml").read_text().replace("msd1.bin", "msds/[call_number]")
    text = text.replace("+447700900123", "+4477[call_number]0000")
    logged = text.replace("</action></recv>", '<log message="[call_number]"/></action></recv>')
    (folder / "many.xml").write_text(logged)
    (folder / "msds").mkdir()
    for number in range(1, calls + 1):
        (folder / "msds" / str(number)).write_bytes(msd_of(vin_of(number), test_call=True))
    return folder / "many.xml"


def killed_at_random(folder, server, calls, per_s, seed, pause_s=(4, 9)):
    rng = random.Random(seed)
    url = server.new_database()
    addresses = {name: f"127.0.0.1:{free_port()}" for name in NODES}
    (folder / "dispatcher.list").write_text("".join(f"1 sip:{address}\n" for address in addresses.values()))
    kills = Counter()
    with contextlib.ExitStack() as stack:

        def start(name):
            flags = ["--sip", addresses[name], "--database", url, "--node", name]
            return stack.enter_context(psap(folder, *flags, name=name))

        nodes = {name: start(name) for name in NODES}
        stack.enter_context(kamailio(folder, ROOT / "docs/dispatcher.cfg"))
        options = [
            "-r",
            per_s,
            "-d",
            200,
            "-l",
            2000,
            "-recv_timeout",
            5000,
            "-trace_logs",
            "-log_file",
            "acknowledged",
        ]
        scenario = write_scenario(folder, calls)
        with sipp(folder, scenario, "127.0.0.1:5060", *options, calls=calls, limit_s=calls // per_s + 90) as cars:
            while cars.poll() is None:
                time.sleep(rng.uniform(*pause_s))
                kills_the_database = kills.total() == 0 or rng.random() < 0.4
                if kills_the_database:
                    server.kill()
                    kills["database"] += 1
                victim = rng.choice(NODES)
                time.sleep(rng.uniform(0, 2))
                nodes[victim].child.kill()
                nodes[victim].child.wait()
                kills["node"] += 1
                nodes[victim] = start(victim)
                server.resume()

        def vins_on(node):
            return Counter(msd.vin for call in node.calls() for msd in call.msds)

        def all_agree():
            time.sleep(1)
            first, *others = map(vins_on, nodes.values())
            return all(each == first for each in others)

        until(all_agree, 120)
        stored = [vins_on(node) for node in nodes.values()]
    acknowledged = {vin_of(int(number)) for number in (folder / "acknowledged").read_text().split()}
    missing = max(len(acknowledged - each.keys()) for each in stored)
    doubled = max(sum(count > 1 for count in each.values()) for each in stored)
    return Tally(calls, len(acknowledged), kills["node"], kills["database"], missing, doubled)
