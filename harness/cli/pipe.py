import sys

import click

from harness.cli.common import receiver_option, tables_option
from harness.conform.units import OurIvs, OurPsap, serve
from modem.host.tablefiles import load_tables
from modem.msd.objects import parse_hex

_pull_option = click.option("--pull", is_flag=True, envvar="ECALL_PULL", help="The PSAP asks first.")


@click.group("pipe")
def command() -> None:
    """Our own two ends as modems on a pipe: a frame of 16-bit samples out for each frame in."""


@command.command()
@click.option("--msd", "digits", metavar="HEX", envvar="ECALL_MSD", help="By default a test MSD with the present time.")
@_pull_option
@tables_option
def ivs(digits: str | None, pull: bool, tables_path: str | None) -> None:
    """A vehicle that has just been triggered. A steady tone stands for its microphone."""
    unit = OurIvs(load_tables(tables_path), parse_hex(digits) if digits else None, pull)
    serve(unit, sys.stdin.buffer, sys.stdout.buffer)


@command.command()
@_pull_option
@receiver_option
@tables_option
def psap(pull: bool, receiver: str, tables_path: str | None) -> None:
    """An answering point. It writes each MSD to standard error, and a steady tone stands for its operator."""
    unit = OurPsap(
        load_tables(tables_path), pull, receiver, lambda payload: click.echo(f"MSD {payload.hex()}", err=True)
    )
    serve(unit, sys.stdin.buffer, sys.stdout.buffer)
