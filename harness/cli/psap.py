import contextlib
import itertools
import math
import signal
import time
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, Number, json_option, options, print_json, say, tables_option, warn
from harness.cli.outputs import Output, check_suffix
from harness.cli.recording_options import headerless_options
from modem.audio.files.guess import likeliest_form
from modem.audio.files.recordings import Headerless, find_recordings
from modem.capture.pcap import is_capture
from modem.capture.reader import Capture
from modem.errors import AudioError, EcallError
from modem.fec.tables import CodeTables
from modem.host.config import read_config
from modem.host.files import text_output
from modem.host.process import sole_owner
from modem.host.reports import Report, add_to_log, printable
from modem.host.tablefiles import load_tables
from modem.link.contact.diagnosis import no_crc_advice
from psap import export as exports
from psap import systemd
from psap.config import PsapConfig, TrunkConfig, default_data_folder
from psap.incidents.incident import CallView, Incident
from psap.incidents.objects import annotated_call_object, call_object
from psap.incidents.search import Filter
from psap.incidents.times import DAY_S, parse_time
from psap.ingest.capture import ingest_capture
from psap.ingest.recording import Ingested
from psap.ingest.recording import ingest as ingest_file
from psap.ingest.recover import recover as recover_calls
from psap.ingest.redecode import redecode as redecode_call
from psap.store import damage
from psap.store.backup import back_up
from psap.store.database import Store
from psap.store.purge import purge as purge_calls
from psap.store.schema import LOG_NAME

_ROW = "{:<28} {:<20} {:<16} {:>4}  {:<15} {:<18} {}"
store_options = options(
    click.option("--data", type=PATH, metavar="DIR", help="The store; by default the configuration's, or your own."),
    click.option("--config", "config_path", type=PATH, help="Start from: ecall psap example"),
)
_filter_options = options(
    click.option("--since", metavar="TIME", help="ISO 8601; UTC unless it says otherwise."),
    click.option("--until", metavar="TIME", help="A bare date includes that day."),
    click.option("--vin", default="", help="A VIN, its beginning or its end."),
)


def psap_config(config_path: Path | None, data: Path | None) -> PsapConfig:
    config = read_config(config_path, PsapConfig) if config_path else PsapConfig()
    return replace(config, data=data) if data else config


def _opened(
    config: PsapConfig, create: bool = True, read_only: bool = False
) -> contextlib.AbstractContextManager[Store]:
    return contextlib.closing(Store(config.data, create, read_only, config.node))


def _filter(since: str | None, until: str | None, vin: str) -> Filter:
    return Filter(parse_time(since) if since else -math.inf, parse_time(until, True) if until else math.inf, vin)


@click.group("psap")
def command() -> None:
    """The answering point, its desk and its store."""


@command.command()
@store_options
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
        config = psap_config(config_path, data)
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
    if not demo:
        run_service(config, tables, as_json, read_again=read_again)
        return
    from harness.rig.demo import demo_config, demo_devices

    config = replace(demo_config(config), data=data or default_data_folder().with_name("psap-demo"))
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


@command.command()
@click.argument("paths", metavar="FILE...", type=PATH, nargs=-1, required=True)
@store_options
@headerless_options
@tables_option
@json_option
def ingest(
    paths: tuple[Path, ...],
    data: Path | None,
    config_path: Path | None,
    rate: int,
    channels: int,
    encoding: str | None,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """File recordings, or folders of them, as calls. The same audio twice is one call."""
    config = psap_config(config_path, data)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
    tables = load_tables(tables_path or config.tables)
    failed = False
    found = False
    with _opened(config) as store:
        for file in [file for path in paths for file in find_recordings(path)]:
            try:
                result = _ingest(store, file, tables, Headerless(rate, channels, encoding))
            except AudioError as error:
                result = Ingested([], False, False, error)
            for call in result.calls:
                found = found or bool(call.msds)
                if as_json:
                    view = store.view(call.id) or CallView(call, Incident([call]))
                    print_json({**call_object(view), "file": str(file), "new": result.new})
                else:
                    filed = "filed" if result.new else "was already filed"
                    say(f"{file}: {filed} as {call.id} with {len(call.msds)} MSD (tables {tables.label})")
            if result.sync_without_crc:
                warn(f"{file}: {no_crc_advice(tables)}")
            if result.problem:
                warn(result.problem)
                failed = True
    return 2 if failed else int(not found)


def _ingest(store: Store, file: Path, tables: CodeTables, headerless: Headerless) -> Ingested:
    if not is_capture(file):
        return ingest_file(store, file, tables, likeliest_form(file, headerless, tables))
    capture = Capture(file)
    result = ingest_capture(store, capture, tables)
    for note in capture.notes:
        warn(f"{file}: {note}")
    if not (result.calls or result.problem):
        warn(f"{file}: no eCall; ecall decode lists its streams")
    return result


@command.command()
@store_options
@_filter_options
@tables_option
@json_option
def redecode(
    data: Path | None,
    config_path: Path | None,
    since: str | None,
    until: str | None,
    vin: str,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Decode again the recordings of calls that gave no valid MSD, and add what they give now."""
    config = psap_config(config_path, data)
    tables = load_tables(tables_path or config.tables)
    tried = 0
    mended = 0
    failed = False
    with _opened(config, create=False) as store:
        for listed in store.every_call(_filter(since, until, vin)):
            if listed.ended is None or not listed.recording or any(stored.vin for stored in listed.msds):
                continue
            try:
                added = redecode_call(store, listed, tables)
            except AudioError as error:
                warn(f"call {listed.id}: {error}")
                failed = True
                continue
            tried += 1
            view = store.view(listed.id) if added else None
            if view:
                mended += 1
                if as_json:
                    print_json({**call_object(view), "added": added})
                else:
                    say(f"{listed.id}: {added} MSD added")
    warn(f"{mended} of {tried} calls gained an MSD under the tables {tables.label}")
    return 2 if failed else int(not mended)


@command.command()
@store_options
@tables_option
@json_option
def recover(data: Path | None, config_path: Path | None, tables_path: str | None, as_json: bool) -> None:
    """After damage to the store, bring back what its file, the log and the recordings still hold."""
    config = psap_config(config_path, data)
    if not config.data.is_dir():
        raise EcallError(f"{config.data} holds no call store; name the folder that `ecall psap run` uses")
    if damage.damage_in(config.data):
        with sole_owner(config.data, "PSAP"):
            damage.set_aside_if_damaged(config.data)
    with _opened(config) as store:
        counts = recover_calls(store, load_tables(tables_path or config.tables))
    if as_json:
        print_json(counts)
    else:
        say(", ".join(f"{name.replace('_', ' ')}: {n}" for name, n in counts.items()))


@command.command()
@store_options
@_filter_options
@click.option("--limit", type=click.IntRange(1), help="Only the newest of them.")
@json_option
def calls(
    data: Path | None,
    config_path: Path | None,
    since: str | None,
    until: str | None,
    vin: str,
    limit: int | None,
    as_json: bool,
) -> int:
    """List stored calls, newest first."""
    count = 0
    with _opened(psap_config(config_path, data), read_only=True) as store:
        for count, view in enumerate(itertools.islice(store.every_view(_filter(since, until, vin)), limit), 1):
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


@command.command()
@store_options
@_filter_options
@click.option("--format", "kind", type=click.Choice(exports.FORMATS, False), help="By default from -o, or else csv.")
@click.option("-o", "--out", type=Output(), help="By default standard output.")
def export(
    data: Path | None,
    config_path: Path | None,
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
    with _opened(psap_config(config_path, data), read_only=True) as store:
        listed = map(annotated_call_object, store.every_view(_filter(since, until, vin)))
        with text_output(out, encoding, 0o600) as stream:
            exports.export(listed, kind, stream)


@command.command()
@click.argument("target", metavar="DIR", type=Output())
@store_options
@json_option
def backup(target: Path, data: Path | None, config_path: Path | None, as_json: bool) -> None:
    """Copy the store and its recordings, even while the PSAP runs. The copy is itself a data folder."""
    with _opened(psap_config(config_path, data), read_only=True) as store:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
        copied = back_up(store, target)
    if copied.missing_recordings:
        warn(f"{copied.missing_recordings} recordings are missing from the store itself, and so from the copy")
    if as_json:
        print_json({"calls": copied.calls, "folder": str(target), "missing_recordings": copied.missing_recordings})
    else:
        say(f"{copied.calls} calls copied to {target}")


@command.command()
@click.option("--older-than-days", "days", type=Number(0), required=True)
@click.option("--keep-unhandled", is_flag=True, help="Keep incidents that are not handled, as retention_days does.")
@store_options
@json_option
def purge(days: float, keep_unhandled: bool, data: Path | None, config_path: Path | None, as_json: bool) -> None:
    """Remove incidents whose calls were all filed longer ago than this, with their recordings."""
    with _opened(psap_config(config_path, data), create=False) as store:
        purged = purge_calls(store, time.time() - days * DAY_S, keep_unhandled)
    text = f"{purged.removed} calls removed"
    if purged.unhandled:
        text += (
            f"; {purged.unhandled} that nobody had marked as handled {'are kept' if keep_unhandled else 'among them'}"
        )
    counts = {"removed": purged.removed, "unhandled": purged.unhandled}
    add_to_log(store.folder / LOG_NAME, Report("purged", f"ecall psap purge: {text}", counts))
    if as_json:
        print_json(counts)
    else:
        say(text)
