"""The commands that list, copy and remove stored calls."""

import itertools
import signal
import time
from pathlib import Path

import click

from harness.cli.common import Number, json_option, print_json, say, warn
from harness.cli.outputs import Output, check_suffix
from harness.cli.store_options import (
    database_option,
    filter_from,
    filter_options,
    opened,
    psap_config,
    store_options,
    to_read,
)
from modem.errors import EcallError
from modem.host.files import text_output
from modem.host.process import sole_owner
from modem.host.reports import Report, add_to_log, printable
from psap import export as exports
from psap.incidents.incident import CallView
from psap.incidents.objects import annotated_call_object, call_object
from psap.incidents.times import DAY_S
from psap.store.backup import back_up
from psap.store.purge import purge as purge_calls
from psap.store.schema import DATABASE_NAME, LOG_NAME

_ROW = "{:<28} {:<20} {:<16} {:>4}  {:<15} {:<18} {}"


@click.command()
@store_options
@database_option
@filter_options
@click.option("--limit", type=click.IntRange(1), help="Only the newest of them.")
@json_option
def calls(
    data: Path | None,
    config_path: Path | None,
    database: str | None,
    since: str | None,
    until: str | None,
    vin: str,
    limit: int | None,
    as_json: bool,
) -> int:
    """List stored calls, newest first."""
    count = 0
    with to_read(psap_config(config_path, data, database=database)) as (store, _):
        for count, view in enumerate(itertools.islice(store.every_view(filter_from(since, until, vin)), limit), 1):
            if as_json:
                print_json(annotated_call_object(view))
                continue
            if count == 1:
                say(_ROW.format("Call", "Started (UTC)", "Caller", "MSDs", "Kind", "VIN", "Position"))
            say(_row(view))
    if not count:
        warn("no calls")
    return int(not count)


def _row(view: CallView) -> str:
    """The kind, the VIN and the position are the incident's."""
    call = call_object(view)
    position = call["position"]
    place = "unknown"
    if position:
        place = f"{position['latitude_deg']:.6f}, {position['longitude_deg']:.6f}"
        if position["source"] != "msd":
            place += " (the network's)"
        elif not position["trusted"]:
            place += " (not trusted)"
    borrowed = call["incident_msd_from"] or (position if position and position["borrowed"] else None)
    if borrowed:
        place += f" [from call {borrowed['call']}, at {borrowed['received'][11:19]}]"
    kind = {"crash": "automatic", "test": "TEST", "no data": ""}.get(call["kind"], call["kind"])
    caller = printable(view.call.caller)
    return _ROW.format(call["id"], call["started"][:19], caller, len(call["payloads"]), kind, call["vin"] or "", place)


@click.command()
@store_options
@database_option
@filter_options
@click.option("--format", "kind", type=click.Choice(exports.FORMATS, False), help="By default from -o, or else csv.")
@click.option("-o", "--out", type=Output(), help="By default standard output.")
def export(
    data: Path | None,
    config_path: Path | None,
    database: str | None,
    since: str | None,
    until: str | None,
    vin: str,
    kind: str | None,
    out: Path | None,
) -> None:
    """Write stored calls as CSV, JSON or GeoJSON."""
    if out and not kind:
        check_suffix(out, [f".{each}" for each in exports.FORMATS])
    kind = kind or (out.suffix[1:].lower() if out else "") or "csv"
    encoding = "utf-8-sig" if kind == "csv" else "utf-8"  # Excel needs the mark
    with to_read(psap_config(config_path, data, database=database)) as (store, _):
        listed = map(annotated_call_object, store.every_view(filter_from(since, until, vin)))
        with text_output(out, encoding, 0o600) as stream:
            exports.export(listed, kind, stream)


@click.command()
@click.argument("target", metavar="DIR", type=Output())
@store_options
@database_option
@json_option
def backup(target: Path, data: Path | None, config_path: Path | None, database: str | None, as_json: bool) -> None:
    """Copy the store and its recordings, even while the PSAP runs. The copy is itself a data folder."""
    with to_read(psap_config(config_path, data, database=database)) as (store, fetch):
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
        copied = back_up(store, target, fetch)
    if copied.missing_recordings:
        warn(f"{copied.missing_recordings} recordings are missing from the store itself, and so from the copy")
    if as_json:
        print_json({"calls": copied.calls, "folder": str(target), "missing_recordings": copied.missing_recordings})
    else:
        say(f"{copied.calls} calls copied to {target}")


@click.command()
@click.option("--older-than-days", "days", type=Number(0), required=True)
@click.option("--keep-unhandled", is_flag=True, help="Keep incidents that are not handled, as retention_days does.")
@store_options
@database_option
@json_option
def purge(
    days: float, keep_unhandled: bool, data: Path | None, config_path: Path | None, database: str | None, as_json: bool
) -> None:
    """Remove incidents whose calls were all filed longer ago than this, with their recordings."""
    config = psap_config(config_path, data, database=database)
    if config.database:
        from psap.store.shared.snapshot import purge_everywhere

        purged = purge_everywhere(config.database, config.data, days * DAY_S, keep_unhandled)
    else:
        with opened(config, create=False) as store:
            store.check_stands_alone()
            purged = purge_calls(store, time.time() - days * DAY_S, keep_unhandled)
    text = f"{purged.removed} calls removed"
    if purged.unhandled:
        text += (
            f"; {purged.unhandled} that nobody had marked as handled {'are kept' if keep_unhandled else 'among them'}"
        )
    counts = {"removed": purged.removed, "unhandled": purged.unhandled}
    if (config.data / DATABASE_NAME).exists():
        add_to_log(config.data / LOG_NAME, Report("purged", f"ecall psap purge: {text}", counts))
    if as_json:
        print_json(counts)
    else:
        say(text)


@click.command()
@store_options
@database_option
@json_option
def share(data: Path | None, config_path: Path | None, database: str | None, as_json: bool) -> None:
    """Add a stopped PSAP's calls and recordings to a centre's. Its folder is then a node's."""
    config = psap_config(config_path, data, database=database)
    if not config.database:
        raise EcallError("name the centre's database, with --database URL or in the configuration")
    from psap.store.shared.snapshot import bring_in

    with opened(config, create=False) as store, sole_owner(config.data, "PSAP"):
        count = bring_in(config.database, store)
    if as_json:
        print_json({"calls": count})
    else:
        say(f"the centre now has this folder's calls, and {count} in all")
