"""Plays the scripts that the chosen checks need, plays again those whose failure the line may explain, and judges."""

import contextlib
import difflib
import fnmatch
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from harness.conform import as_psap, as_vehicle
from harness.conform.bearers import DIALLING, DOWNLINK, HANG_UP, LEVEL, SCRIPT, SIP, Bearer
from harness.conform.judging import Check, Evidence, Finding, Outcome, Unseen
from harness.conform.settings import ConformConfig
from harness.conform.tester import Tester
from harness.conform.trace import Trace
from modem.errors import EcallError
from modem.fec.tables import CodeTables

TRIES_ON_A_PIPE = 5
TRIES_IN_REAL_TIME = 3
TIMES_AS_MANY_WITH_FADES = 2
_UNSEEN = {
    HANG_UP: "nobody can be seen to hang up on {}",
    DIALLING: "a call cannot be placed or waited for on {}",
    SIP: "there is no SIP on {}",
    LEVEL: "the gain of {} is not known",
    DOWNLINK: "no message of a PSAP was heard on {}",
    SCRIPT: "it takes a tester that plays the other end, not {}",
}


@dataclass(frozen=True)
class Verdict:
    check: Check
    verdict: Literal["pass", "fail", "not-run"]
    measured: str
    limit: str
    traces: Sequence[Trace] = ()
    """Those that it rests on, the deciding one first."""

    def to_object(self) -> dict[str, Any]:
        check, calls = self.check, [trace.title for trace in self.traces]
        fixed = {"check": check.name, "verdict": self.verdict, "measured": self.measured, "basis": check.basis}
        return {**fixed, "purpose": check.purpose, "limit": self.limit, "calls": calls}


def chosen(checks: Sequence[Check], wanted: Sequence[str], skipped: Sequence[str]) -> list[Check]:
    """By names or patterns, with or without the part before the dot, and with commas between."""

    def matching(patterns: Sequence[str]) -> set[str]:
        names: set[str] = set()
        for pattern in (each.strip().lower() for text in patterns for each in text.split(",") if each.strip()):
            found = {c.name for c in checks if fnmatch.filter([c.name, c.name.partition(".")[2]], pattern)}
            if not found:
                meant = difflib.get_close_matches(pattern, [check.name for check in checks], 1, 0.4)
                advice = f"did you mean {meant[0]}?" if meant else "see: ecall conform list"
                raise EcallError(f"no check matches {pattern!r}; {advice}")
            names |= found
        return names

    names = (matching(wanted) or {check.name for check in checks}) - matching(skipped)
    if not names:
        raise EcallError("every check is skipped")
    return [check for check in checks if check.name in names]


def obstacle(check: Check, shows: Collection[str], bearer_name: str, long: bool) -> str | None:
    """Why it cannot run."""
    missing = (_UNSEEN[need].format(bearer_name) for need in check.needs if need not in shows)
    return next(missing, "it takes an hour; add --long" if check.opt_in and not long else None)


def verdict_of(check: Check, evidence: Evidence, blocked: str | None = None) -> Verdict:
    limit = check.limit.format(**asdict(evidence.limits))
    if blocked:
        return Verdict(check, "not-run", blocked, limit)
    results = [each for script in _scripts_read(check, evidence) if (each := _judged(check, script, evidence))]
    findings = [(outcome, trace) for outcome, trace in results if isinstance(outcome, Finding)]
    if not findings:
        reasons = (outcome.reason for outcome, _ in results if isinstance(outcome, Unseen))
        return Verdict(check, "not-run", next(reasons, "there was no call"), limit, [trace for _, trace in results[:1]])
    finding, deciding = min(findings, key=lambda pair: pair[0].passed)
    more = f" (in try {deciding.attempt})" * (finding.passed and deciding.attempt > 1)
    return Verdict(check, "pass" if finding.passed else "fail", finding.measured + more, limit, [deciding])


def _scripts_read(check: Check, evidence: Evidence) -> list[str]:
    played = dict.fromkeys(trace.script for trace in evidence.traces)
    others = [script for script in played if script not in check.scripts and (check.every_call or not script)]
    return [*check.scripts, *(script for script in others if script != "stray")]


def _judged(check: Check, script: str, evidence: Evidence) -> tuple[Outcome, Trace] | None:
    """Of all tries of one script: a certain failure, else a pass, else a failure. A recording's calls all count."""
    outcomes: list[tuple[Outcome, Trace]] = []
    for trace in (each for each in evidence.traces if each.script == script):
        if trace.failure and script in check.scripts:
            return Finding(False, trace.failure, certain=True), trace
        outcome = check.judge(trace, evidence)
        if not script and isinstance(outcome, Finding) and not (outcome.passed or outcome.certain) and trace.has_holes:
            outcome = Unseen(f"{outcome.measured}, but the line has holes that may explain it")
        outcomes.append((outcome, trace))

    def rank(pair: tuple[Outcome, Trace]) -> int:
        outcome = pair[0]
        if isinstance(outcome, Unseen):
            return 3
        return 1 if outcome.passed else 0 if outcome.certain or not script else 2

    return min(outcomes, key=rank, default=None)


def examine(
    checks: Sequence[Check],
    bearer: Bearer,
    tables: CodeTables,
    config: ConformConfig,
    long: bool = False,
    say: Callable[[str], None] = lambda text: None,
) -> tuple[list[Verdict], list[Trace]]:
    of_vehicle = checks[0].name.startswith("ivs.")
    scripts = as_psap.SCRIPTS if of_vehicle else as_vehicle.SCRIPTS
    obstacles = {check.name: obstacle(check, bearer.shows, bearer.name, long) for check in checks}
    runnable = [check for check in checks if not obstacles[check.name]]
    due = {script for check in runnable for script in check.scripts}
    tester = Tester(bearer, tables, config, plays_vehicle=not of_vehicle)
    tries = config.tester.tries or (TRIES_IN_REAL_TIME if DIALLING in bearer.shows else TRIES_ON_A_PIPE)
    evidence = Evidence(tables, config.limits, config.expected, tester.traces, of_vehicle)
    with contextlib.closing(bearer.telephone):
        tester.get_ready()
        for tester.attempt in range(1, (config.tester.tries or TIMES_AS_MANY_WITH_FADES * tries) + 1):
            if tester.attempt > tries and not any(trace.has_holes for trace in tester.traces):
                break
            for tester.script in (script for script in scripts if script in due):
                say(f"script {tester.script}" + f", try {tester.attempt}" * (tester.attempt > 1))
                if of_vehicle:
                    tester.take_stray_calls(as_psap.finish)
                scripts[tester.script](tester)
            evidence = Evidence(tables, config.limits, config.expected, tester.traces, of_vehicle)
            due = {script for check in runnable for script in check.scripts if _doubtful(check, script, evidence)}
            # A unit whose modem has never been heard is not the victim of a fade.
            if not any(evidence.ear(trace).messages or evidence.ear(trace).sendings for trace in tester.traces):
                break
    return [verdict_of(check, evidence, obstacles[check.name]) for check in checks], tester.traces


def _doubtful(check: Check, script: str, evidence: Evidence) -> bool:
    outcome = (_judged(check, script, evidence) or [None])[0]
    return isinstance(outcome, Finding) and not outcome.passed and not outcome.certain
