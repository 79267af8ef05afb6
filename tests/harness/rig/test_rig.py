import contextlib
import json
import os
import subprocess
import sys
import threading
import time
import tty
from pathlib import Path

import numpy as np
import pytest

from harness import children
from harness.channel.line import LineSettings
from harness.rig.jack import DUMMY_DEVICE
from harness.rig.live import LiveBench, Outside
from harness.rig.module import module_pair
from harness.rig.network import Network
from harness.rig.personalities import PERSONALITIES
from harness.rig.processes import SIDES
from harness.rig.scenario import IvsChoices, find_scenario, shipped_names
from harness.rig.terminals import Terminal
from modem import lab_tables
from psap.config import CallsConfig

MATRIX = [
    (name, each)
    for name in shipped_names()
    for each in (["leon"] if find_scenario(name)[0].only_on == "sip" else PERSONALITIES)
]


@pytest.mark.parametrize(("name", "personality"), MATRIX)
def test_scenario_on_the_virtual_clock(ecall, name, personality):
    assert ecall("rig", "--virtual", "--scenario", name, "--personality", personality, "--json").json["failure"] is None


@pytest.mark.parametrize(
    ("lines", "failure"),
    [('expect = ["ivs ended"]', "did not happen"), ('expect = ["ivs ended"]\nnever = ["psap ringing"]', "must never")],
)
def test_a_scenario_can_fail(ecall, tmp_path, lines, failure):
    (tmp_path / "own.toml").write_text(f'{lines}\nlimit_s = 3\n[[step]]\naction = "trigger"')
    outcome = ecall("rig", "--virtual", "--scenario", tmp_path / "own.toml", "--json")
    assert outcome.status == 1
    assert failure in outcome.json["failure"]


def test_doctor_says_how_to_mend_things(ecall, tmp_path):
    example = ecall("ivs", "example").out.replace('# number = ""', 'number = "+447700900456"')
    (tmp_path / "ivs.toml").write_text(example.replace('# device = "sgtl5000"', 'device = "no such card"'))
    outcome = ecall("doctor", "--config", tmp_path / "ivs.toml", "--json")
    failures = {line["check"]: line["text"] for line in outcome.lines if line["result"] == "failed"}
    assert outcome.status == 2
    assert list(failures) == ["port", "sound card"]
    assert all("ecall devices" in text for text in failures.values())


def rig(*arguments):
    done = subprocess.run([sys.executable, "-m", "harness", "rig", *map(str, arguments), "--json"], capture_output=True)
    assert done.returncode == 0, done
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.realtime
def test_real_processes_at_48_khz_stop_cleanly_and_leave_a_recording(ecall, tmp_path):
    (result,) = rig("--calls", 2, "--rate", 48000, "--keep", tmp_path)
    assert (result["calls"], result["delivered"], result["wrong"]) == (2, 2, 0)
    commands = (path.read_bytes() for path in Path("/proc").glob("[0-9]*/cmdline") if path.exists())
    assert not any(bytes(tmp_path) in command for command in commands)
    for log in ("ivs/ivs.log", "psap/psap.log"):
        assert json.loads((tmp_path / "calls" / log).read_text().splitlines()[-1])["event"] == "stopped"
    calls = ecall("psap", "calls", "--data", tmp_path / "calls/psap", "--json").lines
    replayed = ecall("decode", tmp_path / "calls/psap/recordings", "--json").lines
    assert [line["hex"] for line in replayed] == [call["msds"][0]["hex"] for call in reversed(calls)]


@pytest.mark.realtime
@pytest.mark.long_rig
def test_scenarios_in_real_time():
    names = ["resend", "port-vanishes", "psap-killed", "ivs-killed"]
    assert [line["passed"] for line in rig(*(f"--scenario={name}" for name in names))] == [True] * len(names)


@contextlib.contextmanager
def null_modem_cable():
    """The paths of two terminals that are joined to each other."""
    (left, left_end) = os.openpty()
    (right, right_end) = os.openpty()
    tty.setraw(left_end), tty.setraw(right_end)
    wires = [
        children.start(["bash", "-c", f"exec cat <&{a}"], pass_fds=[a], stdout=b)
        for a, b in [(left, right), (right, left)]
    ]
    yield os.ttyname(left_end), os.ttyname(right_end)
    for wire in wires:
        children.stop(wire)
    for descriptor in (left, left_end, right, right_end):
        os.close(descriptor)


@pytest.mark.realtime
@pytest.mark.parametrize("side", ["ivs", "psap"])
def test_one_side_on_a_port_and_card_of_its_own(tmp_path, side):
    """The equipment outside is one of our services, started by hand, on a cable and on the rig's second stream."""
    network = Network(LineSettings(), np.random.default_rng(1))
    bench = LiveBench(tmp_path, lab_tables(), network, IvsChoices(), CallsConfig(after_msd="clear-down"))
    with null_modem_cable() as (near_end, far_end), contextlib.ExitStack() as stack:
        bench.outside = Outside(side, near_end, DUMMY_DEVICE)
        stack.enter_context(bench)
        config = bench.configs[side]
        config["[module]" if side == "ivs" else "[line.module]"]["port"] = far_end
        config["[audio]" if side == "ivs" else "[[line]]"]["channel"] = len(SIDES)
        command = [sys.executable, "-m", "harness", side, "run", "--config", bench.config_file(side)]
        stack.callback(children.stop, children.start(command, stdout=subprocess.DEVNULL))
        log = tmp_path / side / f"{side}.log"
        assert bench.wait(lambda: log.exists() and "module_ready" in log.read_text(), 30)
        if side == "ivs":
            bench.perform("crash")
        bench.watch = lambda happening: happening.at_s < 60 or pytest.fail("the call does not end")
        (outcome,) = bench.outside_calls(1)
    assert outcome.delivered
    assert not outcome.wrong
    assert len(bench.stored_payloads()) == 1


def test_scenarios_over_sip_on_the_virtual_clock(ecall):
    outcome = ecall("rig", "--virtual", "--sip", "--scenario", "all", "--json")
    assert [line["failure"] for line in outcome.lines] == [None] * (len(shipped_names()) - 3)
    assert ecall("rig", "--virtual", "--sip", "--scenario", "module-reboot").refused("needs a module")


@pytest.mark.realtime
@pytest.mark.long_sip
def test_real_processes_over_sip(ecall, tmp_path):
    assert [line["passed"] for line in rig("--scenario=sip-psap-killed", "--scenario=ng-call-back")] == [True, True]
    (tmp_path / "plan.toml").write_text('pause_s = 0\n[[step]]\n[[step]]\nmode = "pull"')
    trial = ecall("trial", "run", tmp_path / "plan.toml", "--out", tmp_path / "out", "--on=rig", "--ng-ecall", "--json")
    modes = [call["mode"] for call in json.loads((tmp_path / "out/report.json").read_text())["call_results"]]
    assert (trial.json["delivered"], modes) == (2, ["ng", "fast"])


def test_the_doctor_records_a_three_wire_module_on_a_real_port(ecall, tmp_path):
    module = module_pair(personality="three-wire")[0]
    stop = threading.Event()
    module.pin = "4711"
    module.reboot()
    example = (
        ecall("ivs", "example")
        .out.replace('# number = ""', 'number = "+447700900456"')
        .replace('# pin = "1234"', 'pin = "4711"')
    )
    (tmp_path / "ivs.toml").write_text(example.replace("/dev/ecall-module", f"{tmp_path}/module"))
    with contextlib.closing(Terminal(module, tmp_path / "module")) as terminal:

        def serve():
            while not stop.wait(0.005):
                terminal.step(time.monotonic())

        (thread := threading.Thread(target=serve)).start()
        lines = ecall("doctor", "--config", tmp_path / "ivs.toml", "--record", tmp_path / "at.txt", "--json").lines
        stop.set(), thread.join()
    assert [line["result"] for line in lines if line["check"] in ("module", "SIM", "network")] == 3 * ["ok"]
    assert 'AT+CPIN="0000"' in (tmp_path / "at.txt").read_text()
