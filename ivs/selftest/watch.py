"""Looks at every item each second, and says what the lamp is to show. Nothing here can hold a call back."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ivs.control import CallControl
from ivs.selftest.faults import FaultMemory
from ivs.selftest.lamp import Signal
from ivs.selftest.observation import Bad, Observation, Untestable
from ivs.selftest.parts import NEVER_TESTED, Parts
from ivs.selftest.storage import StorageWatch
from ivs.selftest.supply import observe_supply
from modem.errors import EcallError
from modem.host.internal_errors import InternalErrors
from modem.host.reports import Report

LOOK_EVERY_S = 1.0
_NEEDED_TO_CALL = ("module", "SIM", "network")


class SelfTest:
    """It reads and writes files only between calls, because a slow disk or driver would break the sound."""

    def __init__(
        self,
        parts: Parts,
        control: CallControl,
        device_classes: Path | None,
        utc: Callable[[], float | None],
        report: Callable[[Report], None],
    ) -> None:
        """`device_classes` is /sys/class, on a real board."""
        self.storage = StorageWatch(parts.config.state)
        self._parts = parts
        self._control = control
        self._device_classes = device_classes
        self._report = report
        self._memory = FaultMemory(parts.config.state, utc, report)
        self._own_errors = InternalErrors("struck the self-test")
        self._supply: Observation = Untestable("the board reports nothing of it")
        self._look_at: float | None = None

    @property
    def faults(self) -> list[str]:
        return [fault.text for fault in self._memory.standing.values()]

    @property
    def signal(self) -> Signal:
        """A call that is due but cannot be dialled is not shown as one."""
        state = self._control.state
        can_call = all(self._memory.is_usable(item) for item in _NEEDED_TO_CALL)
        is_stuck = state == "due" and not can_call and bool(self._memory.standing)
        if state != "idle" and not is_stuck:
            return Signal.CALLING
        if self._memory.standing:
            return Signal.FAULT
        return Signal.READY if can_call else Signal.NOT_READY

    def step(self, now: float) -> None:
        if self._look_at is None or now >= self._look_at:
            self._look_at = now + LOOK_EVERY_S
            self._look(now)
        if self._parts.lamp:
            self._parts.lamp.show(self.signal, now)

    def save(self, now: float) -> None:
        try:
            self._memory.save()
        except EcallError as error:
            self.storage.note_failure(str(error), now)

    def describe(self) -> dict[str, Any]:
        return {"lamp": self.signal.value, "self_test": self._memory.describe(), "never_tested": NEVER_TESTED}

    @property
    def _is_between_calls(self) -> bool:
        return self._control.state not in ("dialling", "connected")

    def _look(self, now: float) -> None:
        parts = self._parts
        looks: dict[str, Callable[[], Observation]] = {
            "control unit": lambda: parts.control_unit(now),
            "module": parts.module,
            "SIM": parts.sim,
            "network": lambda: parts.network(self._control.wants_network(now)),
            "GNSS": lambda: parts.gnss(now),
            "sound": parts.sound,
            "crash sensor": parts.crash_sensor,
            "bus": parts.bus,
            "button": parts.button,
            "lamp": parts.lamp_line,
            "storage": lambda: self.storage.observe(now, self._is_between_calls),
            "supply": self._observe_supply,
        }
        self._memory.take({item: self._safely(look, now) for item, look in looks.items()}, now)
        if self._is_between_calls:
            self.save(now)

    def _safely(self, look: Callable[[], Observation], now: float) -> Observation:
        try:
            return look()
        except Exception as error:
            if not self._own_errors.alarm(now):
                self._report(self._own_errors.record(error, now))
            return Bad("an internal error keeps it from being tested; the log has the traceback")

    def _observe_supply(self) -> Observation:
        if self._device_classes and self._is_between_calls:
            self._supply = observe_supply(self._device_classes)
        return self._supply
