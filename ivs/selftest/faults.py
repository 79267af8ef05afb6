"""Turns observations into faults, and keeps those in a file, so that a warning returns at each start."""

import json
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ivs.selftest.observation import Bad, Good, Hidden, Observation, Untestable
from modem.errors import EcallError
from modem.host.files import read_text, write_durably
from modem.host.reports import Report

FILE_FORMAT = "ecall-modem faults"
FILE_VERSION = 1
FILE_NAME = "faults.json"


@dataclass(frozen=True)
class Fault:
    """The latest one of an item. Times are UTC, or None if the IVS did not know the time."""

    text: str
    since: str | None
    count: int = 1
    is_cleared: bool = False
    cleared: str | None = None


class FaultMemory:
    """A fault ends only when its item is seen to be good, or is no longer configured."""

    def __init__(self, folder: Path, utc: Callable[[], float | None], report: Callable[[Report], None]) -> None:
        self._utc = utc
        self._path = folder / FILE_NAME
        self._report = report
        self._faults = self._load()
        self._saved = dict(self._faults)
        self._observations: Mapping[str, Observation] = {}
        self._bad_since: dict[str, float] = {}
        for item, fault in self.standing.items():
            report(_fault_report(item, f"{fault.text} (from before this start)"))

    @property
    def standing(self) -> dict[str, Fault]:
        return {item: fault for item, fault in self._faults.items() if not fault.is_cleared}

    def is_usable(self, item: str) -> bool:
        """As far as the last look could tell."""
        return isinstance(self._observations.get(item), Good | Untestable)

    def take(self, observations: Mapping[str, Observation], now: float) -> None:
        self._observations = observations
        for item in self.standing.keys() - observations.keys():
            self._clear(item)
        for item, observation in observations.items():
            if isinstance(observation, Bad):
                if now >= self._bad_since.setdefault(item, now) + observation.patience_s:
                    self._raise(item, observation.text)
                continue
            self._bad_since.pop(item, None)
            if item in self.standing and not isinstance(observation, Hidden):
                self._clear(item)

    def save(self) -> None:
        """If anything has changed. Raises EcallError."""
        if self._faults != self._saved:
            faults = {item: asdict(fault) for item, fault in self._faults.items()}
            write_durably(self._path, json.dumps({"format": FILE_FORMAT, "version": FILE_VERSION, "faults": faults}))
            self._saved = dict(self._faults)

    def describe(self) -> list[dict[str, Any]]:
        rows = []
        for item, observation in self._observations.items():
            fault = self._faults.get(item)
            row = {"item": item, "result": _result(observation), "text": observation.text}
            if fault and not fault.is_cleared:
                row |= {"result": "fault", "text": fault.text}
            rows.append({**row, "last_fault": asdict(fault) if fault else None})
        return rows

    def _raise(self, item: str, text: str) -> None:
        last = self._faults.get(item)
        if last is None or last.is_cleared:
            self._faults[item] = Fault(text, self._time_utc(), last.count + 1 if last else 1)
        elif last.text != text:
            self._faults[item] = replace(last, text=text)
        else:
            return
        self._report(_fault_report(item, text))

    def _clear(self, item: str) -> None:
        self._faults[item] = replace(self._faults[item], is_cleared=True, cleared=self._time_utc())
        self._report(Report("fault_cleared", f"self-test, {item}: the fault is gone", {"item": item}))

    def _time_utc(self) -> str | None:
        utc = self._utc()
        return None if utc is None else time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(utc))

    def _load(self) -> dict[str, Fault]:
        """A damaged file is no loss: a fault that lasts is found again."""
        if not os.path.exists(self._path):
            return {}
        try:
            content = json.loads(read_text(self._path))
            if content["version"] != FILE_VERSION:
                raise ValueError(f"version {content['version']}")
            return {item: _checked(Fault(**fault)) for item, fault in content["faults"].items()}
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, EcallError) as error:
            self._report(Report("storage_problem", f"the earlier faults in {self._path} cannot be read ({error})"))
            return {}


def _checked(fault: Fault) -> Fault:
    if not isinstance(fault.text, str) or not isinstance(fault.count, int):
        raise ValueError("a fault has no text or count")
    return fault


def _fault_report(item: str, text: str) -> Report:
    return Report("fault", f"self-test, {item}: {text}", {"item": item})


def _result(observation: Observation) -> str:
    match observation:
        case Good():
            return "ok"
        case Bad():
            return "testing"
        case Hidden() | Untestable():
            return "not tested"
