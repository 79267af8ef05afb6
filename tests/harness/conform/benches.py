"""Our own services as the unit, with the tester in the other side's place."""

import contextlib
import random
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from harness.channel.line import LineSettings
from harness.conform.bearers.module import module_bearer
from harness.conform.bearers.pipe import pipe_bearer
from harness.conform.bearers.sip import sip_bearer
from harness.conform.bearers.tap import Tap
from harness.conform.checks import IVS_CHECKS, PSAP_CHECKS
from harness.conform.run import examine
from harness.conform.selection import chosen
from harness.conform.settings import Behaviour, ConformConfig, Expected, Limits
from harness.rig.bench import VIN, toml_text
from harness.rig.gateway import Gateway
from harness.rig.jack import RIG_DEVICE
from harness.rig.live import LiveBench
from harness.rig.memory import MemoryPort
from harness.rig.memory_transport import MemoryTransport
from harness.rig.module import PSAP_NUMBER
from harness.rig.network import Network
from harness.rig.processes import SIDES
from harness.rig.scenario import IvsChoices
from harness.rig.virtual import VirtualBench
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.driver import Driver
from modem.telephone.at.pin import PinGuard
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from psap.config import CallsConfig
from tests.interop.peers import running
from tests.support import LAB

CHECKS = {"ivs": IVS_CHECKS, "psap": PSAP_CHECKS}
OTHER = {"ivs": "psap", "psap": "ivs"}
# As the rig sets it up, it has no registrar, counts no occupants, sends no PIDF-LO and waits for no bearer.
NOT_IN_OUR_IVS = {"ivs.ng-register", "ivs.msd-occupants", "ivs.ng-location", "ivs.ng-preconditions"}
CONFIG = ConformConfig(
    expected=Expected(VIN.lower(), "m1", ("Gasoline",), automatic=False, test_call=True, msd_version=3),
    limits=Limits(no_redial_s=5, redial_s=10, call_back_s=5, t9_answers_s=16, t9_ends_s=22, t2_s=40),
)


def verdicts(side, bearer, config=CONFIG, *wanted, long=True, **options):
    found, _ = examine(chosen(CHECKS[side], wanted, ()), bearer, LAB, config, long=long, **options)
    return {verdict.check.name: verdict for verdict in found}


def with_verdict(found, verdict):
    return {name: each.measured for name, each in found.items() if each.verdict == verdict}


def on_a_pipe(make_unit, line=None, seed=1):
    """In this process, which saves starting one for each call."""
    return pipe_bearer(lambda: SimpleNamespace(exchange=make_unit().exchange, close=lambda: None), line, seed)


@contextlib.contextmanager
def on_the_virtual_rig(folder, side, sip, change=lambda bench: None, **behaviour):
    """Gives a bearer and the configuration for it. Over SIP no gateway stands between the two."""
    rng, idle = np.random.default_rng(1), lambda *_: None
    network = Gateway(LineSettings(), rng, True) if sip else Network(LineSettings(), rng)
    bench = VirtualBench(folder, LAB, network, IvsChoices(ng_ecall=sip), CallsConfig())
    absent = SimpleNamespace(step=idle, close=idle, journal=SimpleNamespace(flush=idle))
    setattr(bench, f"_start_{OTHER[side]}", lambda: setattr(bench, OTHER[side], absent))
    network.open, network.step = lambda *_: "sip:tester@127.0.0.1:5099", idle
    bench.configs["ivs"]["[timers]"] = {"t9_s": 20, "t2_s": 40}
    bench.configs["ivs"]["[call]"]["redial_interval_s"] = 3
    with bench:
        bench.microphones[side][:] = 1500 * np.sin(np.arange(160) * np.pi / 8) + rng.normal(0, 500, 160)
        change(bench)
        if sip:
            tap = Tap(MemoryTransport(bench._internet, ("127.0.0.1", 5099)))
            bearer = sip_bearer(Agent(SipConfig(), tap, rng=random.Random(1)), tap, side == "psap")
        else:
            board, module = bench._audio(OTHER[side]), network.psap if side == "ivs" else network.vehicle
            bench.cards[OTHER[side]].incoming.clear()
            driver = Driver(ModuleConfig("port"), PinGuard(folder / "tries"))
            bearer = module_bearer(ModuleTelephone(driver, MemoryPort(module), board, 0), board)
        number = None if side == "ivs" else "sip:psap@127.0.0.1:5060" if sip else PSAP_NUMBER
        steps = {"pause": lambda: (bench.step(), bench.now)[1], "trigger": lambda: bench.perform("trigger")}
        config = replace(CONFIG, tester=Behaviour(number=number, **behaviour))
        yield replace(bearer, wall_clock=bench._wall_clock, **steps), config


def on_the_live_rig(folder, side, *arguments):
    """`ecall conform` as a process, on the other side's emulated module and JACK channel. Gives its output."""
    bench = LiveBench(folder, LAB, Network(LineSettings(), np.random.default_rng(1)), IvsChoices(), CallsConfig())
    bench.sides = (side,)
    tables = {
        "[module]": {"port": str(folder / f"{OTHER[side]}-module")},
        "[audio]": {"device": RIG_DEVICE, "channel": SIDES.index(OTHER[side])},
    }
    (folder / "tester.toml").write_text(toml_text(tables))
    way = (
        ["--trigger", f"{sys.executable} -m ivs trigger --config ivs.toml"]
        if side == "ivs"
        else ["--number", PSAP_NUMBER]
    )
    command = [sys.executable, "-m", "harness", "conform", side, "--config", "tester.toml", "--json", *way, *arguments]
    with bench, running(folder, "tester", *command) as tester:
        bench.wait(lambda: tester.poll() is not None, 1200)
    return (folder / "tester.out").read_text()
