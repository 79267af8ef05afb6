"""Options and output that the commands share."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from modem.host.reports import printable

Item = TypeVar("Item")
Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False, allow_dash=True)
PROGRESS_LINE_S = 10


class Number(click.FloatRange):
    """click's own range lets not-a-number through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if math.isfinite(number) else self.fail(f"{value} is not a number.", param, ctx)


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON only, one object a line.")
tables_option = click.option(
    "--tables", "tables_path", metavar="FILE", help="A table file, or 'lab'. By default your imported set, or else lab."
)
seed_option = click.option("--seed", type=click.IntRange(0), default=1)
receiver_option = click.option("--receiver", type=click.Choice(["learned", "matched", "textbook"]), default="learned")
bearer_options = options(
    click.option("--sip", is_flag=True, help="The rig's calls go by SIP, in-band. It then needs no JACK."),
    click.option("--ng-ecall", is_flag=True, help="They go by SIP, with the MSD in the INVITE."),
)
workers_option = click.option("--workers", type=click.IntRange(1, 256), help="Local processes; by default one a core.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


def pace_option(default: str) -> Callable[[Command], Command]:
    text = "Of the handshake. Either works with a standard peer."
    return click.option("--pace", type=click.Choice(["standard", "quick"]), default=default, help=text)


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content, allow_nan=False))


def say(text: object = "") -> None:
    click.echo(printable(text))


def warn(text: object) -> None:
    click.echo(f"ecall: {printable(text)}", err=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(Text("" if cell is None else printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """A bar on a terminal; in a log, a line now and then. Both go to standard error."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, label, total, console=Console(stderr=True), transient=True)
        return
    said_at = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() > said_at + PROGRESS_LINE_S:
            said_at = time.monotonic()
            click.echo(f"{label}: {done} of {total}", err=True)
