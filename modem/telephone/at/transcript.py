"""The AT dialogue as a file that is safe to attach to a bug report.

Each line has the time, a mark and a text: `>` we sent it, `<` the module did, `!` the service asked the driver for
it, and `=` the driver concluded it.
"""

import contextlib
import re
from pathlib import Path

from modem.errors import EcallError
from modem.host.files import read_text
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.driver import Driver
from modem.telephone.at.pin import PinGuard

HEADER = "# ecall-modem AT transcript, version 1"
MAX_BYTES = 4 << 20
# Quoted text is private unless it is one of these, or in a cause of ending.
_PUBLIC = ("SIM PIN", "SC", "")

Entry = tuple[float, str, str]


def masked(line: str, pin: str | None = None) -> str:
    """Without PINs, telephone numbers, names, cells, or the identities of the SIM and the module."""
    if not line.startswith("+CEER"):
        line = re.sub(r'"([^"]*)("|$)', lambda quoted: quoted[0] if quoted[1] in _PUBLIC else '"0000"', line)
    line = re.sub(r"(?i)(ATD|CPIN=|NMBR ?= ?|NAME ?= ?)[^;\"]+", r"\g<1>0000", line)
    line = re.sub(r"(\+C[EG]?REG: *(?:\d+,){1,2})[0-9A-Fa-f]{3,},[0-9A-Fa-f]+", r'\1"0000","0000"', line)
    line = re.sub(r"[0-9][0-9A-Fa-f\ufffd]{4,}", "0000", line)
    if pin:
        line = line.replace(pin, "0000")
    return re.sub(r"[^ -~]", "?", line)


class Transcript:
    """Appends. A full file becomes FILE.1, and a disk that fails later holds up no call."""

    def __init__(self, path: Path, pin: str | None) -> None:
        self._path = path
        self._pin = pin
        self._began: float | None = None
        try:
            with path.open("a+", encoding="ascii", errors="replace") as stream:
                stream.seek(0)
                if stream.readline(200).strip() not in ("", HEADER):
                    raise EcallError(f"{path} holds something other than an AT transcript; name another file")
        except OSError as error:
            raise EcallError(f"cannot write {path}: {error.strerror}") from None

    def __call__(self, now: float, mark: str, text: str) -> None:
        with contextlib.suppress(OSError):
            with self._path.open("a", encoding="ascii") as stream:
                if self._began is None or not stream.tell():
                    self._began = now
                    stream.write(HEADER + "\n")
                stream.write(f"{now - self._began:9.3f} {mark} {masked(text, self._pin)}\n")
                full = stream.tell() > MAX_BYTES
            if full:
                self._path.replace(f"{self._path}.1")


def recorded_driver(config: ModuleConfig, pin_tries: Path) -> Driver:
    """It keeps a transcript if the configuration asks for one."""
    guard = PinGuard(pin_tries)
    if config.record:
        return Driver(config, guard, Transcript(config.record, config.pin))
    return Driver(config, guard)


def read_transcript(path: Path) -> list[list[Entry]]:
    """A list for each run of a service or the doctor."""
    runs: list[list[Entry]] = []
    for number, line in enumerate(map(str.strip, read_text(path, 2 * MAX_BYTES).splitlines()), 1):
        if line == HEADER:
            runs.append([])
        elif runs and (entry := re.fullmatch(r"([0-9]{1,7}\.[0-9]+) +([<>!=]) +(.+)", line)):
            runs[-1].append((float(entry[1]), entry[2], entry[3]))
        elif line and not (runs and line.startswith("#")):
            raise EcallError(f"{path}, line {number}: this is no line of an AT transcript of version 1")
    return runs
