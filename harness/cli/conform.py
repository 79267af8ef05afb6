import contextlib
import signal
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
from harness.conform import reach
from harness.conform.captured import traces_of_capture
from harness.conform.checks import IVS_CHECKS, PSAP_CHECKS
from harness.conform.judging import Evidence
from harness.conform.recorded import traces_of_recording
from harness.conform.report import Run, write_report
from harness.conform.run import chosen, examine, obstacle, verdict_of
from harness.conform.settings import ConformConfig, Limits
from modem.audio.guess import likeliest_form
from modem.audio.pcap import is_capture
from modem.audio.recordings import Headerless
from modem.host.config import read_config
from modem.host.files import private_folder
from modem.host.tablefiles import load_tables

_shared_options = options(
    click.option("--config", "config_path", type=PATH, help="A module, limits, expected values: ecall conform example"),
    click.option("--check", "wanted", multiple=True, metavar="NAME", help="Only this one, or a pattern like 'msd-*'."),
    click.option("--skip", "skipped", multiple=True, metavar="NAME"),
    click.option(
        "--out",
        type=Output(names=("report.html", "report.json", "junit.xml")),
        metavar="DIR",
        help="Write report.html, report.json and junit.xml here.",
    ),
    tables_option,
    json_option,
)
_pipe_options = options(
    click.option("--pipe", metavar="COMMAND", help="The unit is this program; see docs/conform.md."),
    click.option("--codec", type=click.Choice(CODECS, False), help="With --pipe: a simulated line between us."),
    click.option("--fading", metavar="NAME", help="Likewise."),
    click.option("--delay-ms", type=Number(0, 300), help="Likewise, one way."),
    common.seed_option,
)


@click.group("conform")
def command() -> None:
    """Test another maker's IVS or PSAP. Exits 1 if a check fails."""


@command.command()
@_pipe_options
@click.option("--sip", metavar="HOST:PORT", help="Take its calls here.")
@click.option("--allow", multiple=True, metavar="NETWORK", help="With --sip: a peer beyond loopback that may call.")
@click.option("--trigger", metavar="COMMAND", help="Makes it call; without this you are asked to.")
@click.option("--ack-value", type=click.IntRange(0, 15), help="Our higher-layer ACK; by default 0.")
@click.option("--ring-s", type=Number(0, 600), help="Let each call ring for this long.")
@click.option("--refuse", type=click.IntRange(0, 20), metavar="N", help="Refuse N attempts after each trigger.")
@click.option("--long", is_flag=True, help="Run the checks of T9 too, which take an hour each.")
@_shared_options
def ivs(trigger: str | None, ack_value: int | None, ring_s: float | None, refuse: int | None, **given: Any) -> int:
    """Play a PSAP to an IVS."""
    return _test("ivs", {"trigger": trigger, "ack_value": ack_value, "ring_s": ring_s, "refuse": refuse}, **given)


@command.command()
@_pipe_options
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
    config_path: Path | None,
    wanted: tuple[str, ...],
    skipped: tuple[str, ...],
    out: Path | None,
    tables_path: str | None,
    as_json: bool,
    allow: tuple[str, ...] = (),
    long: bool = False,
) -> int:
    config, tables, began = _config(config_path, out), load_tables(tables_path), datetime.now(UTC)
    config = replace(config, tester=replace(config.tester, **_given(behaviour)))
    checks = chosen(IVS_CHECKS if side == "ivs" else PSAP_CHECKS, wanted, skipped)
    line = _given({"codec": codec, "fading": fading, "delay_ms": delay_ms})
    way = reach.Way(side, pipe, sip, allow, LineChoices(**line).settings(Path()) if line else None, seed)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the unit is hung up on
    with contextlib.ExitStack() as stack:
        bearer, config, name = reach.open_bearer(stack, way, config, warn)
        verdicts, traces = examine(checks, bearer, tables, config, long, (lambda _: None) if pipe else warn)
    settings = _settings(config) | ({"line": {**line, "seed": seed}} if line else {})
    return _finish(Run(config.unit or name, bearer.name, tables, settings, verdicts, traces, began), out, as_json)


@command.command()
@click.argument("path", metavar="FILE", type=PATH)
@headerless_options
@_shared_options
def recording(
    path: Path,
    rate: int,
    channels: int,
    encoding: str | None,
    config_path: Path | None,
    wanted: tuple[str, ...],
    skipped: tuple[str, ...],
    out: Path | None,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Apply the checks of both ends to a recording or capture of somebody else's call."""
    config, tables, began = _config(config_path, out), load_tables(tables_path), datetime.now(UTC)
    checks = chosen((*IVS_CHECKS, *PSAP_CHECKS), wanted, skipped)
    if is_capture(path):
        name, (traces, shows) = "this capture", traces_of_capture(path, tables, warn)
    else:
        name, (traces, shows) = (
            "this recording",
            traces_of_recording(path, tables, likeliest_form(path, Headerless(rate, channels, encoding), tables)),
        )
    evidence = {side: Evidence(tables, config.limits, config.expected, traces, side) for side in (True, False)}
    verdicts = [
        verdict_of(check, evidence[check in IVS_CHECKS], obstacle(check, shows, name, True)) for check in checks
    ]
    return _finish(
        Run(config.unit or path.name, name, tables, _settings(config), verdicts, traces, began), out, as_json
    )


@command.command("list")
@json_option
def list_(as_json: bool) -> None:
    """Every check, with its purpose, limit and basis."""
    rows = [[c.name, c.purpose, c.limit.format(**asdict(Limits())), c.basis] for c in (*IVS_CHECKS, *PSAP_CHECKS)]
    headings = ["Check", "Purpose", "Limit", "Basis"]
    for row in rows if as_json else []:
        print_json(dict(zip(map(str.lower, headings), row, strict=True)))
    if not as_json:
        print_table(headings, rows)


@command.command()
def example() -> None:
    """Print a commented configuration."""
    click.echo(resources.files("harness.conform").joinpath("example.toml").read_text(), nl=False)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _config(path: Path | None, out: Path | None) -> ConformConfig:
    config = read_config(path, ConformConfig) if path else ConformConfig()
    if out:
        private_folder(out)  # now, rather than after the last call
    return config


def _settings(config: ConformConfig) -> dict[str, Any]:
    """Without the bearer's, which may hold a PIN or a password."""
    return {name: asdict(getattr(config, name)) for name in ("tester", "expected", "limits")}


def _finish(run: Run, out: Path | None, as_json: bool) -> int:
    for verdict in run.verdicts:
        word = "FAIL" if verdict.verdict == "fail" else verdict.verdict
        limit = f" (limit: {verdict.limit})" * (verdict.verdict == "fail")
        print_json(verdict.to_object()) if as_json else say(
            f"{word:<8}{verdict.check.name:<26}{verdict.measured}{limit}"
        )
    if out:
        write_report(run, out)
    report = f"report: {out / 'report.html'}" if out else "add --out DIR for a report"
    summary = "{pass} passed, {fail} failed, {not-run} not run".format_map(run.counts)
    (warn if as_json else say)(f"{summary} (tables {run.tables.standing}); {report}")
    return int(not run.passed)
