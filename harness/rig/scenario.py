"""Scenario files: faults to cause, and the events that must follow (docs/rig.md)."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, get_args

from harness.channel.choices import LineChoices
from harness.rig.network import Fault, ModuleFault
from modem.errors import EcallError
from modem.host.config import Seconds, SettingError, Within, read_config
from psap.config import CallsConfig

SHIPPED = Path(__file__).parent / "scenarios"
Action = Literal[Fault, "trigger", "crash", "request-msd", "clear-down", "call-back", "kill-ivs", "kill-psap"]


def _check_patterns(key: str, *patterns: str) -> None:
    for pattern in patterns:
        if not re.fullmatch(r"(ivs|psap) \w+( .+)?", pattern.lower()):
            raise SettingError(key, f"{pattern!r} must be ivs or psap, an event's name, and any words of its text")


@dataclass(frozen=True)
class Step:
    action: Action
    when: str | None = None
    """At the first such event; by default at the start."""
    after_s: Seconds = 0.0
    for_s: Seconds = 1e5

    def __post_init__(self) -> None:
        if self.when:
            _check_patterns("when", self.when)


@dataclass(frozen=True)
class IvsChoices:
    push: bool = True
    redial_interval_s: Annotated[float, Within(1, 3600)] = 3.0
    redial_after_msd: bool = False
    ng_ecall: bool = False


@dataclass(frozen=True)
class Scenario:
    expect: tuple[str, ...]
    """In this order, with any others between."""
    description: str = ""
    never: tuple[str, ...] = ()
    limit_s: Annotated[float, Within(1, 86400)] = 40.0
    step: tuple[Step, ...] = ()
    line: LineChoices = field(default_factory=LineChoices)
    ivs: IvsChoices = IvsChoices()
    psap: CallsConfig = field(default_factory=CallsConfig)
    bearer: Literal["module", "sip"] | None = None
    """If it makes sense on only one."""

    def __post_init__(self) -> None:
        if not self.expect:
            raise SettingError("expect", "a scenario that expects nothing cannot fail")
        _check_patterns("expect", *self.expect)
        _check_patterns("never", *self.never)
        if len(self._needs) > 1:
            raise SettingError("bearer", "a module's faults do not go with SIP, NG-eCall or strip-msd")

    @property
    def only_on(self) -> str | None:
        return next(iter(self._needs), None)

    @property
    def _needs(self) -> set[str]:
        actions = {step.action for step in self.step}
        bearers: set[str] = {self.bearer} if self.bearer else set()
        if actions & set(get_args(ModuleFault)):
            bearers.add("module")
        if self.ivs.ng_ecall or "strip-msd" in actions:
            bearers.add("sip")
        return bearers


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def find_scenario(name: str) -> tuple[Scenario, Path]:
    path = SHIPPED / f"{name}.toml" if name in shipped_names() else Path(name)
    if not os.path.exists(path):
        raise EcallError(f"no scenario {name!r}; name a file, or one of: all, {', '.join(shipped_names())}")
    return read_config(path, Scenario), path


@dataclass(frozen=True)
class Happening:
    at_s: float
    side: str
    name: str
    text: str
    hex: str | None = None

    def matches(self, pattern: str) -> bool:
        side, name, *words = pattern.lower().split(" ", 2)
        found = (re.search(rf"(?<!\w){re.escape(part)}(?!\w)", self.text.lower()) for part in words)
        return (side, name) == (self.side, self.name) and all(found)

    def __str__(self) -> str:
        return f"{self.at_s:8.2f}  {self.side:<5}{self.text}"


class Script:
    """Follows one run of a scenario."""

    def __init__(self, scenario: Scenario, start_s: float) -> None:
        self._scenario = scenario
        self._end_s = start_s + scenario.limit_s
        self._expected = list(scenario.expect)
        self._waiting = [step for step in scenario.step if step.when]
        self._scheduled = [(start_s + step.after_s, step) for step in scenario.step if not step.when]
        self.failure: str | None = None

    def hear(self, happening: Happening) -> None:
        if self._expected and happening.matches(self._expected[0]):
            del self._expected[0]
        if any(map(happening.matches, self._scenario.never)) and self._expected:
            self.failure = f"{happening.side} {happening.name} must never happen, but did: {happening.text}"
        for step in [step for step in self._waiting if happening.matches(step.when or "")]:
            self._waiting.remove(step)
            self._scheduled.append((happening.at_s + step.after_s, step))

    def due(self, now: float) -> list[Step]:
        steps = [step for at_s, step in self._scheduled if at_s <= now]
        self._scheduled = [(at_s, step) for at_s, step in self._scheduled if at_s > now]
        return steps

    def over(self, now: float) -> bool:
        if self._expected and now > self._end_s:
            self.failure = f"'{self._expected[0]}' did not happen within {self._scenario.limit_s:g} s"
        return bool(self.failure) or not self._expected
