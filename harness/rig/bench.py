"""What the virtual and the real rig have in common: configuration, and running scenarios and series of calls."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from harness.rig.module import PSAP_NUMBER
from harness.rig.network import Carrier
from harness.rig.scenario import Happening, IvsChoices, Scenario, Script
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from psap.config import CallsConfig
from psap.incidents.search import Filter
from psap.store.database import Store

VIN = "ECALLEXAMPLE02020"
CALL_LIMIT_S = 90.0
KILL_WITHIN_S = 7.0
Tables = dict[str, dict[str, Any]]


def toml_text(tables: Tables) -> str:
    """Each table's name is its heading, brackets included."""
    lines = []
    for heading, values in tables.items():
        lines.append(heading)
        lines += [f"{key} = {json.dumps(value)}" for key, value in values.items() if value is not None]
    return "\n".join(lines) + "\n"


class Bench:
    """An IVS, a PSAP and a network. Use it in a `with` block."""

    def __init__(self, folder: Path, tables: CodeTables, network: Carrier, ivs: IvsChoices, psap: CallsConfig) -> None:
        self.folder = folder
        self.network = network
        self.now = 0.0
        self.watch: Callable[[Happening], None] = lambda happening: None
        self._news: list[Happening] = []
        (folder / "tables.json").write_text(tables.to_json())
        self.configs: dict[str, Tables] = {
            "ivs": {
                "": {"state": "ivs", "tables": "tables.json"},
                "[vehicle]": {"vin": VIN, "propulsion": ["gasoline"], "occupants": 1},
                "[call]": {"number": PSAP_NUMBER, **asdict(ivs)},
                "[module]": {"port": str(folder / "ivs-module"), "profile": network.profile},
                "[gnss]": {"port": str(folder / "gnss")},
            },
            "psap": {
                "": {"data": "psap", "tables": "tables.json"},
                "[calls]": asdict(psap),
                "[desk]": {"port": 0},
                "[[line]]": {"channel": 0},
                "[line.module]": {"port": str(folder / "psap-module"), "profile": network.profile},
            },
        }

    def use_pace(self, pace: str) -> None:
        for tables in self.configs.values():
            tables[""]["pace"] = pace

    def _use_sip(self, gateway_uri: str, psap_listen: str) -> None:
        ivs = self.configs["ivs"]
        psap = self.configs["psap"]
        del ivs["[module]"], ivs["[call]"]["number"], psap["[[line]]"], psap["[line.module]"]
        ivs["[call]"]["uri"] = gateway_uri
        psap["[sip]"] = {"listen": psap_listen}

    def config_file(self, side: str) -> Path:
        path = self.folder / f"{side}.toml"
        path.write_text(toml_text(self.configs[side]))
        return path

    def step(self) -> list[Happening]:
        """Let about one frame's time pass."""
        self._advance()
        news = self._news
        self._news = []
        for happening in news:
            self.watch(happening)
        return news

    def wait(self, until: Callable[[], object], limit_s: float, every_s: float = 0.2) -> bool:
        deadline = self.now + limit_s
        while not until():
            if self.now > deadline:
                return False
            self.pause(every_s)
        return True

    def pause(self, seconds: float) -> None:
        deadline = self.now + seconds
        while self.now < deadline:
            self.step()

    def perform(self, action: str, for_s: float = 0.0) -> None:
        if action in ("trigger", "crash"):
            self.ask_ivs("trigger", automatic=action == "crash")
        elif action.startswith("kill-"):
            self.kill(action.removeprefix("kill-"))
        elif action in ("request-msd", "clear-down", "call-back"):
            self.order(action)
        else:
            self.network.cause(action, self.now + for_s)

    def stored_payloads(self) -> list[str]:
        with closing(Store(self.folder / "psap")) as store:
            return [msd.payload.hex() for call in store.every_call(Filter()) for msd in call.msds]

    def ask_ivs(self, command: str, **arguments: Any) -> dict[str, Any]:
        raise NotImplementedError

    def order(self, name: str) -> None:
        """As the operator, for the latest call."""
        raise NotImplementedError

    def kill(self, side: str) -> None:
        """Without warning; it is then started again."""
        raise NotImplementedError

    def _advance(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        raise NotImplementedError

    def __exit__(self, *_: object) -> None:
        raise NotImplementedError


def run_scenario(bench: Bench, scenario: Scenario) -> str | None:
    """What went wrong, or None."""
    script = Script(scenario, bench.now)
    while not script.over(bench.now):
        for step in script.due(bench.now):
            try:
                bench.perform(step.action, step.for_s)
            except EcallError as error:
                return f"{step.action} failed: {error}"
        for happening in bench.step():
            script.hear(happening)
    return script.failure


@dataclass(frozen=True)
class Outcome:
    delivered: bool
    wrong: int
    acknowledged_but_lost: int
    connect_to_msd_s: float | None
    killed: str | None


def run_calls(bench: Bench, count: int, kill_rng: np.random.Generator | None = None) -> Iterator[Outcome]:
    """Judges each call by what is in the PSAP's store afterwards. With `kill_rng`, one side is killed in each."""
    watch = bench.watch
    history: list[Happening] = []

    def keep(happening: Happening) -> None:
        watch(happening)
        history.append(happening)

    def idle() -> bool:
        try:
            return bench.ask_ivs("status")["state"] == "idle" and bench.network.idle
        except EcallError:  # it is starting again
            return False

    bench.watch = keep
    for _ in range(count):
        history.clear()
        before = len(bench.stored_payloads())
        killed = None
        bench.perform("crash")
        if kill_rng:
            bench.pause(kill_rng.uniform(0, KILL_WITHIN_S))
            killed = str(kill_rng.choice(["ivs", "psap"]))
            bench.kill(killed)
        if not bench.wait(idle, CALL_LIMIT_S):
            bench.perform("drop")
        bench.pause(0.3)
        stored = bench.stored_payloads()
        yield _outcome(history, set(stored[: len(stored) - before]), killed)


def _outcome(history: list[Happening], stored: set[str], killed: str | None) -> Outcome:
    made: list[str | None] = []
    acknowledged = set()
    first_at: dict[str, float] = {}
    for happening in history:
        first_at.setdefault(happening.name, happening.at_s)
        if happening.name == "msd_made":
            made.append(happening.hex)
        elif happening.name.endswith("acknowledged") and made:
            acknowledged.add(made[-1])
    seconds = None
    if "connected" in first_at and "msd_received" in first_at:
        seconds = max(0, first_at["msd_received"] - first_at["connected"])
    right = stored.intersection(made)
    return Outcome(bool(right), len(stored - right), len(acknowledged - stored), seconds, killed)
