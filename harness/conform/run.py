"""Plays the scripts that the chosen checks need, and plays again those that the line has damaged."""

import contextlib
from collections.abc import Callable, Sequence

from harness.conform.bearers.interface import Bearer
from harness.conform.ivs_under_test import Ivs
from harness.conform.judging import Check, Evidence
from harness.conform.psap_under_test import Psap
from harness.conform.scripts import as_ng_psap, as_psap, as_vehicle
from harness.conform.scripts.bench import Bench, NotPlayed
from harness.conform.selection import check_profile, for_profile, obstacle
from harness.conform.settings import ConformConfig
from harness.conform.tester import NoCall, Tester, Unsupported
from harness.conform.trace import Trace
from harness.conform.verdicts import Try, Verdict, not_run, tries_of, verdict_of
from modem.fec.tables import CodeTables

MOST_TRIES_ON_A_PIPE = 10
MOST_TRIES_IN_REAL_TIME = 6
IVS_SCRIPTS = as_psap.SCRIPTS | as_ng_psap.SCRIPTS

TriesByScript = list[list[Try]]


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
        player = _Player(tester, long, say)
        runs = [player.play_a_run(number, runnable) for number in range(1, repeat + 1)]
    evidence = Evidence(tables, config.limits, config.expected, tester.traces, of_vehicle, profile)
    verdicts = []
    for check in checks:
        reason = obstacles[check.name]
        if reason:
            verdicts.append(not_run(check, evidence, reason))
            continue
        tries_by_run = [tries[check.name] for tries in runs]
        reason = player.not_played.get(check.scripts[0])
        if reason and not any(any(tries) for tries in tries_by_run):
            verdicts.append(not_run(check, evidence, reason))
        else:
            verdicts.append(verdict_of(check, evidence, tries_by_run))
    return verdicts, tester.traces


class _Player:
    """Plays scripts to one unit."""

    def __init__(self, tester: Tester, long: bool, say: Callable[[str], None]) -> None:
        self.not_played: dict[str, str] = {}
        """Why, by script."""
        self._tester = tester
        self._unit = Psap(tester) if tester.plays_vehicle else Ivs(tester)
        self._scripts = list(as_vehicle.SCRIPTS if tester.plays_vehicle else IVS_SCRIPTS)
        self._bench = Bench(tester.config.limits, tester.tables, tester.can_dial, tester.profile, long)
        self._say = say

    def play_a_run(self, number: int, checks: Sequence[Check]) -> dict[str, TriesByScript]:
        tester = self._tester
        config = tester.config
        tester.run = number
        most_tries = config.tester.tries or (MOST_TRIES_IN_REAL_TIME if tester.can_dial else MOST_TRIES_ON_A_PIPE)
        first_trace = len(tester.traces)
        due = {script for check in checks for script in (*check.scripts, *check.context)}
        undecided = [(check, script) for check in checks for script in check.scripts]
        tries: dict[tuple[str, str], list[Try]] = {}
        for attempt in range(1, most_tries + 1):
            tester.attempt = attempt
            for script in self._scripts:
                if script in due:
                    self._play(script)
            traces = tester.traces[first_trace:]
            of_vehicle = not tester.plays_vehicle
            evidence = Evidence(tester.tables, config.limits, config.expected, traces, of_vehicle, tester.profile)
            for check, script in undecided:
                tries[check.name, script] = tries_of(check, script, evidence)
            undecided = [(check, script) for check, script in undecided if _is_in_doubt(tries[check.name, script])]
            due = {script for _, script in undecided}
            if not due:
                break
        return {check.name: [tries[check.name, script] for script in check.scripts] for check in checks}

    def _play(self, script: str) -> None:
        unit = self._unit
        self._tester.script = script
        self._say(f"script {self._tester.title()}")
        try:
            if isinstance(unit, Ivs):
                unit.bring_to_rest()
                IVS_SCRIPTS[script](unit, self._bench)
            else:
                as_vehicle.SCRIPTS[script](unit, self._bench)
        except NotPlayed as reason:
            self.not_played[script] = str(reason)
        except (NoCall, Unsupported):
            pass  # the trace says why, and its checks will
        finally:
            unit.close()


def _is_in_doubt(tries: list[Try]) -> bool:
    return bool(tries and tries[-1].damage)
