import contextlib
import signal
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from harness.channel.codecs import CODECS
from harness.channel.line import LineSettings
from harness.channel.profiles import load_fading
from harness.cli.common import (
    bearer_options,
    json_option,
    pace_option,
    print_json,
    progress,
    say,
    seed_option,
    tables_option,
    warn,
)
from harness.cli.outputs import Output
from harness.rig.bench import Bench, run_calls, run_scenario
from harness.rig.live import LiveBench, Outside, carrier, live_bench
from harness.rig.personalities import PERSONALITIES
from harness.rig.scenario import IvsChoices, find_scenario, shipped_names
from harness.rig.virtual import VirtualBench
from harness.statistics import spread
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.files import private_folder
from modem.host.tablefiles import load_tables
from psap.config import CallsConfig


@dataclass(frozen=True)
class _Rig:
    tables: CodeTables
    seed: int
    virtual: bool
    outside: Outside | None
    rate_hz: int
    keep: Path | None
    verbose: bool
    sip: bool
    personality: str
    pace: str

    @contextlib.contextmanager
    def bench(self, name: str, line: LineSettings, ivs: IvsChoices, psap: CallsConfig, sip: bool) -> Iterator[Bench]:
        with tempfile.TemporaryDirectory(prefix="ecall-rig-") as scratch:
            folder = private_folder(self.keep.absolute() / name) if self.keep else Path(scratch)
            network = carrier(line, self.seed, sip, ivs.ng_ecall, self.personality)
            bench = (VirtualBench if self.virtual else live_bench)(folder, self.tables, network, ivs, psap)
            bench.use_pace(self.pace)
            if isinstance(bench, LiveBench):
                bench.outside = self.outside
                bench.rate_hz = self.rate_hz
            if self.verbose:
                bench.watch = lambda happening: click.echo(happening, err=True)
            with bench:
                yield bench


@click.command("rig")
@click.option("--calls", type=click.IntRange(1), default=1)
@click.option("--scenario", "scenarios", multiple=True, metavar="NAME", help="A shipped one, a file, or 'all'.")
@click.option("--kill", is_flag=True, help="In each call, SIGKILL one of the processes at a random moment.")
@click.option("--virtual", is_flag=True, help="One process on a virtual clock, with no JACK.")
@click.option("--personality", type=click.Choice(list(PERSONALITIES)), default="leon", help="Of the emulated modules.")
@pace_option("standard")
@bearer_options
@click.option("--codec", type=click.Choice(CODECS, False), default="amr-12.2")
@click.option("--delay-ms", type=float, default=20.0, help="One way, beside the sound cards' buffers.")
@click.option("--frame-loss", type=float, default=0.0)
@click.option("--fading", metavar="NAME")
@click.option("--rate", type=click.Choice(["8000", "16000", "44100", "48000"]), default="8000", help="The card's.")
@click.option(
    "--real", type=(click.Choice(["ivs", "psap"]), str, str), metavar="SIDE PORT CARD", help="See docs/rig.md."
)
@click.option("--keep", type=Output(), metavar="DIR", help="Keep logs, store and recordings here.")
@click.option("-v", "--verbose", is_flag=True, help="Show every event.")
@seed_option
@tables_option
@json_option
def command(
    calls: int,
    scenarios: tuple[str, ...],
    kill: bool,
    virtual: bool,
    personality: str,
    pace: str,
    sip: bool,
    ng_ecall: bool,
    codec: str,
    delay_ms: float,
    frame_loss: float,
    fading: str | None,
    rate: str,
    real: tuple[str, str, str] | None,
    keep: Path | None,
    verbose: bool,
    seed: int,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Run the real IVS and PSAP as processes, on emulated modules and a virtual sound card, or over SIP."""
    if real and (virtual or kill or scenarios or sip or ng_ecall):
        raise EcallError("--real goes with --calls alone")
    if ng_ecall and scenarios:
        raise EcallError("a scenario says itself whether it is an NG-eCall; use --sip")
    if pace != "standard" and {*scenarios} & {"all", *shipped_names()}:
        raise EcallError(
            "the shipped scenarios expect the standard pace's messages; use --calls, or a file of your own"
        )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that all that we started is stopped
    rig = _Rig(
        load_tables(tables_path),
        seed,
        virtual,
        Outside(*real) if real else None,
        int(rate),
        keep,
        verbose or bool(real),
        sip,
        personality,
        pace,
    )
    if scenarios:
        names = list(scenarios)
        if names == ["all"]:
            names = [name for name in shipped_names() if not (sip and find_scenario(name)[0].only_on == "module")]
            if sip:
                warn(f"left out, since they need a module: {', '.join(sorted({*shipped_names()} - {*names}))}")
        passed = [_scenario(rig, name, as_json) for name in names]
        return int(not all(passed))
    line = LineSettings(codec, delay_ms, frame_loss, fading=load_fading(fading))
    with rig.bench("calls", line, IvsChoices(ng_ecall=ng_ecall), CallsConfig(after_msd="clear-down"), sip) as bench:
        series = bench.outside_calls(calls) if isinstance(bench, LiveBench) and real else None
        series = series or run_calls(bench, calls, np.random.default_rng(seed) if kill else None)
        outcomes = list(progress(series, calls, "calls"))
    counts = {
        "calls": calls,
        "delivered": sum(outcome.delivered for outcome in outcomes),
        "wrong": sum(outcome.wrong for outcome in outcomes),
        "acknowledged_but_lost": sum(outcome.acknowledged_but_lost for outcome in outcomes),
        "kills": sum(bool(outcome.killed) for outcome in outcomes),
    }
    times = spread([outcome.connect_to_msd_s for outcome in outcomes if outcome.connect_to_msd_s is not None])
    if as_json:
        print_json(
            {
                **counts,
                "connect_to_msd_s": times,
                "codec": codec,
                "tables": rig.tables.label,
                "tables_proved": rig.tables.proved,
            }
        )
    else:
        bearer = "SIP" if sip or ng_ecall else "Emulated modules"
        say(f"{bearer} and a simulated {codec} line, tables {rig.tables.standing}")
        say(", ".join(f"{name.replace('_', ' ')} {count}" for name, count in counts.items()))
        say(
            f"connection to MSD: median {times['p50']} s, longest {times['max']} s"
            if times["p50"] is not None
            else "no times"
        )
    return int(not counts["delivered"])


def _scenario(rig: _Rig, name: str, as_json: bool) -> bool:
    scenario, path = find_scenario(name)
    if rig.sip and scenario.only_on == "module":
        raise EcallError(f"the scenario {path.stem} needs a module, so it cannot run with --sip")
    sip = rig.sip or scenario.only_on == "sip"
    with rig.bench(path.stem, scenario.line.settings(path.parent), scenario.ivs, scenario.psap, sip) as bench:
        failure = run_scenario(bench, scenario)
    if as_json:
        print_json({"scenario": path.stem, "passed": not failure, "failure": failure, "tables": rig.tables.label})
    else:
        say(f"{'FAILED' if failure else 'passed'}  {path.stem:<17}{failure or scenario.description}")
    return not failure
