import time
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import click

from harness.cli.common import json_option, tables_option, warn
from harness.cli.psap_filing import ingest, recover, redecode
from harness.cli.psap_store import backup, calls, export, purge, share
from harness.cli.store_options import database_option, psap_config, store_options
from modem.errors import EcallError
from modem.host.tablefiles import load_tables
from psap import systemd
from psap.config import PsapConfig, TrunkConfig, default_data_folder


@click.group("psap", commands=[ingest, redecode, recover, calls, export, backup, purge, share])
def command() -> None:
    """The answering point, its desk and its store."""


@command.command()
@store_options
@database_option
@click.option("--node", metavar="NAME", help="This PSAP's name in the centre; by default the host's.")
@click.option("--demo", is_flag=True, help="Take simulated calls instead of a sound card's.")
@click.option("--sip", multiple=True, metavar="HOST:PORT", help="Answer SIP here, on UDP and TCP.")
@click.option("--allow", multiple=True, metavar="NETWORK", help="A peer that may call; by default only loopback.")
@click.option("--max-calls", type=click.IntRange(1, 5000), help="SIP calls at once; by default 250.")
@click.option("--port", type=click.IntRange(0, 65535), help="The desk's; 0 picks a free one.")
@tables_option
@json_option
def run(
    data: Path | None,
    config_path: Path | None,
    database: str | None,
    node: str | None,
    demo: bool,
    sip: tuple[str, ...],
    allow: tuple[str, ...],
    max_calls: int | None,
    port: int | None,
    tables_path: str | None,
    as_json: bool,
) -> None:
    """Answer calls, and serve the operator's desk."""
    from psap.run import run as run_service

    sip_options: dict[str, Any] = {"listen": sip, "allow": allow, "max_calls": max_calls}
    sip_options = {key: value for key, value in sip_options.items() if value}

    def read() -> PsapConfig:
        config = psap_config(config_path, data, database=database, node=node)
        if sip_options:
            if not (sip or config.sip):
                raise EcallError("--allow and --max-calls go with --sip HOST:PORT, or with a [sip] table")
            config = replace(config, sip=replace(config.sip or TrunkConfig(), **sip_options))
        if port is not None:
            config = replace(config, desk=replace(config.desk, port=port))
        return config

    config = read()
    read_again = read if config_path else None
    tables = load_tables(tables_path or config.tables)
    if demo and sip:
        raise EcallError("--demo takes only simulated calls, so it does not go with --sip")
    if demo and database:
        raise EcallError("--demo takes only simulated calls, so it does not go with --database")
    if not demo:
        run_service(config, tables, as_json, read_again=read_again)
        return
    from harness.rig.demo import demo_config, demo_devices

    config = replace(demo_config(config), data=data or default_data_folder().with_name("psap-demo"), database=None)
    run_service(config, tables, as_json, lambda _: demo_devices(tables, seed=int(time.time())), read_again)


@command.command()
def example() -> None:
    """Print a commented configuration."""
    click.echo(resources.files("psap").joinpath("example.toml").read_text(), nl=False)


@command.command()
@store_options
def unit(data: Path | None, config_path: Path | None) -> None:
    """Print a hardened systemd unit that runs the PSAP as a service."""
    config = psap_config(config_path, data)
    click.echo(systemd.unit_text(config, config_path or systemd.USUAL_CONFIG), nl=False)
    if not config.tables and load_tables(None).label != load_tables("lab").label:
        warn("the service will not find the tables that you imported; name their file in the configuration's `tables`")
