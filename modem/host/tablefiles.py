"""Table files on disk, the user's default among them, and the sources that they are imported from."""

import os
from pathlib import Path

from modem.errors import EcallError, TableError
from modem.fec import rom
from modem.fec.tables import CodeTables, lab_tables
from modem.host.archives import MAX_ARCHIVE_BYTES, Unpacker, files_in
from modem.host.files import decode_text, read_bytes, read_text, user_folder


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


def read_source_arrays(source: Path) -> dict[str, tuple[int, ...]]:
    """The arrays of ecall_rom.c, given that file, a zip that holds it, or a folder that holds either."""
    data = _source_in_folder(source) if source.is_dir() else _source_in_file(source)
    return rom.parse_arrays(decode_text(data, source, ascii_suffices=True))


def source_in_archive(archive: bytes) -> bytes:
    """The content of ecall_rom.c, from a zip or from a zip inside it."""
    unpacker = Unpacker(lambda name: rom.MAX_SOURCE_BYTES if name == rom.ROM_NAME else 0)
    sources = {data for _, data in unpacker.members(archive)}
    if len(sources) != 1:
        found = f"{len(sources)} different files named" if sources else "no"
        raise TableError(f"the archive holds {found} {rom.ROM_NAME}; it should be the zip of 3GPP TS 26.268")
    return sources.pop()


def _source_in_file(path: Path) -> bytes:
    data = read_bytes(path, MAX_ARCHIVE_BYTES)
    return source_in_archive(data) if data.startswith(b"PK") else data


def _source_in_folder(folder: Path) -> bytes:
    files = files_in(folder)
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
