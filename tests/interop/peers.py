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
import numpy as np
import pytest
import soundfile
import soxr
import trustme

from harness import children
from psap.incidents.objects import call_object
from psap.incidents.search import Filter
from psap.store.database import Store
from tests.support import sent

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


def in_a_namespace():
    """The marks of tests whose peers bind every address, or which capture all traffic."""
    reason = "needs a network namespace; run: make interop"
    return [pytest.mark.interop, pytest.mark.skipif(not only_loopback(), reason=reason)]


def write_uplink(path, rate_hz):
    """For a softphone to play in place of its microphone."""
    uplink = np.pad(sent(rvs=2), (4000, 32000)) / 32768
    soundfile.write(path, soxr.resample(uplink, 8000, rate_hz), rate_hz, "PCM_16")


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
    file = scenario if isinstance(scenario, Path) else HERE / "sipp" / f"{scenario}.xml"
    chosen = ["-sn", scenario] if scenario in ("uac", "uas") else ["-sf", file]
    local = ["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-bind_local", "-mp", free_port()]
    limits = ["-m", calls, "-nostdin", "-timeout", limit_s, "-timeout_error", "-t", f"{transport[0]}1"]
    return running(
        folder, file.stem, "sipp", *chosen, *local, "-p", port or free_port(), *limits, *arguments, port=port
    )


def kamailio(folder, config, *arguments):
    shutil.copy(config, folder / "kamailio.cfg")
    command = ["kamailio", "-f", folder / "kamailio.cfg", "-DD", "-E", "-Y", folder, "-w", folder, *arguments]
    return running(folder, "kamailio", *command, port=5060)


class Capture:
    """What crossed loopback, as tshark reads it."""

    def __init__(self, path):
        self.octet_aligned = False
        """tshark does not take AMR's packing from the SDP."""
        self._path = path

    def values(self, field, wanted):
        packing = "octet aligned" if self.octet_aligned else "BW-efficient"
        options = ["--enable-heuristic", "rtcp_udp", "-o", f"amr.encoding.version:RFC 3267 {packing}"]
        command = ["tshark", "-n", "-r", self._path, *options, "-Y", wanted, "-T", "fields", "-E", "aggregator=|"]
        output = subprocess.run([*command, "-e", field], capture_output=True, text=True, check=True).stdout
        return [value for line in output.splitlines() for value in line.split("|") if value]

    def complaints(self, about="udp || sip"):
        """Of any packet. A resent TCP segment or a closed port is no fault of a message."""
        faults = "_ws.malformed || _ws.expert.group == Malformed || _ws.expert.group == Protocol"
        return self.values("_ws.expert.message", f"({faults}) && !icmp && ({about})")


@contextlib.contextmanager
def captured(folder):
    path = folder / "all.pcapng"

    def mark(text):
        """Until dumpcap has written it, and so all that came before."""
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            until(lambda: sender.sendto(text, ("127.0.0.1", 9)) and path.exists() and text in path.read_bytes())

    with running(folder, "dumpcap", "dumpcap", "-q", "-i", "lo", "-w", path):
        mark(b"the capture has begun")
        yield Capture(path)
        mark(b"the capture has ended")


class Certificates:
    """A certificate authority, with its files in a folder."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self._folder = folder
        self._authority = trustme.CA()
        self.authority = folder / "authority.pem"
        self._authority.cert_pem.write_to_path(self.authority)

    def issue(self, name, **options):
        """The files of a certificate and of its key."""
        issued = self._authority.issue_cert(name, common_name=name, **options)
        certificate = self._folder / f"{name}.pem"
        key = self._folder / f"{name}.key"
        issued.cert_chain_pems[0].write_to_path(certificate)
        issued.private_key_pem.write_to_path(key)
        return certificate, key

    def sip_table(self, name):
        certificate, key = self.issue(name)
        return (
            f'[sip]\nlisten = "127.0.0.1:0"\ntls_listen = "127.0.0.1:0"\ncertificate = "{certificate}"\nkey = "{key}"\n'
        )


class Service:
    def __init__(self, child, output, data):
        self.child = child
        self._output = output
        self.data = data

    def events(self, name):
        lines = self._output.read_text().split("\n")[:-1]
        assert all(line.startswith("{") for line in lines), "\n".join(lines[-30:])
        return [json.loads(line) for line in lines if f'"event": "{name}"' in line]

    def wait_for(self, name, times=1, limit_s=30.0):
        return until(lambda: self.events(name)[times - 1 :], limit_s)[0]

    @property
    def address(self):
        return self.wait_for("sip_ready")["addresses"][0]

    @property
    def tls_address(self):
        return self.wait_for("sip_ready")["tls_addresses"][0]

    def calls(self):
        """Oldest first."""
        with contextlib.closing(Store(self.data, read_only=True)) as store:
            return [view.call for view in store.every_view(Filter())][::-1]

    def shown(self):
        """As the API has them, oldest first."""
        with contextlib.closing(Store(self.data, read_only=True)) as store:
            return [call_object(view) for view in store.every_view(Filter())][::-1]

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
        service.wait_for("desk_ready", limit_s=120)
        yield service
    assert service.events("internal_error") == []


@contextlib.contextmanager
def ivs(folder, tables):
    (folder / "ivs.toml").write_text(f'state = "ivs"\n[vehicle]\nvin = "ECALLEXAMPLE02020"\n{tables}')
    with running(folder, "ivs", sys.executable, "-m", "ivs", "run", "--json", "--config", "ivs.toml") as child:
        service = Service(child, folder / "ivs.out", folder / "ivs")
        service.wait_for("sip_ready")
        yield service
    assert service.events("internal_error") == []
