"""AT framing, with no I/O: bytes to lines, and one command at a time to its final result."""

import re
from collections.abc import Generator
from dataclasses import dataclass

MAX_LINE_BYTES = 512
COMMAND_GAP_S = 0.05  # after any response; the SARA-U201 needs this much
CALL_ENDINGS = ("NO CARRIER", "BUSY", "NO ANSWER", "NO DIALTONE")
TIMEOUT = "no answer"
ABORTED = "ABORTED"


@dataclass(frozen=True)
class Command:
    text: str
    timeout_s: float = 3.0

    @property
    def sets_up_call(self) -> bool:
        return self.text.startswith(("ATD", "ATA", "AT+CECALL"))


Dialogue = Generator[Command | None, str, None]
"""Yields a command, and is sent its final result. None lets time pass."""


class LineSplitter:
    """Keeps an unfinished line until its end comes."""

    def __init__(self) -> None:
        self._partial = b""

    def lines(self, data: bytes) -> list[str]:
        """Whole lines. Noise at either end of a line is dropped; noise inside it stays, so that it matches nothing."""
        *whole, self._partial = re.split(rb"[\r\n]", self._partial + data)
        self._partial = self._partial[-MAX_LINE_BYTES:]
        trimmed = (re.sub(rb"^[^!-~]+|[^!-~]+$", b"", line[-MAX_LINE_BYTES:]) for line in whole)
        return [line.decode("ascii", "replace") for line in trimmed if line]


def is_final(line: str, command: Command) -> bool:
    if line in ("OK", "ERROR", ABORTED) or line.startswith(("+CME ERROR", "+CMS ERROR")):
        return True
    return command.sets_up_call and line in (*CALL_ENDINGS, "CONNECT")


def fields(text: str) -> list[str]:
    """The comma-separated values after an information line's colon, without their quotes."""
    return [quoted or plain.strip() for quoted, plain in re.findall(r'(?:^|,)\s*(?:"([^"]*)"[^,]*|([^,]*))', text)]
