"""What the services report, beside the modems' own events, and the log that it all goes to."""

import contextlib
import json
import logging
import logging.handlers
import queue
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from modem.link.events import Event

LOG_FILE_BYTES = 1 << 20
OLD_LOG_FILES = 3
MAX_WAITING_LINES = 10_000
LINES_PER_WRITE = 200
PAUSE_PER_LINE_S = 0.003
LONGEST_PAUSE_S = 0.05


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
    """To standard output, and as JSON lines to a size-capped file. A blocked pipe or full disk holds up nothing."""

    def __init__(self, path: Path, as_json: bool) -> None:
        self._as_json = as_json
        self._file = logging.handlers.RotatingFileHandler(path, "a", LOG_FILE_BYTES, OLD_LOG_FILES, "utf-8")
        self._file.handleError = lambda record: None  # type: ignore[method-assign]
        self._waiting: queue.SimpleQueue[tuple[float, Report] | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_all, name="log", daemon=True)
        self._writer.start()

    def __call__(self, report: Report) -> None:
        if self._waiting.qsize() < MAX_WAITING_LINES:
            self._waiting.put((time.time(), report))

    def close(self) -> None:
        self._waiting.put(None)
        self._writer.join(2)

    def _write_all(self) -> None:
        """In batches, because each write costs the lines a change of threads."""
        while True:
            batch = [self._waiting.get()]
            while len(batch) < LINES_PER_WRITE and not self._waiting.empty():
                batch.append(self._waiting.get())
            if entries := [entry for entry in batch if entry]:
                self._write(entries)
            if None in batch:
                self._file.close()
                return
            if len(batch) < LINES_PER_WRITE:
                time.sleep(min(PAUSE_PER_LINE_S * len(batch), LONGEST_PAUSE_S))

    def _write(self, entries: list[tuple[float, Report]]) -> None:
        objects = ({"time": round(when, 3), "event": r.name, "text": r.text, **r.details} for when, r in entries)
        text = "\n".join(map(json.dumps, objects))
        self._file.emit(logging.makeLogRecord({"msg": text}))
        with contextlib.suppress(OSError, UnicodeError):
            print(text if self._as_json else "\n".join(_for_people(*entry) for entry in entries), flush=True)


def _for_people(when: float, report: Report) -> str:
    source = f"{report.details['line']}: " if "line" in report.details else ""
    return printable(f"{time.strftime('%H:%M:%S', time.localtime(when))} {source}{report.text}")
