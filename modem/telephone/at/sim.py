"""Waits for the SIM and unlocks it, without ever risking its last try."""

import re

from modem.telephone.at.framing import Command, Dialogue
from modem.telephone.at.pin import PinGuard
from modem.telephone.at.status import ModuleStatus

# Modules answer AT some seconds before they can read their SIM.
WAKING_S = 20.0
# u-blox, the standard, Quectel, SIMCom, Telit and Cinterion. Each only reads.
COUNT_QUERIES = ("AT+UPINCNT", 'AT+CPINR="SIM PIN"', 'AT+QPINC="SC"', "AT+SPIC", "AT#PCT", "AT^SPIC")


def blames_the_sim(result: str) -> bool:
    return bool(re.search(r"CME ERROR: *(1[0-5]$|.*SIM)", result))


class Sim:
    """The part of the driver's dialogue that deals with the SIM."""

    def __init__(self, pin: str | None, guard: PinGuard, status: ModuleStatus, now: float) -> None:
        self.problem: str | None = None
        self._pin = pin
        self._guard = guard
        self._status = status
        self._awake_at = now + WAKING_S

    @property
    def ready(self) -> bool:
        return self._status.sim == "READY"

    def unlock(self, now: float) -> Dialogue:
        status = self._status
        pin = self._pin
        before = status.sim
        status.sim = ""
        result = yield Command("AT+CPIN?")
        if status.sim == "SIM PIN" and pin:
            yield from self._enter(pin)
        elif status.sim.startswith(("SIM P", "PH-")):
            remedy = "set module.pin" if status.sim == "SIM PIN" else "unlock it in a phone"
            self.problem = f"the SIM asks for its {status.sim}; {remedy}"
        elif re.search(r"(?i)busy|not ready|: *14$", status.sim or result):
            self.problem = "the SIM stays busy; clean it, or try another" if now > self._awake_at else None
        elif not self.ready and (status.sim or "ERROR" in result):
            self.problem = f"the SIM cannot be read ({status.sim or result}); check that it is in its holder"
        elif not status.sim:  # the answer was lost
            status.sim = before
        if self.ready:
            self._guard.unlocked()
            self.problem = None

    def _enter(self, pin: str) -> Dialogue:
        status = self._status
        status.pin_tries_left = None
        for query in COUNT_QUERIES:
            if status.pin_tries_left is None:
                yield Command(query)
        if status.pin_tries_left is None:
            self.problem = (
                "the module does not say how many PIN tries are left, so none is risked; turn the PIN off in a phone"
            )
        elif status.pin_tries_left > 1 and self._guard.may_try(pin) and (yield Command(f'AT+CPIN="{pin}"', 10)) == "OK":
            # The SIM may now be busy for a while, so the next look says whether it is ready.
            self._guard.unlocked()
            self.problem = None
            status.sim = ""
            yield Command("AT+CPIN?")
        else:
            remedy = f"correct module.pin, or unlock the SIM in a phone and delete {self._guard.path}"
            self.problem = f"the PIN was refused or has one try left, and will not be sent again; {remedy}"
