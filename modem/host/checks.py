"""What `ecall doctor` finds, and its checks of tables and folders. Each failure says how to mend it."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.files import private_folder
from modem.host.tablefiles import load_tables
from modem.phy.learned import view_of

LOW_SPACE_BYTES = 20 << 20


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed"]
    text: str

    def __str__(self) -> str:
        return f"{self.result:<9}{self.check:<15}{self.text}"


def check_tables(path: str | Path | None) -> Iterator[Finding]:
    try:
        tables = load_tables(path)
    except EcallError as error:
        yield Finding("tables", "failed", str(error))
        return
    if tables.is_lab:
        advice = "for other makers' equipment run: ecall tables import 26268-xyz.zip"
        yield Finding("tables", "warning", f"{tables.standing}; {advice}")
    elif not tables.proved:
        yield Finding("tables", "warning", f"{tables.standing}; run: ecall tables check 26269-xyz.zip")
    else:
        still_open = f"; still open: {', '.join(tables.open_questions)}" if tables.open_questions else ""
        yield Finding("tables", "ok", tables.standing + still_open)
    yield from (Finding("receiver", "warning", note) for note in receiver_notes(tables))


def receiver_notes(tables: CodeTables) -> list[str]:
    unserved = (mode.name for mode in tables.air.modes if view_of(mode) is None)
    return [
        f"the learned receiver does not know this {name} pulse, so the slower matched filter is used"
        for name in unserved
    ]


def check_folder(folder: Path) -> Finding:
    try:
        space = shutil.disk_usage(private_folder(folder))
    except EcallError as error:
        return Finding("storage", "failed", f"{error}; name a folder that you may write to")
    if not os.access(folder, os.W_OK) or space.free < LOW_SPACE_BYTES:
        return Finding("storage", "failed", f"{folder} is full or read-only; make room, or name another folder")
    return Finding("storage", "ok", str(folder))
