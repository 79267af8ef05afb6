"""Plays an AT transcript back to the driver, so that a user's report becomes a test."""

import tempfile
from pathlib import Path

from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.driver import Driver
from modem.telephone.at.framing import Command, is_final
from modem.telephone.at.pin import PinGuard
from modem.telephone.at.transcript import Entry, masked

STEP_S = 0.01
AFTERWARDS_S = 2.0


class ReplayedModule:
    """Answers a command as the real module did at the nearest time, so the driver may have changed since."""

    def __init__(self, entries: list[Entry]) -> None:
        self._replies: dict[str, list[tuple[float, list[str]]]] = {}
        self._unasked: list[tuple[float, str]] = []
        command = None
        reply: list[str] = []
        for at_s, mark, text in entries:
            if mark == ">":
                command = Command(text)
                reply = []
                self._replies.setdefault(text, []).append((at_s, reply))
            elif mark == "<" and command:
                reply.append(text)
                command = None if is_final(text, command) else command
            elif mark == "<":
                self._unasked.append((at_s, text))

    def exchange(self, now: float, received: bytes) -> bytes:
        lines = []
        while self._unasked and self._unasked[0][0] <= now:
            lines.append(self._unasked.pop(0)[1])
        if command := received.decode().strip():
            known = self._replies.get(masked(command), [(now, ["ERROR"])])
            lines += min(known, key=lambda each: abs(each[0] - now))[1]
        return "".join(f"\r\n{line}\r\n" for line in lines).encode()


def conclusions(entries: list[Entry]) -> list[str]:
    """What today's driver makes of that module, in the words of the transcript's `=` lines."""
    module = ReplayedModule(entries)
    found: list[str] = []
    sent = b""
    wishes = [(at_s, text) for at_s, mark, text in entries if mark == "!"]
    has_pin = any(text.startswith("AT+CPIN=") for _, _, text in entries)
    with tempfile.TemporaryDirectory() as scratch:
        config = ModuleConfig("replay", pin="0000" if has_pin else None)
        guard = PinGuard(Path(scratch, "tries"))
        driver = Driver(config, guard, lambda _, mark, text: found.append(text) if mark == "=" else None)
        for step in range(round((entries[-1][0] + AFTERWARDS_S) / STEP_S) if entries else 0):
            sent = driver.step(step * STEP_S, module.exchange(step * STEP_S, sent))
            while wishes and wishes[0][0] <= step * STEP_S:
                wish, _, command = wishes.pop(0)[1].partition(" ")
                if wish == "dial":
                    driver.dial(command)
                elif wish == "answer":
                    driver.answer()
                else:
                    driver.hang_up()
    return found
