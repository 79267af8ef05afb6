"""A trial plan, and the calls that it stands for."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Literal

from harness.channel.choices import LineChoices
from modem.errors import EcallError
from modem.host.config import Seconds, SettingError, Within, from_table, read_config
from modem.host.sheets import Row, read_sheet
from modem.link.pace import Pace
from modem.msd.tone_order import MAX_TONE_S, ToneOrder

EXAMPLES = Path(__file__).parent / "plans"
MAX_CALLS = 1_000_000
Count = Annotated[int, Within(1, MAX_CALLS)]
Share = Annotated[float, Within(0, 1)]
_LINE_TEXTS = ("codec", "fading", "transcode")
_LINE_NUMBERS = tuple(
    each.name for each in fields(LineChoices) if each.name not in _LINE_TEXTS and "band" not in each.name
)
_CASE_TEXTS = ("name", "site", "notes", "tetra_iq")
_CASE_NUMBERS = ("altitude_m", "repetitions", "tetra_rate_hz")
_OTHER_NAMES = {"name": ["case"], "altitude_m": ["altitude"], "notes": ["note"]}
_CASE_COLUMNS = {
    name: _OTHER_NAMES.get(name, []) for name in (*_CASE_TEXTS, *_CASE_NUMBERS, *_LINE_TEXTS, *_LINE_NUMBERS)
}


@dataclass(frozen=True)
class Case:
    name: str
    site: str = ""
    altitude_m: Annotated[float, Within(-1000, 20000)] | None = None
    notes: str = ""
    line: LineChoices | None = None
    """In simulation and on the rig, instead of the plan's."""
    tetra_iq: Path | None = None
    tetra_rate_hz: Annotated[float, Within(36_000, 100e6)] | None = None
    repetitions: Count | None = None
    """Instead of the plan's."""


@dataclass(frozen=True)
class Step:
    kind: Literal["msd", "tone"] = "msd"
    repetitions: Count | None = None
    """Instead of the plan's."""
    mode: Literal["push", "pull"] = "push"
    payload: Literal["real", "random"] = "real"
    frequency_hz: tuple[Annotated[int, Within(100, 3900)], ...] = ()
    duration_s: Annotated[float, Within(0.5, MAX_TONE_S)] = 10.0
    direction: Literal["uplink", "downlink", "both"] = "uplink"

    def __post_init__(self) -> None:
        if (self.kind == "tone") != bool(self.frequency_hz):
            raise SettingError("kind", 'frequency_hz goes with kind = "tone", and a tone needs it')
        if self.kind == "tone" and self.payload == "random":
            raise SettingError("payload", "a tone is ordered in a real MSD")


@dataclass(frozen=True)
class Criteria:
    """Each case must meet each of these. A wrong MSD always fails."""

    min_success_rate: Share | None = None
    min_within_4_s: Share | None = None
    min_within_20_s: Share | None = None
    max_median_s: Seconds | None = None
    max_p95_s: Seconds | None = None
    max_voice_blocking_p95_s: Seconds | None = None


@dataclass(frozen=True)
class PlannedCall:
    number: int
    case: str
    pull: bool
    payload: str
    tone: ToneOrder | None


@dataclass(frozen=True)
class Plan:
    name: str = "Trial"
    seed: Annotated[int, Within(0, 2**62)] = 1
    repetitions: Count = 1
    pause_s: Seconds = 5.0
    case: tuple[Case, ...] = ()
    cases_csv: Path | None = None
    step: tuple[Step, ...] = (Step(),)
    line: LineChoices = field(default_factory=LineChoices)
    criteria: Criteria = Criteria()
    pace: Pace = "standard"

    def __post_init__(self) -> None:
        names = [case.name for case in self.case]
        if len(set(names)) < len(names):
            raise SettingError("case", f"two cases are named {max(names, key=names.count)!r}")
        if not self.step or self.call_count > MAX_CALLS:
            raise SettingError("step", f"a plan has 1 to {MAX_CALLS} calls, not {self.call_count}")

    @property
    def call_count(self) -> int:
        return sum(map(self.calls_in, self.case or [Case("default")]))

    def calls_in(self, case: Case) -> int:
        return sum(self._repetitions(case, step) * (len(step.frequency_hz) or 1) for step in self.step)

    def _repetitions(self, case: Case, step: Step) -> int:
        return step.repetitions or case.repetitions or self.repetitions

    def calls(self) -> Iterator[PlannedCall]:
        """Within a case the steps take turns, so that each meets the same stretch of road."""
        numbers = itertools.count(1)
        for case in self.case:
            for turn in range(max(self._repetitions(case, step) for step in self.step)):
                for step in (step for step in self.step if turn < self._repetitions(case, step)):
                    tones: list[ToneOrder | None] = [
                        ToneOrder(hz, step.duration_s, step.direction) for hz in step.frequency_hz
                    ]
                    for tone in tones or [None]:
                        yield PlannedCall(next(numbers), case.name, step.mode == "pull", step.payload, tone)

    @property
    def digest(self) -> str:
        """Of what decides the calls. Notes and criteria may change in the middle of a trial."""
        cases = [
            (case.name, (case.line or self.line).identity(), *[case.repetitions] * bool(case.repetitions))
            for case in self.case
        ]
        content = [
            self.seed,
            self.repetitions,
            cases,
            [asdict(step) for step in self.step],
            *[self.pace] * (self.pace != "standard"),
        ]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def read_plan(path: Path) -> Plan:
    """With its cases filled in: those of `cases_csv` after its own, or else one named "default"."""
    plan = read_config(path, Plan)
    cases = list(plan.case)
    for row in read_sheet(plan.cases_csv, _CASE_COLUMNS, _CASE_TEXTS + _LINE_TEXTS, True) if plan.cases_csv else []:
        if not row.text("name") or row.text("name") in (case.name for case in cases):
            raise row.error("each case needs a name of its own")
        cases.append(_case_in(row, plan.line, path.absolute().parent))
    if plan.cases_csv and len(cases) == len(plan.case):
        raise EcallError(f"{plan.cases_csv} lists no case")
    return replace(plan, case=tuple(cases) or (Case("default"),), cases_csv=None)


def _case_in(row: Row, line: LineChoices, folder: Path) -> Case:
    """An empty cell leaves the plan's own setting."""

    def given(texts: tuple[str, ...], numbers: tuple[str, ...]) -> dict[str, object]:
        values = {**{name: row.text(name) or None for name in texts}, **{name: row.number(name) for name in numbers}}
        return {name: value for name, value in values.items() if value is not None}

    own_line, content = given(_LINE_TEXTS, _LINE_NUMBERS), given(_CASE_TEXTS, _CASE_NUMBERS)
    try:
        case = from_table(content, Case, folder)
        return replace(case, line=replace(line, **own_line)) if own_line else case  # type: ignore[arg-type]
    except EcallError as error:
        raise row.error(": ".join([*map(str, getattr(error, "place", ())), str(error)])) from None
