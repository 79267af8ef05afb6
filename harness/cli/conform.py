import contextlib
import signal
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib import resources
from pathlib import Path
from typing import Any

import click

from harness.channel.choices import LineChoices
from harness.channel.codecs import CODECS
from harness.cli import common
from harness.cli.common import PATH, Number, json_option, options, print_json, print_table, say, tables_option, warn
from harness.cli.outputs import Output
from harness.cli.recording_options import headerless_options
from harness.conform.bearers import reach
from harness.conform.captured import traces_of_capture
from harness.conform.checks import IVS_CHECKS, PSAP_CHECKS
from harness.conform.gnss.judge import GNSS_CHECKS, accuracy_limit_m, gnss_verdicts
from harness.conform.gnss.log import Log
from harness.conform.gnss.measure import Measurements
from harness.conform.gnss.plot import ErrorPlot, error_plot
from harness.conform.gnss.truth import Route, point_from
from harness.conform.judging import PROFILES, Check, Evidence
from harness.conform.recorded import traces_of_recording
from harness.conform.report.run import Run
from harness.conform.report.writing import FILE_NAMES, remove_report, write_report
from harness.conform.run import examine
from harness.conform.selection import chosen, matching, obstacle
from harness.conform.settings import ConformConfig, Expected, Limits
from harness.conform.trace import Trace
from harness.conform.verdicts import Verdict, not_run, verdict_on_recorded
from modem.audio.files.guess import likeliest_form
from modem.audio.files.recordings import Headerless
from modem.capture.pcap import is_capture
from modem.errors import EcallError
from modem.host.config import read_config
from modem.host.files import private_folder
from modem.host.tablefiles import load_tables

_shared_options = options(
    click.option("--config", "config_path", type=PATH, help="A module, limits, expected values: ecall conform example"),
    click.option("--check", "wanted", multiple=True, metavar="NAME", help="Only this one, or a pattern like 'msd-*'."),
    click.option("--skip", "skipped", multiple=True, metavar="NAME"),
    click.option("--require", "required", multiple=True, metavar="PATTERN", help="These fail if they do not run."),
    click.option(
        "--out",
        type=Output(names=FILE_NAMES),
        metavar="DIR",
        help="Write report.html, report.json and junit.xml here, with a capture of each SIP call.",
    ),
    tables_option,
    json_option,
)
_call_options = options(
    click.option("--pipe", metavar="COMMAND", help="The unit is this program; see docs/conform.md."),
    click.option("--codec", type=click.Choice(CODECS, False), help="With --pipe: a simulated line between us."),
    click.option("--fading", metavar="NAME", help="Likewise."),
    click.option("--delay-ms", type=Number(0, 300), help="Likewise, one way."),
    common.seed_option,
    click.option("--profile", type=click.Choice(PROFILES, False), help="What the unit is, and so what it must do."),
    click.option("--repeat", type=click.IntRange(1, 100), default=1, metavar="N", help="Run each check N times."),
)
_truth_options = options(
    click.option("--at", metavar="LAT,LON", help="Where the receiver stood."),
    click.option("--route", type=PATH, metavar="FILE", help="Or where it went, with times: NMEA, GPX or CSV."),
    click.option("--urban", is_flag=True, help="Use the limit for a town, and not for open sky."),
)


@click.group("conform")
def command() -> None:
    """Test another maker's IVS or PSAP. Exits 1 if a check fails."""


@command.command()
@_call_options
@click.option("--sip", metavar="HOST:PORT", help="Take its calls here.")
@click.option("--allow", multiple=True, metavar="NETWORK", help="With --sip: a peer beyond loopback that may call.")
@click.option("--trigger", metavar="COMMAND", help="Makes it call; without this you are asked to.")
@click.option("--ack-value", type=click.IntRange(0, 15), help="Our higher-layer ACK; by default 0.")
@click.option("--ring-s", type=Number(0, 600), help="Let each call ring for this long.")
@click.option("--refuse", type=click.IntRange(0, 20), metavar="N", help="Refuse N attempts after each trigger.")
@click.option("--long", is_flag=True, help="Also T2 and T9, which take an hour each, and every watch in full.")
@click.option("--preconditions", is_flag=True, default=None, help="Use them in each call whose INVITE offers them.")
@click.option("--gnss", "gnss_log", type=PATH, metavar="LOG", help="Judge its receiver's NMEA log in the same report.")
@_truth_options
@_shared_options
def ivs(**given: Any) -> int:
    """Play a PSAP to an IVS."""
    behaviour = {name: given.pop(name) for name in ("trigger", "ack_value", "ring_s", "refuse", "preconditions")}
    return _test("ivs", behaviour, **given)


@command.command()
@_call_options
@click.option("--sip", metavar="URI", help="Call it here: a URI, or HOST:PORT.")
@click.option("--number", help="With a module or a registrar: the PSAP's.")
@_shared_options
def psap(number: str | None, **given: Any) -> int:
    """Play a vehicle to a PSAP."""
    return _test("psap", {"number": number}, **given)


def _test(
    side: str,
    behaviour: dict[str, Any],
    pipe: str | None,
    codec: str | None,
    fading: str | None,
    delay_ms: float | None,
    seed: int,
    sip: str | None,
    profile: str | None,
    repeat: int,
    allow: tuple[str, ...] = (),
    long: bool = False,
    gnss_log: Path | None = None,
    at: str | None = None,
    route: Path | None = None,
    urban: bool = False,
    **shared: Any,
) -> int:
    of_calls = IVS_CHECKS if side == "ivs" else PSAP_CHECKS
    job = _Job((*of_calls, *GNSS_CHECKS) if gnss_log else of_calls, **shared)
    if not gnss_log and (at or route or urban):
        raise EcallError("--at, --route and --urban go with --gnss")
    gnss_found, plot = job.judge_gnss(gnss_log, at, route, urban) if gnss_log else ([], None)
    checks = [check for check in job.checks if check in of_calls]
    if not checks:
        raise EcallError("no check of a call is chosen; for a log alone, run: ecall conform gnss")
    config = replace(job.config, tester=replace(job.config.tester, **_given(behaviour)))
    line = _given({"codec": codec, "fading": fading, "delay_ms": delay_ms})
    way = reach.Way(side, pipe, sip, allow, LineChoices(**line).settings(Path()) if line else None, seed)
    progress = (lambda text: None) if pipe else warn
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the unit is hung up on
    with contextlib.ExitStack() as stack:
        reached = reach.open_bearer(stack, way, config, warn)
        job.config = reached.config
        verdicts, traces = examine(checks, reached.bearer, job.tables, job.config, long, progress, profile, repeat)
    run = job.run(reached.unit_name, reached.bearer.name, [*verdicts, *gnss_found], traces)
    settings = run.settings | {"repeat": repeat}
    if line:
        settings["line"] = {**line, "seed": seed}
    return job.finish(replace(run, settings=settings, profile=profile, gnss_plot=plot))


@command.command()
@click.argument("path", metavar="FILE", type=PATH)
@headerless_options
@_shared_options
def recording(path: Path, rate: int, channels: int, encoding: str | None, **shared: Any) -> int:
    """Apply the checks of both ends to a recording or capture of somebody else's call."""
    job = _Job((*IVS_CHECKS, *PSAP_CHECKS), **shared)
    if is_capture(path):
        name = "this capture"
        traces, shows = traces_of_capture(path, job.tables, warn)
    else:
        name = "this recording"
        form = likeliest_form(path, Headerless(rate, channels, encoding), job.tables)
        traces, shows = traces_of_recording(path, job.tables, form)
    verdicts = []
    for check in job.checks:
        evidence = Evidence(job.tables, job.config.limits, job.config.expected, traces, check in IVS_CHECKS)
        reason = obstacle(check, shows, name, long=True)
        verdicts.append(not_run(check, evidence, reason) if reason else verdict_on_recorded(check, evidence))
    return job.finish(job.run(path.name, name, verdicts, traces))


@command.command()
@click.argument("path", metavar="LOG", type=PATH)
@_truth_options
@_shared_options
def gnss(path: Path, at: str | None, route: Path | None, urban: bool, **shared: Any) -> int:
    """Judge a GNSS receiver from its NMEA log."""
    job = _Job(GNSS_CHECKS, **shared)
    verdicts, plot = job.judge_gnss(path, at, route, urban)
    return job.finish(replace(job.run(path.name, "an NMEA log", verdicts, []), gnss_plot=plot))


@command.command("list")
@json_option
def list_(as_json: bool) -> None:
    """Every check, with its purpose, limit and basis."""
    checks = (*IVS_CHECKS, *PSAP_CHECKS, *GNSS_CHECKS)
    rows = [[check.name, check.purpose, check.limit_text(Limits(), Expected()), check.basis] for check in checks]
    headings = ["Check", "Purpose", "Limit", "Basis"]
    if as_json:
        for row in rows:
            print_json(dict(zip(map(str.lower, headings), row, strict=True)))
    else:
        print_table(headings, rows)


@command.command()
def example() -> None:
    """Print a commented configuration."""
    click.echo(resources.files("harness.conform").joinpath("example.toml").read_text(), nl=False)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


class _Job:
    """What the commands share: the options before a run, and its output."""

    def __init__(
        self,
        all_checks: Sequence[Check],
        config_path: Path | None,
        wanted: tuple[str, ...],
        skipped: tuple[str, ...],
        required: tuple[str, ...],
        out: Path | None,
        tables_path: str | None,
        as_json: bool,
    ) -> None:
        if out:
            remove_report(private_folder(out))
        self.config = read_config(config_path, ConformConfig) if config_path else ConformConfig()
        self.tables = load_tables(tables_path)
        self.checks = chosen(all_checks, wanted, skipped, required)
        self._left_out = [check.name for check in all_checks if check not in self.checks]
        self._required = matching(all_checks, required)
        self._began = datetime.now(UTC)
        self._out = out
        self._as_json = as_json
        self._gnss_settings: dict[str, Any] = {}

    def judge_gnss(
        self, path: Path, at: str | None, route: Path | None, urban: bool
    ) -> tuple[list[Verdict], ErrorPlot]:
        if (at is None) == (route is None):
            raise EcallError("say where the receiver truly was: --at LAT,LON or --route FILE")
        limits = self.config.limits
        found = Measurements(Log(path), Route(route) if route else point_from(at or ""), limits.gnss_blocked_s)
        if not found.log.sentences:
            raise EcallError(f"{path} has no NMEA sentence with a good checksum")
        self._gnss_settings = {"gnss": {"log": path.name, "at": at, "route": route and route.name, "urban": urban}}
        checks = [check for check in self.checks if check in GNSS_CHECKS]
        return gnss_verdicts(checks, found, limits, urban), error_plot(found, accuracy_limit_m(limits, urban))

    def run(self, unit: str, bearer: str, verdicts: Sequence[Verdict], traces: Sequence[Trace]) -> Run:
        verdicts = [each.required() if each.check.name in self._required else each for each in verdicts]
        # Without the bearer's, which may hold a PIN or a password.
        settings = {name: asdict(getattr(self.config, name)) for name in ("tester", "expected", "limits")}
        settings |= self._gnss_settings
        return Run(
            self.config.unit or unit, bearer, self.tables, settings, verdicts, traces, self._began, self._left_out
        )

    def finish(self, run: Run) -> int:
        for verdict in run.verdicts:
            if self._as_json:
                print_json(verdict.to_object())
            else:
                say(_line_for(verdict))
        report = "add --out DIR for a report"
        if self._out:
            write_report(run, self._out)
            report = f"report: {self._out / 'report.html'}"
        summary = run.counts_in_words
        if run.left_out:
            summary += f", {len(run.left_out)} left out"
        if run.traces:
            summary += f" (tables {run.tables.standing})"
        tell = warn if self._as_json else say
        tell(f"{summary}; {report}")
        return int(not run.passed)


def _line_for(verdict: Verdict) -> str:
    remarks = [verdict.tally] if verdict.tally else []
    word: str = verdict.verdict
    if verdict.verdict == "fail":
        word = "FAIL"
        remarks += [f"expected: {verdict.limit}", *(f"in the call {trace.title}" for trace in verdict.traces)]
    line = f"{word:<8}{verdict.check.name:<26}{verdict.measured}"
    return f"{line} ({'; '.join(remarks)})" if remarks else line
