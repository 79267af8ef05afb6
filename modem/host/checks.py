"""What `ecall doctor` finds, and its checks of tables and folders. Each failure says how to mend it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from modem.errors import EcallError
from modem.host.files import private_folder
from modem.host.tablefiles import load_tables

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
        yield Finding("tables", "warning", "lab; for other makers' equipment run: ecall tables import 26268-xyz.zip")
    elif not tables.checked:
        yield Finding("tables", "warning", f"{tables.label} is unchecked; run: ecall tables check RECORDING")
    else:
        yield Finding("tables", "ok", tables.label)


def check_folder(folder: Path) -> Finding:
    try:
        space = os.statvfs(private_folder(folder))
    except EcallError as error:
        return Finding("storage", "failed", f"{error}; name a folder that you may write to")
    if not os.access(folder, os.W_OK) or space.f_bavail * space.f_frsize < LOW_SPACE_BYTES:
        return Finding("storage", "failed", f"{folder} is full or read-only; make room, or name another folder")
    return Finding("storage", "ok", str(folder))
