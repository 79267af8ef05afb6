import contextlib
import signal
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from harness.channel.line import LineSettings
from harness.cli import common
from harness.cli.common import PATH, json_option, print_json, print_table, progress, say, warn
from harness.cli.outputs import Output, check_output
from harness.parallel import Workers
from harness.rig.live import carrier, live_bench
from harness.rig.scenario import IvsChoices
from harness.trials import driven, foreign, journal, simulated
from harness.trials.plan import EXAMPLES, Plan, PlannedCall, read_plan
from harness.trials.report import WRITTEN, write_report
from ivs import remote
from ivs.config import IvsConfig, default_state_folder
from modem.errors import EcallError, require
from modem.fec.tables import CodeTables
from modem.host.config import read_config
from modem.host.process import sole_owner
from modem.host.tablefiles import load_tables
from psap.config import CallsConfig
from psap.incidents.search import Filter
from psap.store.database import Store

_junit_option = click.option(
    "--junit", type=Output(usual=".xml"), metavar="FILE", help="By default junit.xml in the trial's folder."
)


@click.group("trial")
def command() -> None:
    """Run a field or simulated trial, and report on it."""


@command.command()
@click.argument("name", type=click.Choice(sorted(path.stem for path in EXAMPLES.glob("*.toml"))), default="quick")
def example(name: str) -> None:
    """Print a plan: a quick one, or Li's road or drone procedure."""
    click.echo((EXAMPLES / f"{name}.toml").read_text(), nl=False)


@command.command()
@click.argument("plan_path", metavar="PLAN.toml", type=PATH)
@click.option(
    "--out", type=Output(names=WRITTEN), required=True, metavar="DIR", help="Run the same command again to resume."
)
@click.option("--on", "setting", type=click.Choice(["simulation", "rig", "field"]), default="simulation")
@common.bearer_options
@click.option("--config", type=PATH, help="In the field: the running IVS's configuration.")
@click.option("--case", "cases", multiple=True, metavar="NAME", help="Run only this case now.")
@click.option("--keep-recordings", is_flag=True, help="In simulation, of every call rather than of the failures.")
@_junit_option
@common.workers_option
@common.scheduler_option
@common.tables_option
@json_option
def run(
    plan_path: Path,
    out: Path,
    setting: str,
    sip: bool,
    ng_ecall: bool,
    config: Path | None,
    cases: tuple[str, ...],
    keep_recordings: bool,
    junit: Path | None,
    workers: int | None,
    scheduler: str | None,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Place the plan's calls. Exits 1 if a criterion is missed."""
    plan, tables, out = read_plan(plan_path), load_tables(tables_path), out.absolute()
    if cases_csv := read_config(plan_path, Plan).cases_csv:
        for name in WRITTEN:
            check_output(out / name, [cases_csv])
    if unknown := set(cases) - {case.name for case in plan.case}:
        raise EcallError(f"the plan has no case {min(unknown)!r}, only {', '.join(case.name for case in plan.case)}")
    if (sip or ng_ecall) and setting != "rig":
        raise EcallError("--sip and --ng-ecall go with --on rig; in the field, the IVS's configuration decides")
    if setting == "field":
        ask = partial(remote.ask, read_config(config, IvsConfig).state if config else default_state_folder())
    else:
        require("matplotlib", "lab")  # now, rather than after the last call
        lines = {case.name: (case.line or plan.line).settings(plan_path.parent) for case in plan.case}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with sole_owner(out, "trial"):
        theirs: dict[str, Any] = (
            ask("status") if setting == "field" else {"tables": tables.label, "tables_proved": tables.proved}
        )
        bearer = "ng-" if ng_ecall else "sip-" * sip
        journal.begin(out, plan, bearer + setting, theirs["tables"], theirs.get("tables_proved"))
        done = {entry["number"] for entry in journal.entries(out) if "begun" not in entry}

        def remaining() -> Iterator[PlannedCall]:
            return (call for call in plan.calls() if call.number not in done and (not cases or call.case in cases))

        if setting == "simulation":
            calls = simulated.run(plan, remaining(), lines, out, tables, Workers(workers, scheduler), keep_recordings)
        elif setting == "rig":
            calls = _on_the_rig(plan, remaining(), lines, out, tables, sip, ng_ecall)
        else:
            calls = driven.run(plan, remaining(), out, driven.Vehicle(ask, before_call=_CasePrompt()))
        with contextlib.closing(calls):  # type: ignore[type-var]
            try:
                count = sum(1 for _ in progress(calls, sum(1 for _ in remaining()), "calls"))
            except KeyboardInterrupt:
                warn(f"stopped; the finished calls are kept in {out}. Run the same command again to resume")
                raise
    if setting != "field":
        return _report(out, None, junit, as_json)
    if as_json:
        print_json({"calls": len(done) + count, "planned": plan.call_count, "folder": str(out)})
    warn(f"{len(done) + count} of {plan.call_count} calls are logged; next: ecall trial report {out} --psap PSAP_DATA")
    return 0


class _CasePrompt:
    """Waits between cases, if someone is there to move the vehicle."""

    def __init__(self) -> None:
        self._case: str | None = None

    def __call__(self, call: PlannedCall) -> None:
        if self._case not in (None, call.case) and sys.stdin.isatty():
            click.pause(f"Go to {call.case!r}, and then press a key.", err=True)
        self._case = call.case


def _on_the_rig(
    plan: Plan,
    calls: Iterable[PlannedCall],
    lines: dict[str, LineSettings],
    out: Path,
    tables: CodeTables,
    sip: bool,
    ng_ecall: bool,
) -> Iterator[None]:
    network = carrier(lines[plan.case[0].name], plan.seed, sip, ng_ecall)
    bench = live_bench(out, tables, network, IvsChoices(ng_ecall=ng_ecall), CallsConfig(trial=True))
    bench.use_pace(plan.pace)
    with bench:
        use_line = lambda call: setattr(network, "settings", lines[call.case])  # noqa: E731
        yield from driven.run(plan, calls, out, driven.Vehicle(bench.ask_ivs, bench.pause, before_call=use_line))
        bench.pause(1)


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--psap", "psap_data", type=PATH, metavar="DIR", help="The PSAP's data folder, or a backup of it.")
@_junit_option
@json_option
def report(folder: Path, psap_data: Path | None, junit: Path | None, as_json: bool) -> int:
    """Join the vehicle's log with the PSAP's, and write the report. Exits 1 if a criterion is missed."""
    return _report(folder, psap_data, junit, as_json)


@command.command("foreign")
@click.argument("calls_path", metavar="CALLS.csv", type=PATH)
@click.option("--psap", "psap_data", type=PATH, required=True, metavar="DIR", help="The PSAP's data folder.")
@click.option("--out", type=Output(names=WRITTEN), required=True, metavar="DIR")
@click.option("--plan", "plan_path", type=PATH, help="For its name, its cases' notes and its criteria.")
@click.option("--zone", metavar="NAME", help="Of the times that have none, such as UTC or Europe/Berlin.")
@click.option("--psap-clock-ahead-s", "ahead_s", type=common.Number(), default=0.0)
@_junit_option
@json_option
def foreign_(
    calls_path: Path,
    psap_data: Path,
    out: Path,
    plan_path: Path | None,
    zone: str | None,
    ahead_s: float,
    junit: Path | None,
    as_json: bool,
) -> int:
    """Report on another maker's IVS, from our PSAP's store and a list of when its calls were placed."""
    try:
        clock = zone and (UTC if zone.upper() == "UTC" else ZoneInfo(zone))
    except (LookupError, ValueError, OSError):
        raise EcallError(f"--zone {zone!r} is no time zone; name one like UTC or Europe/Berlin") from None
    with contextlib.closing(Store(psap_data, read_only=True)) as store:
        label = next((call.tables for call in store.every_call(Filter())), "unknown")
    with sole_owner(out, "trial"):
        foreign.begin(out, calls_path, read_plan(plan_path) if plan_path else Plan(), clock or None, ahead_s, label)
    return _report(out, psap_data, junit, as_json)


def _report(folder: Path, psap_data: Path | None, junit: Path | None, as_json: bool) -> int:
    figures = write_report(folder, psap_data, junit)
    if as_json:
        print_json({**figures, "report": str(folder / "report.html")})
        return int(not figures["passed"])
    rows = []
    for case in figures["cases"]:
        missed = ", ".join(check["criterion"] for check in case["criteria"] if not check["passed"])
        times = case["connect_to_msd_s"]
        rows.append([case["name"], case["calls"], case["delivered"], times["p50"], times["p95"], missed or "none"])
    print_table(["Case", "Calls", "Delivered", "Median s", "95 % s", "Criteria missed"], rows)
    verdict = "Passed" if figures["passed"] else "FAILED"
    say(f"{verdict} ({figures['setting']}, tables {figures['tables']}): {folder / 'report.html'}")
    return int(not figures["passed"])
