from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from harness.cli.common import PATH, json_option, print_json, say, tables_option, warn
from harness.cli.recording_options import headerless_options
from modem.audio.recordings import Headerless, read_recording
from modem.errors import TableError
from modem.fec import rom
from modem.fec.tables import CodeTables
from modem.host.files import private_folder, write_durably
from modem.host.tablefiles import default_tables_path, load_tables, no_crc_advice, read_source_arrays
from modem.link.settle import Settled, settle, transmissions, waveform_differences

MAX_TRANSMISSIONS = 8
_NAME = "imported"


@click.group("tables")
def command() -> None:
    """Import and check the 3GPP code tables."""


@command.command("import")
@click.argument("source", type=PATH)
@click.option("-o", "--out", type=PATH, help="Write here, instead of making these your default tables.")
@click.option("--default", "make_default", is_flag=True, help="With -o, also make them your default.")
@json_option
def import_(source: Path, out: Path | None, make_default: bool, as_json: bool) -> None:
    """Read the tables from the zip of TS 26.268, a folder, or ecall_rom.c."""
    try:
        arrays = read_source_arrays(source)
        tables = rom.tables_from_arrays(arrays, _NAME)
    except TableError as error:
        raise TableError(f"{source}: {error}") from None
    targets = [out] if out else []
    if make_default or not out:
        private_folder(default_tables_path().parent)
        targets.append(default_tables_path())
    for target in targets:
        write_durably(target, tables.to_json(), 0o644)
    differences = waveform_differences(arrays)
    for name, difference in differences.items():
        if difference:
            warn(f"{name} is not the waveform that we send: {difference}")
    if as_json:
        print_json({"tables": tables.label, "file": str(targets[0]), "waveform_differences": differences})
        return
    say(f"Tables {tables.label} written to {' and '.join(map(str, targets))}")
    say(f"Waveforms that equal ours: {', '.join(name for name, d in differences.items() if not d) or 'none compared'}")
    say(f"Now settle their conventions: ecall tables check RECORDING{f' --tables {out}' if out else ''}")


@command.command()
@click.argument("recording", type=PATH)
@headerless_options
@tables_option
@json_option
def check(
    recording: Path, rate: int, channels: int, encoding: str | None, tables_path: str | None, as_json: bool
) -> int:
    """Settle the unconfirmed conventions from a recording of a real IVS, and save them in the table file."""
    tables = load_tables(tables_path)
    results = _results(tables, recording, Headerless(rate, channels, encoding))
    heard, settled = False, None
    for _, settled in zip(range(MAX_TRANSMISSIONS), results, strict=False):
        heard = True
        if settled:
            break
    if not settled:
        misfit = no_crc_advice(tables) if tables.is_lab else f"no conventions make the tables {tables.label} fit"
        warn(f"{recording}: {misfit if heard else 'no sync frame with a whole RV0 was heard'}; nothing was changed")
        if as_json:
            print_json({"settled": False, "tables": tables.label})
        return 1
    # The built-in set has no file, and is never replaced by a variant of itself.
    target = None if tables.name == "lab" else Path(tables_path or default_tables_path())
    if target:
        write_durably(target.resolve(), settled.tables.to_json(), 0o644)
    conventions = asdict(settled.tables.conventions)
    if as_json:
        found = {"conventions": conventions, "open_questions": settled.open_questions, "hex": settled.payload.hex()}
        print_json({"settled": True, "tables": settled.tables.label, "file": target and str(target), **found})
        return 0
    for name, value in conventions.items():
        say(f"{name:<23}{value}{'  (this recording leaves it open)' if name in settled.open_questions else ''}")
    say(f"The CRC passes under the tables {settled.tables.label}{f', saved to {target}' if target else ''}")
    return 0


def _results(tables: CodeTables, recording: Path, headerless: Headerless) -> Iterator[Settled | None]:
    for likelihoods in transmissions(read_recording(recording, headerless)):
        yield settle(tables, likelihoods)


@command.command()
@tables_option
@json_option
def show(tables_path: str | None, as_json: bool) -> None:
    """Say which tables are in use."""
    tables = load_tables(tables_path)
    facts = {"tables": tables.label, "checked": tables.checked, "default_file": str(default_tables_path())}
    if as_json:
        print_json({**facts, "conventions": asdict(tables.conventions)})
    else:
        say("\n".join(f"{name:<23}{value}" for name, value in (facts | asdict(tables.conventions)).items()))
