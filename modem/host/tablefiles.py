"""Table files on disk, the user's default among them, and the sources that they are imported from."""

import itertools
import os
from pathlib import Path

from modem.errors import EcallError, TableError
from modem.fec import rom
from modem.fec.tables import CodeTables, lab_tables
from modem.host.files import decode_text, read_bytes, read_text, user_folder

MAX_FOLDER_ENTRIES = 20_000
IMPORT_ADVICE = (
    "the sender probably uses the 3GPP tables. Download the zip of TS 26.268 from 3GPP and run: "
    "ecall tables import 26268-xyz.zip"
)


def default_tables_path() -> Path:
    return user_folder("XDG_CONFIG_HOME", ".config") / "tables.json"


def load_tables(path: str | os.PathLike[str] | None = None) -> CodeTables:
    """The tables in this file; for "lab" the built-in set; for None the user's default, or else the built-in set."""
    if path is None and os.path.exists(default_tables_path()):
        path = default_tables_path()
    if path is None or str(path) == "lab":
        return lab_tables()
    try:
        return CodeTables.from_json(read_text(Path(path), ascii_suffices=True))
    except TableError as error:
        raise TableError(f"{path}: {error}") from None


def no_crc_advice(tables: CodeTables) -> str:
    """What to try when sync is heard but no CRC passes."""
    if tables.is_lab:
        return f"sync was heard but no CRC passed under the lab tables: {IMPORT_ADVICE}"
    remedy = (
        "the sender may use other tables (try --tables lab)" if tables.checked else "run: ecall tables check RECORDING"
    )
    return f"sync was heard but no CRC passed under the tables {tables.label}; {remedy}"


def read_source_arrays(source: Path) -> dict[str, tuple[int, ...]]:
    """The arrays of ecall_rom.c, given that file, a zip that holds it, or a folder that holds either."""
    data = _source_in_folder(source) if source.is_dir() else _source_in_file(source)
    return rom.parse_arrays(decode_text(data, source, ascii_suffices=True))


def _source_in_file(path: Path) -> bytes:
    data = read_bytes(path, rom.MAX_ARCHIVE_BYTES)
    return rom.source_in_archive(data) if data.startswith(b"PK") else data


def _source_in_folder(folder: Path) -> bytes:
    entries = (Path(parent, name) for parent, folders, files in os.walk(folder) for name in (*folders, *files))
    paths = list(itertools.islice(entries, MAX_FOLDER_ENTRIES + 1))
    if len(paths) > MAX_FOLDER_ENTRIES:
        raise TableError(f"{folder} has more than {MAX_FOLDER_ENTRIES} entries; name {rom.ROM_NAME} itself")
    files = sorted(path for path in paths if path.is_file())
    sources = {_source_in_file(path) for path in files if path.name.lower() == rom.ROM_NAME}
    problem = ""
    for archive in [] if sources else [path for path in files if path.suffix.lower() == ".zip"]:
        try:
            sources.add(_source_in_file(archive))
        except EcallError as error:
            problem = f" ({archive.name}: {error})"
    if len(sources) != 1:
        found = f"{len(sources)} different files named" if sources else "no"
        raise TableError(f"{folder} holds {found} {rom.ROM_NAME}{problem}; name the file or the zip itself")
    return sources.pop()
