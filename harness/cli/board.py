from pathlib import Path
from typing import get_args

import click

from harness.cli.common import PATH, json_option, options, print_json, say, tables_option, warn
from harness.cli.outputs import Output
from harness.rig.board import EMULATED, BootResult, Wiring, boot_test
from ivs.board.bundle import build_bundle
from ivs.board.debian import ARCHITECTURES
from ivs.board.image import Choices, build_image
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.files import write_durably
from modem.host.tablefiles import load_tables
from modem.link.contact.diagnosis import IMPORT_ADVICE

_build_options = options(
    click.option("--arch", type=click.Choice(list(ARCHITECTURES)), default="armhf"),
    click.option("-o", "--out", type=Output(), required=True, metavar="DIR"),
    click.option("--with-tables", is_flag=True, help="Take your imported tables along."),
    click.option("--tables", "tables_path", metavar="FILE", help="Take these tables along."),
    click.option("--mirror", metavar="URL", help="Of Debian; by default this machine's own."),
    json_option,
)


def _tables_to_take(with_tables: bool, path: str | None) -> CodeTables | None:
    tables = load_tables(path) if with_tables or path else None
    if tables and tables.name == "lab" and not path:
        raise EcallError(f"you have imported no tables. {IMPORT_ADVICE.partition('. ')[2]}")
    return None if tables is None or tables.name == "lab" else tables


def _report(kind: str, path: Path, arch: str, tables: CodeTables | None, as_json: bool) -> None:
    label = tables.label if tables else "lab"
    if as_json:
        print_json({kind: str(path), "arch": arch, "tables": label})
    else:
        say(f"{path} (tables {label})")


@click.group("board")
def command() -> None:
    """Put the IVS on a Linux board."""


@command.command()
@_build_options
@click.option("--with-dependencies", is_flag=True, help="And install.sh, for a board with no network.")
def bundle(
    arch: str,
    out: Path,
    with_tables: bool,
    tables_path: str | None,
    mirror: str | None,
    with_dependencies: bool,
    as_json: bool,
) -> None:
    """Cross-build the IVS's package for Debian 12."""
    tables = _tables_to_take(with_tables, tables_path)
    _report(
        "package",
        build_bundle(ARCHITECTURES[arch], out, tables, with_dependencies, mirror, warn),
        arch,
        tables,
        as_json,
    )


@command.command()
@_build_options
@click.option(
    "--config", type=PATH, help="The board's ivs.toml. Without it the service has no number, and waits for one."
)
@click.option("--root-password-hash", metavar="HASH", help="From `openssl passwd -6`. Without it nobody can log in.")
@click.option("--device-tree", metavar="NAME", help="One of Debian's, such as imx6q-wandboard.dtb.")
def image(
    arch: str,
    out: Path,
    with_tables: bool,
    tables_path: str | None,
    mirror: str | None,
    config: Path | None,
    root_password_hash: str | None,
    device_tree: str | None,
    as_json: bool,
) -> None:
    """Make a disk image with Debian 12, its kernel and the IVS. It writes only files in DIR."""
    tables = _tables_to_take(with_tables, tables_path)
    choices = Choices(tables, config, root_password_hash, device_tree, mirror)
    _report("image", build_image(ARCHITECTURES[arch], out, choices, warn), arch, tables, as_json)


@command.command()
@click.argument("folder", metavar="DIR", type=PATH, default="build/board")
@click.option("--console", type=Output(), metavar="FILE", help="Save the guest's console here.")
@click.option("--only", type=click.Choice(get_args(Wiring)), help="Boot once, with the module on this.")
@tables_option
@json_option
def test(folder: Path, console: Path | None, only: Wiring | None, tables_path: str | None, as_json: bool) -> int:
    """Boot copies of the armhf image under QEMU, and decode the MSDs of their calls."""
    tables = load_tables(tables_path)
    boots = {wiring: boot_test(folder, tables, wiring, warn) for wiring in ([only] if only else get_args(Wiring))}
    if console:
        write_durably(console, "".join(boot.console for boot in boots.values()), 0o644)
    for boot in boots.values():
        if not boot.passed and not console:
            warn(f"the end of the guest's console:\n{boot.console[-3000:]}")
    outcomes = {wiring: _outcome([boot]) for wiring, boot in boots.items()}
    if "usb" in boots:
        outcomes["usb"]["ports"] = boots["usb"].usb_ports
    if as_json:
        whole = _outcome(list(boots.values()))
        print_json({**whole, "boots": outcomes, "emulated": EMULATED, "audio": "file", "tables": tables.label})
    else:
        for wiring, outcome in outcomes.items():
            say(f"{wiring}: " + ", ".join(f"{name.replace('_', ' ')}: {value}" for name, value in outcome.items()))
        say(f"Emulated: {EMULATED}. Tables {tables.label}.")
    return 0 if all(boot.passed for boot in boots.values()) else 1


def _outcome(boots: list[BootResult]) -> dict[str, object]:
    return {
        "service_started": all(boot.service_started for boot in boots),
        "dialled": all(boot.dialled for boot in boots),
        "delivered": all(boot.delivered for boot in boots),
        "wrong": sum(boot.wrong for boot in boots),
    }
