"""From the calls of a run to each check's verdict. A check reads only its own scripts' calls, whatever else ran."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from harness.conform.damage import damage_in
from harness.conform.judging import NG, WITH_NG, Check, Evidence, Finding, Outcome, Unseen
from harness.conform.trace import Trace
from harness.statistics import wilson_interval

Word = Literal["pass", "fail", "not-run"]
WORST_FIRST = ("fail", "pass", "not-run")


@dataclass(frozen=True)
class Try:
    """What one call says of one check."""

    trace: Trace
    outcome: Outcome
    damage: str | None = None
    """What the line did that may explain a failure. The script is then played again."""

    @property
    def verdict(self) -> Word:
        if isinstance(self.outcome, Unseen):
            return "not-run"
        return "pass" if self.outcome.passed else "fail"

    @property
    def measured(self) -> str:
        return self.outcome.reason if isinstance(self.outcome, Unseen) else self.outcome.measured

    @property
    def in_words(self) -> str:
        excuse = f" ({self.damage})" if self.damage else ""
        return f"{self.trace.title}: {self.verdict}: {self.measured}{excuse}"

    def to_object(self) -> dict[str, Any]:
        return {"call": self.trace.title, "verdict": self.verdict, "measured": self.measured, "damage": self.damage}


@dataclass(frozen=True)
class Verdict:
    """Of one check, over all runs."""

    check: Check
    verdict: Word
    measured: str
    limit: str
    traces: Sequence[Trace] = ()
    """Those that it rests on, the deciding one first."""
    tries: Sequence[Try] = ()
    runs: int = 0
    """Those in which it passed or failed."""
    failures: int = 0
    figures: dict[str, float | None] | None = None

    @property
    def failure_rate(self) -> tuple[float, float]:
        """Its 95 % interval."""
        return wilson_interval(self.failures, self.runs)

    @property
    def tally(self) -> str:
        """Empty for a single run."""
        if self.runs < 2:
            return ""
        lowest, highest = self.failure_rate
        return f"{self.failures} of {self.runs} runs failed; 95% interval {lowest:.0%} to {highest:.0%}"

    @property
    def failed_tries_to_list(self) -> list[Try]:
        """Also where a later one passed. A lone failure is in `measured` already."""
        failed = [each for each in self.tries if each.verdict == "fail"]
        if len(failed) == 1 and self.verdict == "fail":
            return []
        return failed

    def required(self) -> "Verdict":
        if self.verdict != "not-run":
            return self
        return replace(self, verdict="fail", measured=f"it is required, but did not run: {self.measured}")

    def to_object(self) -> dict[str, Any]:
        return {
            "check": self.check.name,
            "verdict": self.verdict,
            "measured": self.measured,
            "basis": self.check.basis,
            "purpose": self.check.purpose,
            "limit": self.limit,
            "calls": [trace.title for trace in self.traces],
            "runs": self.runs,
            "failures": self.failures,
            "failure_rate_95": [round(rate, 4) for rate in self.failure_rate],
            "tries": [each.to_object() for each in self.tries],
            **(self.figures or {}),
        }


def tries_of(check: Check, script: str, evidence: Evidence) -> list[Try]:
    """Up to the first that decides. Later ones were played for another check's sake."""
    tries = []
    for trace in evidence.traces:
        if trace.script == script and not (trace.is_redial or trace.leads_to_our_call):
            tries.append(_judged(check, trace, evidence))
            if not tries[-1].damage:
                break
    return tries


def own_evidence(check: Check, evidence: Evidence, run: int, attempt: int) -> Evidence:
    """Of other scripts than its own, only the first try, since other checks may have had those played again."""
    traces = []
    for trace in evidence.traces:
        is_own = trace.script in check.scripts and trace.attempt <= attempt
        if trace.run == run and (is_own or (trace.script in check.context and trace.attempt == 1)):
            traces.append(trace)
    return replace(evidence, traces=traces)


def verdict_of(check: Check, evidence: Evidence, tries_by_run: Sequence[Sequence[Sequence[Try]]]) -> Verdict:
    """Each run has the tries of each script. One failed run fails the check."""
    limit = check.limit_text(evidence.limits, evidence.expected)
    deciding = [_worst([tries[-1] for tries in scripts if tries]) for scripts in tries_by_run if any(scripts)]
    if not deciding:
        return Verdict(check, "not-run", "there was no call", limit)
    worst = _worst(deciding)
    measured = worst.measured
    if worst.verdict == "pass" and worst.trace.attempt > 1:
        measured += f" (in try {worst.trace.attempt})"
    if worst.damage:
        measured += f" (in the last of {worst.trace.attempt} tries; {worst.damage})"
    every_try = [each for scripts in tries_by_run for tries in scripts for each in tries]
    runs = sum(each.verdict != "not-run" for each in deciding)
    failures = sum(each.verdict == "fail" for each in deciding)
    return Verdict(check, worst.verdict, measured, limit, [worst.trace], every_try, runs, failures)


def verdict_on_recorded(check: Check, evidence: Evidence) -> Verdict:
    """Each call counts as a run. None can be played again, so a failure that holes may explain is not-run."""
    runs = []
    for trace in evidence.traces:
        outcome = check.judge(trace, evidence)
        if isinstance(outcome, Finding) and not (outcome.passed or outcome.certain) and trace.has_holes:
            outcome = Unseen(f"{outcome.measured}, but the line has holes that may explain it")
        runs.append([[Try(trace, outcome)]])
    return verdict_of(check, evidence, runs)


def not_run(check: Check, evidence: Evidence, reason: str) -> Verdict:
    return Verdict(check, "not-run", reason, check.limit_text(evidence.limits, evidence.expected))


def _judged(check: Check, trace: Trace, evidence: Evidence) -> Try:
    if trace.our_limit:
        return Try(trace, Unseen(trace.our_limit))
    if trace.failure:
        return Try(trace, Finding(False, trace.failure, certain=True))
    evidence = own_evidence(check, evidence, trace.run, trace.attempt)
    outcome = check.judge(trace, evidence)
    if isinstance(outcome, Unseen) and evidence.profile in outcome.owed_by:
        measured = f"{outcome.reason}, which the profile {evidence.profile} demands"
        outcome = Finding(False, measured, certain=evidence.profile == NG or outcome.owed_by == WITH_NG)
    if isinstance(outcome, Finding) and not (outcome.passed or outcome.certain):
        return Try(trace, outcome, damage_in(trace, check, evidence))
    return Try(trace, outcome)


def _worst(tries: Sequence[Try]) -> Try:
    return min(tries, key=lambda each: WORST_FIRST.index(each.verdict))
