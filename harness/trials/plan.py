"""A trial plan, and the calls that it stands for."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from harness.channel.choices import LineChoices
from ivs.trial import TrialOrder
from modem.errors import EcallError
from modem.host.config import Seconds, SettingError, Within, from_table, read_config
from modem.host.sheets import Row, read_sheet
from modem.link.pace import Pace
from modem.msd.tone_order import MAX_TONE_S, ToneOrder

EXAMPLES = Path(__file__).parent / "plans"
MAX_CALLS = 1_000_000
Count = Annotated[int, Within(1, MAX_CALLS)]
Share = Annotated[float, Within(0, 1)]
Kind = Literal["msd", "tone", "resend", "call-back", "drop"]
Trigger = Literal["manual", "automatic"]

_LINE_TEXTS = ("codec", "fading", "transcode")
_LINE_NUMBERS = tuple(
    each.name for each in fields(LineChoices) if each.name not in _LINE_TEXTS and "band" not in each.name
)
_CASE_TEXTS = ("name", "site", "notes", "tetra_iq")
_CASE_NUMBERS = ("altitude_m", "repetitions", "tetra_rate_hz", "latitude_deg", "longitude_deg", "heading_deg")
_OTHER_NAMES = {
    "name": ["case"],
    "altitude_m": ["altitude"],
    "notes": ["note"],
    "latitude_deg": ["lat", "latitude"],
    "longitude_deg": ["lon", "longitude"],
    "heading_deg": ["heading"],
}
_CASE_COLUMNS = {
    name: _OTHER_NAMES.get(name, []) for name in (*_CASE_TEXTS, *_CASE_NUMBERS, *_LINE_TEXTS, *_LINE_NUMBERS)
}


@dataclass(frozen=True)
class Case:
    """A place or a condition in which the steps are run."""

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
    latitude_deg: Annotated[float, Within(-90, 90)] | None = None
    """Where the vehicle truly stands, instead of the plan's route."""
    longitude_deg: Annotated[float, Within(-180, 180)] | None = None
    heading_deg: Annotated[float, Within(0, 360)] | None = None

    def __post_init__(self) -> None:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            given = "longitude_deg" if self.latitude_deg is None else "latitude_deg"
            raise SettingError(given, "a reference point needs both latitude_deg and longitude_deg")
        if self.heading_deg is not None and self.latitude_deg is None:
            raise SettingError("heading_deg", "it goes with a reference point; add latitude_deg and longitude_deg")


@dataclass(frozen=True)
class Step:
    """One kind of call."""

    kind: Kind = "msd"
    repetitions: Count | None = None
    """Instead of the plan's."""
    mode: Literal["push", "pull"] = "push"
    payload: Literal["real", "random"] = "real"
    frequency_hz: tuple[Annotated[int, Within(100, 3900)], ...] = ()
    duration_s: Annotated[float, Within(0.5, MAX_TONE_S)] = 10.0
    direction: Literal["uplink", "downlink", "both"] = "uplink"
    trigger: Trigger = "manual"

    def __post_init__(self) -> None:
        if (self.kind == "tone") != bool(self.frequency_hz):
            raise SettingError("kind", 'frequency_hz goes with kind = "tone", and a tone needs it')
        if self.payload == "random" and self.kind in ("tone", "resend", "call-back"):
            raise SettingError("payload", f"a {self.kind} is ordered in a real MSD")
        if self.payload == "random" and self.trigger == "automatic":
            raise SettingError("payload", "only a real MSD can say that its trigger was automatic")

    @property
    def tones(self) -> list[ToneOrder | None]:
        """One entry for each call of one repetition."""
        if not self.frequency_hz:
            return [None]
        return [ToneOrder(hz, self.duration_s, self.direction) for hz in self.frequency_hz]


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
    """One run of a step. A redial or a call-back is a part of it."""

    number: int
    case: str
    step: Step
    tone: ToneOrder | None

    def order(self, payload: bytes | None = None, tag: str = "") -> TrialOrder:
        """For the vehicle. To it, a tone is a part of a plain call."""
        kind = self.step.kind
        return TrialOrder(self.step.mode == "pull", payload, self.tone, tag, "msd" if kind == "tone" else kind)


@dataclass(frozen=True)
class Plan:
    """The file's top level."""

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
    every_s: Annotated[float, Within(1, 7 * 86400)] | None = None
    every_km: Annotated[float, Within(0.05, 10_000)] | None = None
    route: Path | None = None

    def __post_init__(self) -> None:
        names = [case.name for case in self.case]
        if len(set(names)) < len(names):
            raise SettingError("case", f"two cases are named {max(names, key=names.count)!r}")
        if not self.step or self.call_count > MAX_CALLS:
            raise SettingError("step", f"a plan has 1 to {MAX_CALLS} calls, not {self.call_count}")

    @property
    def call_count(self) -> int:
        return sum(self.calls_in(case) for case in self.case or [Case("default")])

    def calls_in(self, case: Case) -> int:
        return sum(self._repetitions(case, step) * len(step.tones) for step in self.step)

    def calls(self) -> Iterator[PlannedCall]:
        """Within a case the steps take turns, so that each meets the same stretch of road."""
        numbers = itertools.count(1)
        for case in self.case:
            turns = max(self._repetitions(case, step) for step in self.step)
            for turn, step in itertools.product(range(turns), self.step):
                if turn < self._repetitions(case, step):
                    for tone in step.tones:
                        yield PlannedCall(next(numbers), case.name, step, tone)

    @property
    def digest(self) -> str:
        """Of what decides the calls. A key at its default is left out if an earlier release's digest lacked it."""
        cases = []
        for case in self.case:
            identity: list[object] = [case.name, (case.line or self.line).identity()]
            if case.repetitions:
                identity.append(case.repetitions)
            cases.append(identity)
        steps = [asdict(step) for step in self.step]
        for step in steps:
            if step["trigger"] == "manual":
                del step["trigger"]
        content = [self.seed, self.repetitions, cases, steps]
        if self.pace != "standard":
            content.append(self.pace)
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]

    def _repetitions(self, case: Case, step: Step) -> int:
        return step.repetitions or case.repetitions or self.repetitions


def read_plan(path: Path) -> Plan:
    """With its cases filled in: those of `cases_csv` after its own, or else one named "default"."""
    plan = read_config(path, Plan)
    cases = list(plan.case)
    if plan.cases_csv:
        for row in read_sheet(plan.cases_csv, _CASE_COLUMNS, _CASE_TEXTS + _LINE_TEXTS, True):
            if not row.text("name") or row.text("name") in (case.name for case in cases):
                raise row.error("each case needs a name of its own")
            cases.append(_case_in(row, plan.line, path.absolute().parent))
        if len(cases) == len(plan.case):
            raise EcallError(f"{plan.cases_csv} lists no case")
    return replace(plan, case=tuple(cases) or (Case("default"),), cases_csv=None)


def _case_in(row: Row, line: LineChoices, folder: Path) -> Case:
    own_line = _filled_cells(row, _LINE_TEXTS, _LINE_NUMBERS)
    content = _filled_cells(row, _CASE_TEXTS, _CASE_NUMBERS)
    try:
        case = from_table(content, Case, folder)
        return replace(case, line=replace(line, **own_line)) if own_line else case
    except EcallError as error:
        place = getattr(error, "place", ())
        raise row.error(": ".join([*map(str, place), str(error)])) from None


def _filled_cells(row: Row, texts: tuple[str, ...], numbers: tuple[str, ...]) -> dict[str, Any]:
    """An empty cell leaves the plan's own setting."""
    cells: dict[str, Any] = {name: row.text(name) for name in texts if row.text(name)}
    for name in numbers:
        number = row.number(name)
        if number is not None:
            cells[name] = number
    return cells
