"""Other people's SIP programs, and our own services as processes. The SIP benchmark uses these too."""

import contextlib
import json
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx

from harness import children
from psap.store.database import Filter, Store

HERE = Path(__file__).parent
TEST_URN = "urn:service:test.sos.ecall"


def until(condition, limit_s=30.0):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return result


def only_loopback():
    interfaces = json.loads(subprocess.check_output(["ip", "-j", "link", "show", "up"])) if shutil.which("ip") else []
    return [each["ifname"] for each in interfaces if each] == ["lo"]


def free_port():
    """With the next few free as well, for sipp takes the port two above its media port."""
    while True:
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError, OverflowError):
            port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for offset in range(4):
                stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port + offset))
            return port


def listening(port):
    rows = (row.split() for name in ("udp", "tcp") for row in Path("/proc/net", name).read_text().splitlines()[1:])
    return any(row[1].endswith(f":{port:04X}") and row[3] in ("07", "0A") for row in rows)


@contextlib.contextmanager
def running(folder, name, *command, port=None):
    with (folder / f"{name}.out").open("wb") as output:
        child = children.start([*map(str, command)], cwd=folder, stdout=output, stderr=output)
    try:
        until(lambda: port is None or listening(port) or child.poll() is not None)
        assert port is None or child.poll() is None, (folder / f"{name}.out").read_text()
        yield child
    finally:
        children.stop(child)


def sipp(folder, scenario, *arguments, transport="udp", port=None, calls=1, limit_s=30):
    """Its exit status is 0 if every call went by the scenario."""
    chosen = ["-sn", scenario] if scenario in ("uac", "uas") else ["-sf", HERE / "sipp" / f"{scenario}.xml"]
    local = ["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-bind_local", "-mp", free_port()]
    limits = ["-m", calls, "-nostdin", "-timeout", limit_s, "-timeout_error", "-t", f"{transport[0]}1"]
    return running(folder, scenario, "sipp", *chosen, *local, "-p", port or free_port(), *limits, *arguments, port=port)


def kamailio(folder, config, *arguments):
    shutil.copy(config, folder / "kamailio.cfg")
    command = ["kamailio", "-f", folder / "kamailio.cfg", "-DD", "-E", "-Y", folder, "-w", folder, *arguments]
    return running(folder, "kamailio", *command, port=5060)


class Service:
    def __init__(self, child, output, data):
        self.child, self._output, self.data = child, output, data

    def events(self, name):
        lines = self._output.read_text().split("\n")[:-1]
        assert all(line.startswith("{") for line in lines), "\n".join(lines[-30:])
        return [json.loads(line) for line in lines if f'"event": "{name}"' in line]

    def wait_for(self, name, times=1, limit_s=30.0):
        return until(lambda: self.events(name)[times - 1 :], limit_s)[0]

    @property
    def address(self):
        return self.wait_for("sip_ready")["addresses"][0]

    def calls(self):
        """Oldest first."""
        with contextlib.closing(Store(self.data)) as store:
            return list(store.every_call(Filter()))[::-1]

    def msds(self):
        return [(msd.mode, msd.payload) for call in self.calls() for msd in call.msds]

    def order(self, name):
        """For the desk's newest call. The store may not have that one yet."""
        with httpx.Client(base_url=self.wait_for("desk_ready")["url"], trust_env=False) as desk:
            newest = desk.get("api/calls").json()["calls"][0]
            reply = desk.post(f"api/calls/{newest['id']}/{name}", json={})
        assert reply.json() == {}, reply.text


@contextlib.contextmanager
def psap(folder, *arguments, name="psap", before=()):
    command = [*before, sys.executable, "-m", "harness", "psap", "run", "--json", "--port", 0, "--data", folder / name]
    with running(folder, name, *command, *(arguments or ["--sip", "127.0.0.1:0"])) as child:
        service = Service(child, folder / f"{name}.out", folder / name)
        service.wait_for("desk_ready")
        yield service


@contextlib.contextmanager
def ivs(folder, tables):
    (folder / "ivs.toml").write_text(f'state = "ivs"\n[vehicle]\nvin = "ECALLEXAMPLE02020"\n{tables}')
    with running(folder, "ivs", sys.executable, "-m", "ivs", "run", "--json", "--config", "ivs.toml") as child:
        service = Service(child, folder / "ivs.out", folder / "ivs")
        service.wait_for("sip_ready")
        yield service
