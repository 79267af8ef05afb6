import json
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, json_option, print_json, say, tables_option, warn
from ivs import remote
from ivs.config import IvsConfig, VehicleConfig, default_state_folder
from ivs.gnss import EARLIEST_LOGGED_YEAR, Navigator
from ivs.run import run as run_service
from modem.errors import EcallError
from modem.host.config import read_config
from modem.host.files import read_text
from modem.msd.codec import encode_msd
from modem.msd.objects import describe_payload
from modem.msd.text import payload_text

MAX_LOG_BYTES = 256 << 20
_running_option = click.option("--config", type=PATH, help="The running service's, if it sets its own state folder.")


@click.group("ivs")
def command() -> None:
    """The in-vehicle service."""


@command.command()
@click.option("--config", type=PATH, required=True, help="Start from: ecall ivs example")
@tables_option
@json_option
def run(config: Path, tables_path: str | None, as_json: bool) -> None:
    """Wait for a trigger, and call."""
    run_service(config, tables_path, as_json)


@command.command()
def example() -> None:
    """Print a commented configuration."""
    click.echo(resources.files("ivs").joinpath("example.toml").read_text(), nl=False)


@command.command()
@click.option("--nmea", type=PATH, required=True, metavar="LOG")
@click.option("--vin", required=True)
@json_option
def msd(nmea: Path, vin: str, as_json: bool) -> None:
    """The MSD that the IVS would send at the end of a GNSS log."""
    vehicle, navigator = VehicleConfig(vin).msd(), Navigator(earliest_year=EARLIEST_LOGGED_YEAR)
    navigator.feed(read_text(nmea, MAX_LOG_BYTES, ascii_suffices=True).encode(), 0)
    if not navigator.sentences:
        raise EcallError(f"{nmea} holds no RMC, GGA or GLL sentence with a good checksum; is it an NMEA log?")
    described = describe_payload(
        encode_msd(replace(navigator.placed(vehicle, 0), timestamp=int(navigator.utc(0) or 0)))
    )
    if as_json:
        print_json({**described["msd"], "hex": described["hex"]})
    else:
        say(payload_text(described))


def _ask(config: Path | None, request: str, **arguments: Any) -> dict[str, Any]:
    return remote.ask(read_config(config, IvsConfig).state if config else default_state_folder(), request, **arguments)


def _outcome(reply: dict[str, Any], as_json: bool, accepted: str, refused: str) -> int:
    if as_json:
        print_json(reply)
    else:
        say(accepted) if reply["accepted"] else warn(refused)
    return int(not reply["accepted"])


@command.command()
@_running_option
@click.option("--automatic", is_flag=True, help="As a crash would; by default as the button would, with no delay.")
@json_option
def trigger(config: Path | None, automatic: bool, as_json: bool) -> int:
    """Have the running service place a call."""
    return _outcome(_ask(config, "trigger", automatic=automatic), as_json, "Triggered.", "a call is under way already")


@command.command()
@_running_option
@json_option
def cancel(config: Path | None, as_json: bool) -> int:
    """Withdraw a manual call that is not connected yet."""
    return _outcome(_ask(config, "cancel"), as_json, "Cancelled.", "there is no such call to cancel")


@command.command()
@_running_option
@json_option
def status(config: Path | None, as_json: bool) -> None:
    """The running service's state, and the events of its latest call."""
    reply = _ask(config, "status")
    if as_json:
        print_json(reply)
        return
    events = reply.pop("events")
    say("\n".join(f"{name:<14}{json.dumps(value)}" for name, value in reply.items()))
    say("\n".join(f"{event['at_s'] - events[0]['at_s']:8.2f}  {event['text']}" for event in events))
