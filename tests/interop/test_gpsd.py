"""The IVS takes its position from the real gpsd, which gpsfake feeds."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from harness.rig.bench import VIN, toml_text
from harness.rig.gnss import CENTRE_DEG, EmulatedGnss
from ivs import remote
from ivs.gnss import Navigator
from ivs.gpsd import GpsdPort
from modem import EcallError
from tests.interop.peers import in_a_namespace, psap, running, until
from tests.support import shared

pytestmark = in_a_namespace()
PORT = 29470


@contextlib.contextmanager
def gpsfake(log, seconds_per_sentence=0.1):
    """Debian's gpsfake needs Debian's Python."""
    command = ["/usr/bin/python3", "/usr/bin/gpsfake", "-q", "-P", str(PORT), "-c", str(seconds_per_sentence), log]
    with subprocess.Popen(command, start_new_session=True, stdout=subprocess.DEVNULL) as fake:
        try:
            yield fake
        finally:
            os.killpg(fake.pid, signal.SIGKILL)


def drive(path):
    clock = iter(range(int(time.time()), 2**32))
    receiver = EmulatedGnss(lambda: next(clock))
    path.write_bytes(b"".join(receiver.exchange(0) for _ in range(900)))
    return path


def test_the_service_outlives_gpsds_restart_and_never_trusts_an_old_fix(tmp_path):
    tables = {
        "": {"state": "ivs"},
        "[vehicle]": {"vin": VIN},
        "[call]": {"uri": "sip:psap@127.0.0.1:5060"},
        "[gnss]": {"gpsd": f"localhost:{PORT}", "stale_s": 2},
    }
    (tmp_path / "ivs.toml").write_text(toml_text(tables))
    log = drive(tmp_path / "drive.log")

    def status():
        with contextlib.suppress(EcallError):
            return remote.ask(tmp_path / "ivs", "status")
        return {"self_test": []}

    def gnss_is(result):
        return lambda: any((item["item"], item["result"]) == ("GNSS", result) for item in status()["self_test"])

    service = [sys.executable, "-m", "ivs", "run", "--config", "ivs.toml"]
    with psap(tmp_path, "--sip", "127.0.0.1:5060") as centre, running(tmp_path, "ivs", *service):
        until(gnss_is("fault"))
        assert "Connection refused" in status()["problems"][0]
        with gpsfake(log):
            until(gnss_is("ok"))
        until(gnss_is("fault"))
        assert not status()["fix"]["trusted"]
        with gpsfake(log):
            until(gnss_is("ok"))
            remote.ask(tmp_path / "ivs", "trigger")
            until(lambda: centre.calls() and centre.calls()[0].msds)
        (msd,) = [each.values for each in centre.calls()[0].msds]
    assert msd["position_trusted"]
    assert (msd["latitude_deg"], msd["longitude_deg"]) == pytest.approx(CENTRE_DEG, abs=0.05)


@pytest.mark.parametrize("name", ["gr601-w.log", "neo-m8n.log", "ublox8-uniqid-monhw.log"])
def test_real_receivers_logs_come_through_gpsd(name):
    index = json.loads(shared("outside/nmea/index.json").read_text())
    expected = next(log for log in index["logs"] if log["file"] == name)["gpsd_last_position"]
    port = GpsdPort(("127.0.0.1", PORT))
    navigator = Navigator()

    def is_there():
        navigator.feed(port.read(time.monotonic()), time.monotonic())
        fix = navigator.fix
        return fix and (fix.latitude_deg, fix.longitude_deg) == pytest.approx(
            (expected["lat"], expected["lon"]), abs=1e-4
        )

    with gpsfake(shared(f"outside/nmea/{name}"), 0.02), contextlib.closing(port):
        until(is_there)
        assert port.problem is None
