import importlib
import math
import textwrap
from pathlib import Path

import click
import numpy as np

from harness.channel.profiles import load_fading
from harness.cli import common
from harness.cli.common import print_json, print_table, progress, say
from harness.cli.outputs import Output
from harness.parallel import Workers
from harness.plotting import save_figure
from harness.studies import STUDIES, Findings, Setup
from modem.errors import require
from modem.host.tablefiles import load_tables

_LISTING = "\b\n" + "\n".join(f"{name:<12}{about}" for name, (_, _, about) in STUDIES.items())


def _plain(cell: object) -> object:
    value = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(value, float):
        return float(f"{value:.4g}") if math.isfinite(value) else None
    return value


@click.command("study", epilog=_LISTING)
@click.argument("name", metavar="NAME", type=click.Choice(list(STUDIES), case_sensitive=False))
@click.option("--out", type=Output(), default=".", metavar="DIR", help="Where NAME.png goes.")
@click.option("--trials", type=click.IntRange(2, 1_000_000), help="Per point; by default the study's own number.")
@click.option("--fading", metavar="NAME", help="For ber and proposals: a profile to use instead of Li's.")
@common.seed_option
@common.workers_option
@common.scheduler_option
@common.tables_option
@common.json_option
def command(
    name: str,
    out: Path,
    trials: int | None,
    fading: str | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    tables_path: str | None,
    as_json: bool,
) -> None:
    """Repeat a measurement from one of the source papers, in simulation."""
    require("matplotlib", "lab")
    out.mkdir(parents=True, exist_ok=True)
    module, function, about = STUDIES[name]
    tables = load_tables(tables_path)
    pool = Workers(workers, scheduler)
    setup = Setup(tables, seed, trials, pool, load_fading(fading), lambda items, total: progress(items, total, name))
    findings: Findings = getattr(importlib.import_module(f"harness.studies.{module}"), function)(setup)
    findings.figure.suptitle(about)
    save_figure(findings.figure, plot := out / f"{name}.png")
    results = [
        {"title": table.title, "headings": list(table.headings), "rows": [list(map(_plain, row)) for row in table.rows]}
        for table in findings.tables
    ]
    if as_json:
        context = {"study": name, "seed": seed, "tables": tables.label, "plot": str(plot)}
        print_json({**context, "results": results, "discussion": findings.discussion})
        return
    for table in findings.tables:
        say(table.title)
        print_table(table.headings, (list(map(_plain, row)) for row in table.rows))
    say(f"{textwrap.fill(findings.discussion, 100)}\n\nSimulated, seed {seed}, tables {tables.label}. Plot: {plot}")
