import contextlib
import json
import time
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, get_args

import click

from harness.cli.common import PATH, Number, json_option, print_json, say, tables_option, warn
from ivs import remote
from ivs.config import IvsConfig, VehicleConfig, default_state_folder
from ivs.nmea_log import navigator_at_end
from ivs.run import run as run_service
from ivs.testcall import TestCall, caller_settings
from modem.errors import EcallError
from modem.host.config import read_config
from modem.host.files import read_text
from modem.host.process import ticks
from modem.host.reports import Report, printable
from modem.host.tablefiles import load_tables
from modem.msd.codec import decode_msd, encode_msd
from modem.msd.objects import describe_payload, parse_hex
from modem.msd.text import payload_text
from modem.telephone.location import location_of
from modem.telephone.sip.config import CodecName
from modem.telephone.sip.ecall.phone import SolePhone
from modem.telephone.sip.serving import open_agent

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
@click.argument("uri")
@click.option("--msd", "digits", required=True, metavar="HEX", help="Any 1 to 140 bytes.")
@click.option("--in-band", is_flag=True, help="Send it as sound only; by default NG-eCall is tried first.")
@click.option("--proxy", metavar="HOST:PORT", help="Send the call there, as a urn: or tel: needs.")
@click.option(
    "--codec", "codecs", type=click.Choice(get_args(CodecName), False), multiple=True, help="Offer only this."
)
@click.option("--location", is_flag=True, help="Also send the MSD's position as PIDF-LO.")
@click.option("--trust", type=PATH, metavar="PEM", help="For TLS: trust these certificates, not the system's.")
@click.option("--srtp", is_flag=True, help="Call only with encrypted audio; by default that is tried under TLS.")
@click.option("--stay", "stay_s", type=Number(0, 3600), default=0.0, metavar="S", help="Stay on after the MSD.")
@tables_option
@json_option
def call(
    uri: str,
    digits: str,
    in_band: bool,
    proxy: str | None,
    codecs: tuple[CodecName, ...],
    location: bool,
    trust: Path | None,
    srtp: bool,
    stay_s: float,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """One test call over SIP, such as to sip:psap@127.0.0.1:5060. It hangs up once the MSD is acknowledged."""
    payload = parse_hex(digits)
    tables = load_tables(tables_path)
    began = time.monotonic()

    def show(report: Report) -> None:
        click.echo(printable(f"{time.monotonic() - began:6.2f}  {report.text}"), err=as_json)

    settings, called = caller_settings(uri, proxy, codecs)
    settings = replace(settings, trusted_certificates=trust, srtp="required" if srtp else "optional")
    if location and not location_of(decode_msd(payload)):
        raise EcallError("--location needs an MSD whose position is known and trusted")
    with open_agent(settings, called) as agent, contextlib.closing(SolePhone(agent, not in_band)) as phone:
        test_call = TestCall(phone, tables, uri, payload, show, time.monotonic(), stay_s, location)
        for now in ticks():
            if not test_call.step(now):
                break
    via = test_call.via
    seconds = test_call.connect_to_msd_s
    failure = None if via else test_call.failure or "interrupted"
    if as_json:
        outcome = {"delivered": bool(via), "via": via, "connect_to_msd_s": seconds}
        print_json({**outcome, "failure": failure, "tables": tables.label})
    elif via:
        how = "by NG-eCall" if via == "ng" else f"in-band (tables {tables.label})"
        say(f"The MSD was acknowledged after {seconds:.2f} s, {how}.")
    if failure:
        warn(f"the MSD was not delivered: {failure}")
    return int(not via)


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
    vehicle = VehicleConfig(vin).msd()
    navigator = navigator_at_end(read_text(nmea, MAX_LOG_BYTES, ascii_suffices=True).encode())
    if not navigator.sentences:
        raise EcallError(f"{nmea} holds no RMC, GGA, GLL, VTG or ZDA sentence with a good checksum; is it an NMEA log?")
    known = {
        "position": navigator.fix,
        "date": navigator.utc(0),
        "heading": navigator.fix and navigator.fix.heading_deg,
    }
    if missing := [name for name, value in known.items() if value is None]:
        warn(f"the log gives no {' and no '.join(missing)}; a date needs a fix, and a heading needs motion")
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
    elif reply["accepted"]:
        say(accepted)
    else:
        warn(refused)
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
    """The running service's state, its self-test, and the events of its latest call."""
    reply = _ask(config, "status")
    if as_json:
        print_json(reply)
        return
    events = reply.pop("events")
    items = reply.pop("self_test", [])
    never_tested = reply.pop("never_tested", [])
    reply.pop("trial_steps", None)
    say("\n".join(f"{name:<14}{json.dumps(value)}" for name, value in reply.items()))
    if items:
        say("\nSelf-test")
        say("\n".join(_self_test_line(item) for item in items))
        say(f"  Never tested: {'; '.join(never_tested)}.\n")
    say("\n".join(f"{event['at_s'] - events[0]['at_s']:8.2f}  {event['text']}" for event in events))


def _self_test_line(item: dict[str, Any]) -> str:
    result = "FAULT" if item["result"] == "fault" else item["result"]
    line = f"  {item['item']:<14}{result:<12}{item['text']}"
    fault = item["last_fault"]
    if not fault:
        return line
    since = fault["since"] or "an unknown time"
    if not fault["is_cleared"]:
        return f"{line} (since {since})"
    return f"{line} (fault {fault['count']}, from {since}, is over: {fault['text']})"
