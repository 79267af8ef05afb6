import contextlib
import signal
import sys
from collections.abc import Iterator
from datetime import UTC
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from harness.cli import common
from harness.cli.common import PATH, json_option, print_json, print_table, say, warn
from harness.cli.outputs import Output, check_output
from harness.conform.gnss.truth import Route
from harness.pages import render
from harness.parallel import Workers
from harness.trials import compare, driven, foreign, journal, simulated
from harness.trials.plan import EXAMPLES, Plan, PlannedCall, read_plan
from harness.trials.progress import Show, Tally, display
from harness.trials.report import WRITTEN, write_report
from harness.trials.rig import on_the_rig
from ivs import remote
from ivs.config import IvsConfig, default_state_folder
from modem.errors import EcallError, require
from modem.host.config import read_config
from modem.host.files import write_durably
from modem.host.process import sole_owner
from modem.host.tablefiles import load_tables
from psap.incidents.search import Filter
from psap.store.database import Store

_junit_option = click.option(
    "--junit", type=Output(usual=(".xml",)), metavar="FILE", help="By default junit.xml in the trial's folder."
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
    out = out.absolute()
    plan = _checked_plan(plan_path, out, cases)
    tables = load_tables(tables_path)
    if (sip or ng_ecall) and setting != "rig":
        raise EcallError("--sip and --ng-ecall go with --on rig; in the field, the IVS's configuration decides")
    ask = partial(remote.ask, read_config(config, IvsConfig).state if config else default_state_folder())
    lines = {}
    if setting != "field":
        require("matplotlib", "lab")  # now, rather than after the last call
        lines = {case.name: (case.line or plan.line).settings(plan_path.parent) for case in plan.case}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with sole_owner(out, "trial"):
        if setting == "field":
            status = ask("status")
            header = journal.begin(out, plan, setting, status["tables"], status.get("tables_proved"))
        else:
            header = journal.begin(out, plan, _setting_name(setting, sip, ng_ecall), tables.label, tables.proved)
        tally = Tally(plan.call_count, sees_both_ends=setting == journal.SIMULATION)
        for entry in journal.finished_entries(out):
            tally.add(entry)
        done = set(tally.numbers)
        calls = (call for call in plan.calls() if call.number not in done and (not cases or call.case in cases))
        with _resumable(out), display(tally) as show:
            if setting == journal.SIMULATION:
                entries = simulated.run(header, calls, lines, out, tables, Workers(workers, scheduler), keep_recordings)
            elif setting == "rig":
                entries = on_the_rig(plan, calls, lines, out, tables, sip, ng_ecall, show)
            else:
                entries = driven.run(plan, calls, out, driven.Vehicle(ask, before_call=_CasePrompt(show), tell=show))
            with contextlib.closing(entries):  # type: ignore[type-var]
                for entry in entries:
                    tally.add(entry)
                    show("")
    if setting != "field":
        return _report(out, None, junit, as_json)
    logged = len(tally.numbers)
    if as_json:
        print_json({"calls": logged, "planned": plan.call_count, "folder": str(out)})
    warn(f"{logged} of {plan.call_count} calls are logged; next: ecall trial report {out} --psap PSAP_DATA")
    return 0


def _checked_plan(path: Path, out: Path, cases: tuple[str, ...]) -> Plan:
    """Whatever is wrong with it or its files is said now, before any call."""
    plan = read_plan(path)
    inputs = [each for each in (read_config(path, Plan).cases_csv, plan.route) if each]
    for name in WRITTEN:
        check_output(out / name, inputs)
    names = [case.name for case in plan.case]
    if unknown := set(cases) - set(names):
        raise EcallError(f"the plan has no case {min(unknown)!r}, only {', '.join(names)}")
    if plan.route:
        Route(plan.route)
    return plan


def _setting_name(setting: str, sip: bool, ng_ecall: bool) -> str:
    if ng_ecall:
        return f"ng-{setting}"
    return f"sip-{setting}" if sip else setting


@contextlib.contextmanager
def _resumable(out: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        warn(f"stopped; the finished calls are kept in {out}. Run the same command again to resume")
        raise


class _CasePrompt:
    """Waits between cases, if someone is there to move the vehicle."""

    def __init__(self, show: Show) -> None:
        self._show = show
        self._case: str | None = None

    def __call__(self, call: PlannedCall) -> None:
        if self._case not in (None, call.case) and sys.stdin.isatty():
            prompt = f"Go to {call.case!r}, and then press a key."
            self._show(prompt)
            click.pause("" if sys.stderr.isatty() else prompt, err=True)
        self._case = call.case


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--psap", "psap_data", type=PATH, metavar="DIR", help="The PSAP's data folder, or a backup of it.")
@click.option("--route", type=PATH, metavar="FILE", help="Where the vehicle truly was, as NMEA, GPX or CSV.")
@_junit_option
@json_option
def report(folder: Path, psap_data: Path | None, route: Path | None, junit: Path | None, as_json: bool) -> int:
    """Join the vehicle's log with the PSAP's, and write the report. Exits 1 if a criterion is missed."""
    if route:
        if journal.read_header(folder).setting in (journal.SIMULATION, foreign.SETTING):
            raise EcallError("--route needs the fixes of our own IVS, in the field or on the rig")
        Route(route)
        journal.keep_route(folder, route)
    return _report(folder, psap_data, junit, as_json)


@command.command("compare")
@click.argument("first", metavar="DIR", type=PATH)
@click.argument("second", metavar="DIR", type=PATH)
@click.option("-o", "--out", type=Output(usual=(".html",)), metavar="FILE.html", help="Also write it as a page.")
@json_option
def compare_(first: Path, second: Path, out: Path | None, as_json: bool) -> None:
    """Set two trials side by side, with 95 % intervals."""
    found = compare.comparison(compare.read_trial(first), compare.read_trial(second))
    tables = [(case["name"], [compare.cells(row) for row in case["figures"]]) for case in found["cases"]]
    if out:
        page = render("comparison.html", **found, tables=tables, headings=compare.HEADINGS, key=compare.KEY)
        write_durably(out, page, 0o644)
    if as_json:
        print_json(found)
        return
    for place, trial in zip(("First", "Second"), found["trials"], strict=True):
        say(f"{place}: {trial['name']} ({trial['folder']}), {trial['calls']} calls, {trial['setting']}")
    say("\n".join([*found["remarks"], compare.KEY]))
    for name, rows in tables:
        say(f"\n{name}")
        print_table(compare.HEADINGS, rows)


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
    for case in figures["cases"]:
        for check in case["criteria"]:
            if not check["passed"]:
                say(f"{case['name']}: {check['text']}.")
    verdict = "Passed" if figures["passed"] else "FAILED"
    say(f"{verdict} ({figures['setting']}, tables {figures['tables']}): {folder / 'report.html'}")
    return int(not figures["passed"])
