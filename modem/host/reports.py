"""What the services report, beside the modems' own events, and the log that it all goes to."""

import contextlib
import json
import logging
import logging.handlers
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from modem.link.events import Event

LOG_FILE_BYTES = 1 << 20
OLD_LOG_FILES = 3
MAX_WAITING_LINES = 10_000
MAX_WAITING_BATCHES = 200
LINES_PER_WRITE = 200
PAUSE_PER_LINE_S = 0.003
LONGEST_PAUSE_S = 0.05
PARTING_S = 1.0


@dataclass(frozen=True)
class Report:
    name: str
    text: str
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, event: Event) -> "Report":
        return cls(event.name, event.describe())


def printable(text: object) -> str:
    """Outside text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


class Log:
    """To standard output, and as JSON lines to a size-capped file. Neither holds up the other, or the service."""

    def __init__(self, path: Path, as_json: bool) -> None:
        self._as_json = as_json
        self._file = logging.handlers.RotatingFileHandler(path, "a", LOG_FILE_BYTES, OLD_LOG_FILES, "utf-8")
        self._file.handleError = lambda record: None  # type: ignore[method-assign]
        self._waiting: queue.SimpleQueue[tuple[float, Report] | None] = queue.SimpleQueue()
        self._file_output = _Output(self._write_to_file)
        self._standard_output = _Output(_write_to_standard_output)
        self._formatter = threading.Thread(target=self._format_all, name="log", daemon=True)
        self._formatter.start()

    def __call__(self, report: Report) -> None:
        if self._waiting.qsize() < MAX_WAITING_LINES:
            self._waiting.put((time.time(), report))

    def close(self) -> None:
        self._waiting.put(None)
        self._formatter.join(PARTING_S)
        self._standard_output.close()
        if self._file_output.close():
            with contextlib.suppress(OSError):  # the disk is full
                self._file.close()

    def _format_all(self) -> None:
        """In batches, because each write costs the lines a change of threads."""
        while True:
            batch = [self._waiting.get()]
            while len(batch) < LINES_PER_WRITE and not self._waiting.empty():
                batch.append(self._waiting.get())
            entries = [entry for entry in batch if entry]
            if entries:
                self._format(entries)
            if None in batch:
                return
            if len(batch) < LINES_PER_WRITE:
                time.sleep(min(PAUSE_PER_LINE_S * len(batch), LONGEST_PAUSE_S))

    def _format(self, entries: list[tuple[float, Report]]) -> None:
        text = "\n".join(_json_line(*entry) for entry in entries)
        self._file_output.add(text)
        self._standard_output.add(text if self._as_json else "\n".join(_for_people(*entry) for entry in entries))

    def _write_to_file(self, text: str) -> None:
        self._file.emit(logging.makeLogRecord({"msg": text}))


class _Output:
    """Writes from a thread of its own. While that is blocked, what does not fit the queue is dropped."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._waiting: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write_all, name="log output", daemon=True)
        self._thread.start()

    def add(self, text: str) -> None:
        if self._waiting.qsize() < MAX_WAITING_BATCHES:
            self._waiting.put(text)

    def close(self) -> bool:
        """False if it is still blocked."""
        self._waiting.put(None)
        self._thread.join(PARTING_S)
        return not self._thread.is_alive()

    def _write_all(self) -> None:
        while (text := self._waiting.get()) is not None:
            with contextlib.suppress(OSError, ValueError):
                self._write(text)


def add_to_log(path: Path, report: Report) -> None:
    """For a command that runs beside the service whose log this is."""
    with contextlib.suppress(OSError):
        path.touch(0o600)
        with path.open("a", encoding="utf-8") as file:
            file.write(_json_line(time.time(), report) + "\n")


def _json_line(when: float, report: Report) -> str:
    return json.dumps({"time": round(when, 3), "event": report.name, "text": report.text, **report.details})


def _write_to_standard_output(text: str) -> None:
    """Past Python's buffer, since a thread that is blocked in there keeps the program from ending."""
    data = (text + "\n").encode(sys.stdout.encoding or "utf-8", "backslashreplace")
    while data:
        data = data[os.write(sys.stdout.fileno(), data) :]


def _for_people(when: float, report: Report) -> str:
    source = f"{report.details['line']}: " if "line" in report.details else ""
    text = f"{time.strftime('%H:%M:%S', time.localtime(when))} {source}{report.text}"
    if "traceback" in report.details:
        text += f"\n{report.details['traceback']}"
    return printable(text)
