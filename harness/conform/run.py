"""Plays the scripts that the chosen checks need, and plays again those that the line has damaged."""

import contextlib
from collections.abc import Callable, Sequence

from harness.conform import as_psap, as_vehicle
from harness.conform.bearers import DIALLING, Bearer
from harness.conform.judging import Check, Evidence
from harness.conform.selection import check_profile, for_profile, obstacle
from harness.conform.settings import ConformConfig
from harness.conform.tester import Tester
from harness.conform.trace import Trace
from harness.conform.verdicts import Try, Verdict, not_run, tries_of, verdict_of
from modem.fec.tables import CodeTables

MOST_TRIES_ON_A_PIPE = 10
MOST_TRIES_IN_REAL_TIME = 6


def examine(
    checks: Sequence[Check],
    bearer: Bearer,
    tables: CodeTables,
    config: ConformConfig,
    long: bool = False,
    say: Callable[[str], None] = lambda text: None,
    profile: str | None = None,
    repeat: int = 1,
) -> tuple[list[Verdict], list[Trace]]:
    of_vehicle = checks[0].name.startswith("ivs.")
    obstacles = {check.name: obstacle(check, bearer.shows, bearer.name, long, profile) for check in checks}
    checks = [for_profile(check, profile, bearer.shows) for check in checks]
    runnable = [check for check in checks if not obstacles[check.name]]
    with contextlib.closing(bearer.telephone):
        check_profile(profile, bearer.shows, bearer.name)
        tester = Tester(bearer, tables, config, plays_vehicle=not of_vehicle, profile=profile)
        tester.get_ready()
        runs = []
        for number in range(1, repeat + 1):
            tester.run = number
            runs.append(_play_a_run(tester, runnable, of_vehicle, say))
    evidence = Evidence(tables, config.limits, config.expected, tester.traces, of_vehicle, profile)
    verdicts = []
    for check in checks:
        reason = obstacles[check.name]
        if reason:
            verdicts.append(not_run(check, evidence, reason))
        else:
            verdicts.append(verdict_of(check, evidence, [tries[check.name] for tries in runs]))
    return verdicts, tester.traces


def _play_a_run(
    tester: Tester, checks: Sequence[Check], of_vehicle: bool, say: Callable[[str], None]
) -> dict[str, list[list[Try]]]:
    """For each check, the tries of each of its scripts."""
    config = tester.config
    scripts = as_psap.SCRIPTS if of_vehicle else as_vehicle.SCRIPTS
    most_tries = MOST_TRIES_IN_REAL_TIME if DIALLING in tester.bearer.shows else MOST_TRIES_ON_A_PIPE
    first_trace = len(tester.traces)
    due = {script for check in checks for script in (*check.scripts, *check.context)}
    undecided = [(check, script) for check in checks for script in check.scripts]
    tries: dict[tuple[str, str], list[Try]] = {}
    for attempt in range(1, (config.tester.tries or most_tries) + 1):
        tester.attempt = attempt
        for script in scripts:
            if script in due:
                tester.script = script
                say(f"script {tester.title()}")
                if of_vehicle:
                    tester.take_stray_calls(as_psap.finish)
                scripts[script](tester)
        traces = tester.traces[first_trace:]
        evidence = Evidence(tester.tables, config.limits, config.expected, traces, of_vehicle, tester.profile)
        for check, script in undecided:
            tries[check.name, script] = tries_of(check, script, evidence)
        undecided = [(check, script) for check, script in undecided if _is_in_doubt(tries[check.name, script])]
        due = {script for _, script in undecided}
        if not due:
            break
    return {check.name: [tries[check.name, script] for script in check.scripts] for check in checks}


def _is_in_doubt(tries: list[Try]) -> bool:
    return bool(tries and tries[-1].damage)
